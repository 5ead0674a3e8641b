"""Symmetric Sinkhorn iteration, for moving a distribution onto itself with no promise.

For a symmetric cost the optimum is γ = diag(u) K diag(u), where K = exp(−C / ε) and u solves
u (K u) = P. Each sweep takes the geometric mean of u and Sinkhorn's update:

    u ← √(u P / (K u)).

Near the optimum this at least halves the error if K is positive definite, as it is for L1 costs,
so `MOST_SWEEPS` are enough to bring every row's relative error below `FINAL_RESIDUAL`. The cost
must be non-negative with a zero diagonal. K then has ones there, so nothing that matters can
underflow.
"""

from collections.abc import Iterator

import numpy as np

from evenhand.transport.numerics import LOG_FLOOR
from evenhand.transport.parity.constraints import Constraints, Iterate
from evenhand.transport.parity.problem import Problem

MOST_SWEEPS = 60
FINAL_RESIDUAL = 1e-11


def sinkhorn_iterates(problem: Problem, constraints: Constraints) -> Iterator[Iterate]:
    """The converged plan alone, or nothing if the sweeps do not converge."""
    mass = problem.source
    kernel = problem.cost / -problem.epsilon
    np.exp(np.maximum(kernel, LOG_FLOOR, out=kernel), out=kernel)
    scaling = np.sqrt(mass)
    for _ in range(MOST_SWEEPS):
        sums = kernel @ scaling
        ratio = mass / (scaling * sums)
        if (residual := float(np.abs(ratio - 1).max())) < FINAL_RESIDUAL:
            kernel *= scaling
            kernel /= sums[:, None]
            potentials = np.log(scaling / mass)[:, None]
            yield Iterate(kernel, potentials, constraints, np.empty((0, 0)), residual, True)
            return
        scaling = scaling * np.sqrt(ratio)
