"""What either method hands over after each of its steps."""

from dataclasses import dataclass

from evenhand.transport.barrier import Barrier
from evenhand.transport.problem import FloatArray


@dataclass(frozen=True)
class Iterate:
    weights: FloatArray
    """Dense, (n, columns in use). The next step overwrites them."""
    potentials: FloatArray
    """(columns in use, r), in units of ε."""
    barrier: Barrier
    residual: float
    converged: bool
    """Whether it is worth pruning and certifying."""
