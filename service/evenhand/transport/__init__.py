"""Entropic transport under a parity promise, on arrays only.

The solvers are in `evenhand.transport.solve` and `evenhand.transport.couple`, so that checking a
plan does not load them.
"""

from evenhand.transport.certificate import TOLERANCE, Certificate, certify
from evenhand.transport.coupling.certificate import certify_coupling
from evenhand.transport.coupling.problem import CouplingPrices, CouplingProblem
from evenhand.transport.problem import FloatArray, Method, Parity, Problem, Progress, Solution

__all__ = [
    "TOLERANCE",
    "Certificate",
    "CouplingPrices",
    "CouplingProblem",
    "FloatArray",
    "Method",
    "Parity",
    "Problem",
    "Progress",
    "Solution",
    "certify",
    "certify_coupling",
]
