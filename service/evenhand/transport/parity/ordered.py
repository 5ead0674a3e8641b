"""A map of one ordered feature that keeps order, as a linear programme.

With S_ij the chance that source cell i lands on target cell j or above, order is kept if S rises
with i. The weights W_ij = S_ij − S_i,j+1 are not negative if S falls with j. With y_dj = Σ_i D_di
S_ij for the source and for each group's distribution D_d, the programme is

    minimise   Σ_ij P_i C_ij W_ij
    subject to those two orders, y_0j = Σ_{l≥j} Q_l, and the promise on x_dj = y_dj − y_d,j+1.

Every row but those that define y has two or four entries, and HiGHS's dual simplex method solves
it. There is no entropy term, so ε plays no part.

Its time grows fast with the cells, so a side of over `MOST_ORDERED_CELLS` is pooled into `BANDS`.
The cells of a source band share one row of weights, and what lands on a target band is spread over
it in proportion to Q. That keeps the marginals, the promise and the order exactly, cell by cell.
"""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import add_up
from evenhand.core.errors import NumericalError
from evenhand.core.feasibility import ratio_and_bound
from evenhand.transport.parity.certificate import (
    MOST_ORDERED_CELLS,
    CellOrder,
    OrderedCertificate,
    certify_in_order,
)
from evenhand.transport.parity.problem import Parity, Problem, Solution

BANDS = 40
# HiGHS's tolerances are absolute, so rows are scaled to the mass of their cell, but no further.
LEAST_ROW_SCALE = 1e-4
FEASIBILITY_TOLERANCE = 1e-9
NEGLIGIBLE_WEIGHT = 1e-13


def solve_in_order(problem: Problem, order: CellOrder) -> tuple[Solution, OrderedCertificate]:
    """The cheapest plan that keeps order, with its certificate. Raises `NumericalError`."""
    unmoved = _plan_without_mixing(problem, order)
    if (
        certificate := certify_in_order(problem, order, unmoved.weights, unmoved.multipliers)
    ).holds:
        return unmoved, certificate
    rows = _bands(order.sources, problem.source)
    columns = _bands(order.targets, problem.target)
    by_row, by_column = _spread(rows, problem.source), _spread(columns, problem.target)
    banded = _banded(problem, rows, columns, by_row, by_column)
    for method in ("highs-ds", "highs-ipm"):
        if (found := _linear_programme(banded, method)) is not None:
            weights = sparse.csr_array(sparse.csr_array(found[0])[rows] @ by_column)
            weights.eliminate_zeros()
            weights.sort_indices()
            solution = Solution(weights, found[1][columns], iterations=1)
            certificate = certify_in_order(problem, order, weights, solution.multipliers)
            if certificate.holds:
                return solution, certificate
    raise NumericalError(
        "No plan that keeps order could be certified. Put the feature into fewer bins, so that no "
        "cell is nearly empty, or loosen `parity`."
    )


def _plan_without_mixing(problem: Problem, order: CellOrder) -> Solution:
    """Each quantile goes to the same quantile. No plan is cheaper, so it is tried first."""
    rows, columns = np.argsort(order.sources), np.argsort(order.targets)
    ends = np.cumsum(problem.source[rows]), np.cumsum(problem.target[columns])
    cuts = np.union1d(*ends)
    masses = np.diff(cuts, prepend=0)
    row, column = (
        np.searchsorted(cumulative, cuts - masses / 2).clip(max=len(cumulative) - 1)
        for cumulative in ends
    )
    shares = masses / problem.source[rows[row]]
    weights = sparse.csr_array((shares, (rows[row], columns[column])), problem.cost.shape)
    weights.eliminate_zeros()
    pairs = sum(len(f) * (len(f) - 1) for f in problem.families) * (problem.parity.kind != "none")
    # From one column to the next, the dual rises as the cost does in the row where they meet.
    meeting = rows[np.searchsorted(ends[0], ends[1][:-1]).clip(max=len(rows) - 1)]
    multipliers = np.zeros((len(columns), 1 + pairs))
    multipliers[columns[1:], 0] = np.cumsum(
        problem.cost[meeting, columns[1:]] - problem.cost[meeting, columns[:-1]]
    )
    return Solution(weights, multipliers, iterations=0)


def _bands(positions: FloatArray, mass: FloatArray) -> IntArray:
    """Each cell's band, numbered from the lowest.

    Pooling costs about mass times width, which is least if bands share Σ √(mass · width) equally.
    """
    order = np.argsort(positions)
    bands = np.empty(len(order), np.int64)
    if (mass > 0).sum() <= MOST_ORDERED_CELLS:
        along = np.maximum(np.cumsum(mass[order] > 0) - 1, 0)
    else:
        sizes = np.sqrt(mass[order] * np.gradient(positions[order]))
        middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
        along = np.minimum((middles * BANDS).astype(np.int64), BANDS - 1)
    # A band with no mass joins the one before it.
    filled = np.bincount(along, mass[order]) > 0
    bands[order] = np.maximum(np.cumsum(filled) - 1, 0)[along]
    return bands


def _spread(bands: IntArray, mass: FloatArray) -> sparse.csr_array:
    """(bands, cells): each cell's share of its band."""
    shares = mass / np.bincount(bands, mass)[bands]
    return sparse.csr_array((shares, (bands, np.arange(len(bands)))))


