"""Solve a `Problem`: run the solvers in turn until a pruned plan can be certified."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from evenhand.core.arrays import FloatArray
from evenhand.core.errors import NumericalError
from evenhand.transport.numerics import (
    GAP_TOLERANCE,
    NEGLIGIBLE_MASS,
    THREADED_ENTRIES,
    guarded,
    row_blocks,
    single_threaded,
    throttled,
)
from evenhand.transport.parity.certificate import Certificate, certify
from evenhand.transport.parity.constraints import Constraints, Iterate, constraints_of
from evenhand.transport.parity.dykstra import dykstra_iterates
from evenhand.transport.parity.interior_point import interior_point_iterates
from evenhand.transport.parity.newton import epsilon_scaling_iterates, warm_start_iterates
from evenhand.transport.parity.problem import Method, Problem, Progress, Solution
from evenhand.transport.parity.sinkhorn import sinkhorn_iterates

# Tried in turn, sparsest first.
PRUNING_THRESHOLDS = (2e-9, 1e-10, 1e-13)
# How far the ratio of two groups' shares may fall short of the promise in any one cell.
RATIO_SHORTFALL = 9e-7
# A group's share below this part of its cell's mass does not justify storing more weights.
NEGLIGIBLE_SHARE = 1e-12
# The multiplier of a cell of negligible mass, in units of `Problem.scale`. It removes the cell
# from the lower bound's log-sum-exp, and lowers the bound by at most 1e-14 of those units.
NEGLIGIBLE_CELL_MULTIPLIER = -1e-14 / NEGLIGIBLE_MASS


def solve(
    problem: Problem,
    *,
    method: Method = "newton",
    progress: Callable[[Progress], None] | None = None,
    start: Solution | None = None,
) -> tuple[Solution, Certificate]:
    """Minimise <C, γ> + ε Σ γ (log γ − 1) over γ (n, m) with marginals P and Q, under parity.

    Args:
        problem: The marginals, the cost, ε, the groups and the promise. It is not modified.
        method: `newton` is the dual Newton method with ε-scaling, and then an interior-point
            method if that stalls. `dykstra` is the paper's algorithm of KL projections.
        progress: Called after every Newton step, or at most every 50 ms between Dykstra's
            sweeps. It may raise to cancel, and its exception passes through.
        start: A solution of the same problem at another parity value. `newton` starts from it
            if that helps, and `dykstra` ignores it.

    Returns:
        The solution and its certificate, which holds and has a duality gap of at most
        1e-6 (ε + max |C|).

    Raises:
        NumericalError: No plan could be certified.

    Example:
        Each of two groups has a cell to itself, and their shares may differ by 0.2.

        >>> import numpy as np
        >>> from evenhand.transport import Parity, Problem
        >>> from evenhand.transport.solve import solve
        >>> half, cost, groups = np.full(2, 0.5), 1 - np.eye(2), np.eye(2)
        >>> problem = Problem(half, half, cost, 0.1, (groups,), Parity("theta", 0.2))
        >>> solution, certificate = solve(problem)
        >>> solution.weights.toarray().round(3)
        array([[0.6, 0.4],
               [0.4, 0.6]])
        >>> certificate.holds, round(certificate.cost, 3)
        (True, 0.4)
    """
    if progress and method == "dykstra":
        progress = throttled(progress)
    with single_threaded(problem.cost.size < THREADED_ENTRIES):
        for iteration, iterate in enumerate(_iterates(problem, method, start), 1):
            if progress:
                progress(Progress(iteration, iterate.residual))
            if iterate.converged and (result := _certified(problem, iterate, iteration)):
                return result
    if method == "dykstra":
        raise NumericalError(
            f"Dykstra's projections certified no plan within their bound on work, with epsilon "
            f"{problem.epsilon:g} and costs up to {problem.cost.max():g}. Use the `newton` "
            "solver, or raise epsilon."
        )
    raise NumericalError(
        f"No plan could be certified with epsilon {problem.epsilon:g} and costs up to "
        f"{problem.cost.max():g}. Raise epsilon, scale cost_weights down, or coarsen the "
        "features so that no cell is nearly empty."
    )


def _iterates(problem: Problem, method: Method, start: Solution | None) -> Iterator[Iterate]:
    """The steps of each solver in turn, from the fastest to the most robust."""
    if not np.isfinite(problem.scale()):
        return
    constraints = constraints_of(problem)
    if method == "dykstra":
        yield from guarded(dykstra_iterates(problem, constraints))
        return
    if _is_symmetric(problem, constraints):
        yield from guarded(sinkhorn_iterates(problem, constraints))
    if start is not None and np.isfinite(start.multipliers).all():
        yield from guarded(warm_start_iterates(problem, constraints, start.multipliers))
    yield from guarded(epsilon_scaling_iterates(problem, constraints))
    yield from guarded(interior_point_iterates(problem, constraints))


def _is_symmetric(problem: Problem, constraints: Constraints) -> bool:
    """Whether the source moves onto itself, with no promise, under a cost like a distance."""
    if problem.parity.kind != "none" or not np.array_equal(problem.source, constraints.target):
        return False
    cost = problem.cost
    return bool(not cost.diagonal().any() and cost.min() >= 0 and np.array_equal(cost, cost.T))


def _certified(
    problem: Problem, iterate: Iterate, iteration: int
) -> tuple[Solution, Certificate] | None:
    # Whatever overflows here fails the certificate.
    with np.errstate(all="ignore"):
        multipliers = _stored_multipliers(problem, iterate)
        for threshold in PRUNING_THRESHOLDS:
            weights = _pruned(problem, iterate.constraints, iterate.weights, threshold)
            certificate = certify(problem, weights, multipliers)
            if certificate.holds and certificate.duality_gap <= GAP_TOLERANCE * problem.scale():
                return Solution(weights, multipliers, iteration), certificate
    return None


def _stored_multipliers(problem: Problem, iterate: Iterate) -> FloatArray:
    """A solver's dual variables in the layout that `Solution` describes."""
    constraints, potentials = iterate.constraints, iterate.potentials
    pairs = constraints.pairs
    by_pair = np.zeros((len(potentials), len(pairs)))
    by_pair[np.ix_(constraints.has_slack, constraints.inequality_pairs)] = iterate.multipliers
    equal, pivots = ~constraints.has_slack, constraints.pivots
    # If rounding has made the pivots dependent, these stay 0, and the duality gap judges them.
    with suppress(np.linalg.LinAlgError):
        by_equality = np.linalg.solve(pairs[pivots, 1:].T, -potentials[equal, 1:].T).T
        by_pair[np.ix_(equal, pivots)] = by_equality
    # A negative multiplier, of an equality or under a budget, is a positive one on the reverse.
    by_pair = np.maximum(by_pair, 0) + np.maximum(-by_pair, 0)[:, constraints.reverse]
    by_mass = potentials[:, 0] + by_pair @ pairs[:, 0]
    multipliers = np.zeros((len(problem.target), 1 + len(pairs)))
    multipliers[problem.target > 0, 0] = NEGLIGIBLE_CELL_MULTIPLIER * problem.scale()
    multipliers[constraints.used] = problem.epsilon * np.column_stack([by_mass, by_pair])
    return multipliers


