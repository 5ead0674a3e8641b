"""Between the solver's dual variables and the stored layout that `Solution` describes."""

import numpy as np

from evenhand.transport.barrier import Barrier
from evenhand.transport.constraints import NEGLIGIBLE_MASS, Constraints
from evenhand.transport.plan import Plan
from evenhand.transport.problem import FloatArray, Problem

# Shuts a cell of negligible mass out of the lower bound, at a negligible price.
SHUT_OUT = -1e-14 / NEGLIGIBLE_MASS


def stored_multipliers(problem: Problem, plan: Plan, barrier: Barrier) -> FloatArray:
    constraints = barrier.constraints
    pairs = constraints.pairs
    prices = np.zeros((len(plan.target), len(pairs)))
    prices[np.ix_(constraints.is_open, constraints.row_pairs)] = barrier.prices[0]
    if problem.parity.kind != "min_ratio" or not constraints.is_open.any():
        # An equality's price, of either sign, is spread over the pairs and their reverses.
        unexplained = (plan.potentials + prices @ pairs)[:, 1:]
        prices -= unexplained @ _inverse(pairs[:, 1:])
        prices = np.maximum(prices - prices[:, constraints.reverse], 0)
    mass_price = plan.potentials[:, 0] + prices @ pairs[:, 0]
    multipliers = np.zeros((len(problem.target), 1 + len(pairs)))
    multipliers[problem.target > 0, 0] = SHUT_OUT
    multipliers[constraints.used] = plan.epsilon * np.column_stack([mass_price, prices])
    return multipliers


def potentials_of(multipliers: FloatArray, constraints: Constraints, epsilon: float) -> FloatArray:
    scaled = multipliers[constraints.used] / epsilon
    potentials: FloatArray = -scaled[:, 1:] @ constraints.pairs
    potentials[:, 0] += scaled[:, 0]
    return potentials


def _inverse(matrix: FloatArray) -> FloatArray:
    """The left inverse of independent columns whose lengths differ by many orders."""
    lengths = np.linalg.norm(matrix, axis=0)
    inverse: FloatArray = np.linalg.pinv(matrix / lengths, rcond=1e-15) / lengths[:, None]
    return inverse
