"""Between the solver's dual variables and the stored layout that `Solution` describes."""

from contextlib import suppress

import numpy as np

from evenhand.transport.barrier import Barrier, net_prices
from evenhand.transport.constraints import NEGLIGIBLE_MASS, Constraints
from evenhand.transport.iterate import Iterate
from evenhand.transport.problem import FloatArray, Problem

# Shuts a cell of negligible mass out of the lower bound, at a negligible price.
SHUT_OUT = -1e-14 / NEGLIGIBLE_MASS


def stored_multipliers(problem: Problem, iterate: Iterate) -> FloatArray:
    constraints, potentials = iterate.constraints, iterate.potentials
    pairs = constraints.pairs
    prices = np.zeros((len(potentials), len(pairs)))
    prices[np.ix_(constraints.is_open, constraints.row_pairs)] = iterate.prices
    closed, pivots = ~constraints.is_open, constraints.pivots
    # If rounding has made the pivots dependent, the prices stay 0, and the duality gap judges them.
    with suppress(np.linalg.LinAlgError):
        equality_prices = np.linalg.solve(pairs[pivots, 1:].T, -potentials[closed, 1:].T).T
        prices[np.ix_(closed, pivots)] = equality_prices
    # A negative price, of an equality or under a budget, is a positive one on the reverse pair.
    prices = np.maximum(prices, 0) + np.maximum(-prices, 0)[:, constraints.reverse]
    mass_price = potentials[:, 0] + prices @ pairs[:, 0]
    multipliers = np.zeros((len(problem.target), 1 + len(pairs)))
    multipliers[problem.target > 0, 0] = SHUT_OUT * problem.scale()
    multipliers[constraints.used] = problem.epsilon * np.column_stack([mass_price, prices])
    return multipliers


def resumed(
    multipliers: FloatArray, constraints: Constraints, mu: float
) -> tuple[FloatArray, Barrier]:
    """Potentials and a barrier near stored multipliers (in units of ε), but off the boundary."""
    mass_price, pair_prices = multipliers[constraints.used, 0], multipliers[constraints.used, 1:]
    potentials = -pair_prices @ constraints.pairs
    potentials[:, 0] += mass_price
    barrier = Barrier.centred(constraints, mu)
    if barrier.prices.size:
        if constraints.budget is None:
            stored = pair_prices[None, constraints.is_open]
        else:
            net = (pair_prices - pair_prices[:, constraints.reverse])[:, constraints.row_pairs]
            stored = np.stack([net - net.min(axis=0), net.max(axis=0) - net])
        prices = barrier.prices + stored
        barrier = Barrier(constraints, prices, mu / prices)
        potentials[constraints.is_open, 1:] = -net_prices(prices) @ constraints.rows[:, 1:]
    return potentials, barrier