def _banded(
    problem: Problem, rows: IntArray, columns: IntArray, by_row: Any, by_column: Any
) -> Problem:
    target, parity = add_up(columns, problem.target, columns.max() + 1), problem.parity
    if parity.kind == "theta":
        # A band's bound must leave each of its cells within its own.
        room = np.broadcast_to(
            np.asarray(parity.value), problem.target.shape
        ) / problem.target.clip(1e-300)
        least = np.full(len(target), np.inf)
        np.minimum.at(least, columns[problem.target > 0], room[problem.target > 0])
        parity = Parity("theta", least * target)
    return replace(
        problem,
        source=add_up(rows, problem.source, rows.max() + 1),
        target=target,
        cost=by_row @ problem.cost @ by_column.T,
        families=tuple(add_up(rows, family, rows.max() + 1) for family in problem.families),
        parity=parity,
    )


def _linear_programme(problem: Problem, method: str) -> tuple[FloatArray, FloatArray] | None:
    """The weights (n, m) and the multipliers (m, k). The variables are S, then y, then for
    `max_tv` the positive part of each pair's difference. S and y have a column for each j ≤ m."""
    (n, m), kind = problem.cost.shape, problem.parity.kind
    families = () if kind == "none" else problem.families
    distributions = np.vstack([problem.source, *families])
    ratio, bound = ratio_and_bound(kind, problem.parity.value)
    starts = np.cumsum([1, *map(len, families)])
    pairs = [
        (top + s, top + t)
        for top, f in zip(starts, families, strict=False)
        for s, t in permutations(range(len(f)), 2)
    ]
    unit, eye = np.eye(len(distributions)), sparse.eye_array
    contrasts = np.array([ratio * unit[s] - unit[t] for s, t in pairs]).reshape(-1, len(unit))
    row_scale = 1 / np.maximum(problem.target, LEAST_ROW_SCALE)
    to_cells = eye(m, m + 1) - eye(m, m + 1, k=1)
    scaled_cells = sparse.diags_array(row_scale) @ to_cells
    spare = len(pairs) * m * (kind == "max_tv")
    sizes = n * (m + 1), len(unit) * (m + 1), spare

    def rows_of(*blocks: Any) -> Any:
        height = next(block.shape[0] for block in blocks if block is not None)
        empty = (sparse.csr_array((height, size)) for size in sizes)
        return sparse.hstack([e if b is None else b for b, e in zip(blocks, empty, strict=True)])

    parity_bounds = np.zeros(m) if spare else bound * row_scale
    inequalities = [
        (
            rows_of(
                None,
                sparse.kron(contrasts, scaled_cells),
                -sparse.diags_array(np.tile(row_scale, len(pairs))) if spare else None,
            ),
            np.tile(parity_bounds, len(pairs)),
        ),
        (rows_of(sparse.kron(eye(n), -to_cells), None, None), np.zeros(n * m)),
        (
            rows_of(sparse.kron(eye(n - 1, n) - eye(n - 1, n, k=1), eye(m + 1)), None, None),
            np.zeros((n - 1) * (m + 1)),
        ),
    ]
    if spare:
        inequalities.append(
            (
                rows_of(None, None, sparse.kron(eye(len(pairs)), np.ones((1, m)))),
                np.full(len(pairs), bound),
            )
        )
    equalities = [
        (rows_of(None, sparse.kron(unit[:1], scaled_cells), None), problem.target * row_scale),
        (
            rows_of(m * sparse.kron(distributions, eye(m + 1)), -m * eye(sizes[1]), None),
            np.zeros(sizes[1]),
        ),
    ]
    lower, upper = np.zeros((2, n, m + 1))
    lower[:, 0], upper[:, :-1] = 1, 1
    others = [(None, None)] * sizes[1] + [(0, None)] * spare
    # Costs of about 1 a cell, for the same reason as the rows' scale.
    weighted: Any = problem.source[:, None] * problem.cost
    cost_scale = n * m / max(float(np.abs(problem.cost).max()), 1e-300)
    found: Any = linprog(  # type: ignore[call-overload]  # The stubs omit sparse matrices.
        np.concatenate([cost_scale * np.ravel(weighted @ to_cells), np.zeros(sizes[1] + spare)]),
        A_ub=sparse.vstack([matrix for matrix, _ in inequalities]),
        b_ub=np.concatenate([limits for _, limits in inequalities]),
        A_eq=sparse.vstack([matrix for matrix, _ in equalities]),
        b_eq=np.concatenate([limits for _, limits in equalities]),
        bounds=[*zip(lower.ravel(), upper.ravel(), strict=True), *others],
        method=method,
        options={"primal_feasibility_tolerance": FEASIBILITY_TOLERANCE},
    )
    if found.status != 0:
        return None
    # Running maxima remove what rounding has left against the two orders.
    above = np.maximum.accumulate(found.x[: sizes[0]].reshape(n, m + 1).clip(0, 1), axis=0)
    weights = -np.diff(np.maximum.accumulate(above[:, ::-1], axis=1)[:, ::-1], axis=1)
    by_pair = -found.ineqlin.marginals[: len(pairs) * m].reshape(-1, m)
    multipliers = np.vstack([found.eqlin.marginals[:m], by_pair]) * row_scale / cost_scale
    return weights * (weights > NEGLIGIBLE_WEIGHT), multipliers.T
