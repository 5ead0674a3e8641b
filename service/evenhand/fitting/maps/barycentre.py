"""The groups' Wasserstein barycentre: the target that is, on average, nearest to them all."""

import math
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import cell_positions, distances, every_combination, normalised
from evenhand.core.errors import NumericalError
from evenhand.fitting.maps.building import MOST_BARYCENTRE_CELLS, majority_group
from evenhand.serving.maps import MapProblem, Side

# Of the many barycentres that order 1 can have, this much squared distance picks a central one.
_TIE_BREAK = 1e-4
_NEW_MOVES = 3


def barycentre(problem: MapProblem) -> Side:
    """Minimises Σ_s share_s W(P_s, Q)^order over distributions Q on the features' own values."""
    source, order = problem.source, problem.spec["target"].get("order", 1)
    cells = source.cells
    if (majority := majority_group(problem.mixture, order)) is not None:
        mass = problem.distributions[majority]
    else:
        spans = [np.arange(codes.min(), codes.max() + 1) for codes in cells.T]
        if math.prod(map(len, spans)) <= MOST_BARYCENTRE_CELLS:
            cells = every_combination(spans)
        mass = _cheapest(_costs(problem, cells, order), problem.distributions, problem.mixture)
    return Side(source.features, cells[mass > 0], normalised(mass[mass > 0]))


def _costs(problem: MapProblem, cells: IntArray, order: int) -> FloatArray:
    source, ends = problem.source, cell_positions(problem.source.features, cells)
    plain, squared = np.zeros((2, len(source.cells), len(cells)))
    spans = np.ptp(np.vstack([source.positions, ends]), axis=0)
    longest = max(float((spans * problem.cost_weights).max()), 1e-200)  # so squares stay finite
    for place, (feature, weight) in enumerate(
        zip(source.features, problem.cost_weights, strict=True)
    ):
        apart = distances([feature], [weight], source.positions[:, [place]], ends[:, [place]])
        plain, squared = plain + apart / longest, squared + (apart / longest) ** 2
    plain, squared = (costs / max(costs.max(), 1e-300) for costs in (plain, squared))
    total: FloatArray = squared if order == 2 else plain + _TIE_BREAK * squared
    return total


def _cheapest(cost: FloatArray, groups: FloatArray, shares: FloatArray) -> FloatArray:
    """A linear programme over each group's moves (groups, n, m), of which few are ever used.

    It starts with a handful, and adds those whose reduced cost is negative (column generation).
    """
    (count, n), m = groups.shape, cost.shape[1]
    allowed = np.zeros((count, n, m), bool)
    allowed[:, np.arange(n), cost.argmin(axis=1)] = True
    allowed[:, :, (shares @ groups @ cost).argmin()] = True  # one cell for all, so it is feasible
    supply = np.concatenate([n * groups.ravel(), np.zeros(count * m)])
    while True:
        allowed &= groups[:, :, None] > 0
        group, start, end = np.nonzero(allowed)
        moves, arrivals = np.arange(len(group)), count * n + np.arange(count * m)
        rows = np.concatenate([group * n + start, count * n + group * m + end, arrivals])
        columns = np.concatenate([moves, moves, len(moves) + np.tile(np.arange(m), count)])
        signs = np.concatenate([np.ones(2 * len(moves)), -np.ones(count * m)])
        objective = np.concatenate([shares[group] * cost[start, end], np.zeros(m)])
        balance: Any = coo_array((signs, (rows, columns)))  # the stubs know only dense matrices
        found = linprog(1e3 * objective, A_eq=balance, b_eq=supply)
        if found.x is None:
            raise NumericalError("No barycentre was found. Use fewer cells, or another target.")
        duals = found["eqlin"]["marginals"] / 1e3
        leaving, arriving = (
            duals[: count * n].reshape(count, n),
            duals[count * n :].reshape(count, m),
        )
        added = False
        for is_allowed, share, held, out, into in zip(
            allowed, shares, groups, leaving, arriving, strict=True
        ):
            saving = np.where(
                is_allowed | (held[:, None] == 0), 0, out[:, None] + into - share * cost
            )
            for axis in (0, 1):
                rank = min(_NEW_MOVES, saving.shape[axis])
                best = np.zeros_like(is_allowed)
                picks = np.argpartition(-saving, rank - 1, axis).take(np.arange(rank), axis)
                np.put_along_axis(best, picks, True, axis)
                best &= saving > 1e-9
                is_allowed |= best
                added = added or bool(best.any())
        if not added:
            return np.where(found.x[-m:] > 1e-9, found.x[-m:], 0)
