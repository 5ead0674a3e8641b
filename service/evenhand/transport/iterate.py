"""What a method hands over after each of its steps."""

from dataclasses import dataclass

from evenhand.transport.constraints import Constraints
from evenhand.transport.problem import FloatArray


@dataclass(frozen=True)
class Iterate:
    weights: FloatArray
    """Dense, (n, columns in use). The next step overwrites them."""
    potentials: FloatArray
    """(columns in use, r), in units of ε."""
    constraints: Constraints
    prices: FloatArray
    """(open columns, p): the net prices of the constraints' rows, in units of ε."""
    residual: float
    converged: bool
    """Whether it is worth pruning and certifying."""
