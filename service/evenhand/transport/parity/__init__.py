"""A map's problem: entropic transport under a parity promise, its solvers and its certificate."""
