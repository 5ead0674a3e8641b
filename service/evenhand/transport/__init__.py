"""Entropic transport under a parity promise, on arrays only.

The solver is in `evenhand.transport.solve`, so that checking a plan does not load it.
"""

from evenhand.transport.certificate import TOLERANCE, Certificate, certify
from evenhand.transport.problem import FloatArray, Parity, Problem, Progress, Solution

__all__ = [
    "TOLERANCE",
    "Certificate",
    "FloatArray",
    "Parity",
    "Problem",
    "Progress",
    "Solution",
    "certify",
]
