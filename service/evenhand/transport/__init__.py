"""Entropic transport on arrays: `parity` is a map's problem, and `general` the bare one.

The solvers are reached through `evenhand.transport.solve` and `evenhand.transport.couple`, so that
checking a plan does not load them.
"""

from evenhand.core.arrays import FloatArray
from evenhand.core.feasibility import TOLERANCE
from evenhand.transport.general.certificate import certify_coupling
from evenhand.transport.general.problem import CouplingPrices, CouplingProblem
from evenhand.transport.parity.certificate import Certificate, certify
from evenhand.transport.parity.problem import Method, Parity, Problem, Progress, Solution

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
