"""The errors that `evenhand.transport` raises, under their public names."""

from evenhand.core.errors import EvenhandError, InfeasibleError, InvalidInputError, NumericalError

__all__ = ["EvenhandError", "InfeasibleError", "InvalidInputError", "NumericalError"]