def _pruned(
    problem: Problem, constraints: Constraints, weights: FloatArray, threshold: float
) -> csr_array:
    """Drop each weight that adds under `threshold` to its row, its column and the groups' shares.

    Where the groups barely land, a violation far inside the certificate's tolerance can still
    spoil the ratio of their shares. Such a column is padded with the same tiny weight in every
    row, which adds the same to every share.
    """
    ratio = _promised_ratio(problem)
    scale = constraints.target
    for family in problem.families if ratio else ():
        scale = np.minimum(scale, (family @ weights).max(axis=0) * ratio)
    floor = threshold * np.maximum(scale, NEGLIGIBLE_SHARE * constraints.target)
    sparse = _compress(problem, constraints, weights, threshold, floor, np.zeros_like(floor))
    padding = _padding(problem, sparse, ratio)[constraints.used]
    if not padding.any():
        return sparse
    return _compress(problem, constraints, weights, threshold, floor, padding)


def _promised_ratio(problem: Problem) -> float:
    kind, value = problem.parity.kind, problem.parity.value
    if kind == "min_ratio":
        return float(np.asarray(value))
    return float(kind == "total" or (kind != "none" and not np.any(np.asarray(value))))


def _padding(problem: Problem, weights: csr_array, ratio: float) -> FloatArray:
    """What to add to all shares of each target cell, (m,), for their ratio to hold."""
    padding = np.zeros_like(problem.target)
    least = ratio - RATIO_SHORTFALL
    for family in problem.families if ratio else ():
        shares = weights.T @ family.T
        padding = np.maximum(
            padding, (least * shares.max(axis=1) - shares.min(axis=1)) / (1 - least)
        )
    return padding


def _compress(
    problem: Problem,
    constraints: Constraints,
    weights: FloatArray,
    threshold: float,
    floor: FloatArray,
    padding: FloatArray,
) -> csr_array:
    inverse_mass = 1 / problem.heaviest()[:, None]
    cells = np.flatnonzero(constraints.used).astype(np.int32)
    values, columns, counts = [], [], []
    for rows in row_blocks(*weights.shape):
        block = weights[rows] * (weights[rows] > np.minimum(threshold, floor * inverse_mass[rows]))
        block += padding
        block /= block.sum(axis=1, keepdims=True)
        kept = block > 0
        values.append(block[kept])
        columns.append(np.broadcast_to(cells, block.shape)[kept])
        counts.append(np.count_nonzero(kept, axis=1))
    starts = np.concatenate([[0], *counts]).cumsum().astype(np.int32)
    return csr_array((np.concatenate(values), np.concatenate(columns), starts), problem.cost.shape)
