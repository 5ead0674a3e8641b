"""Check a plan from its stored weights. Shares no code with the solvers, on purpose."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from itertools import permutations
from math import inf, isfinite

import numpy as np
from scipy.sparse import csr_array

from evenhand.core.arrays import FloatArray, SparseRows
from evenhand.core.errors import InvalidInputError
from evenhand.core.feasibility import (
    TOLERANCE,
    marginal_error,
    order_violation,
    parity_violation,
    ratio_and_bound,
)
from evenhand.transport.parity.problem import Problem

_BLOCK_ENTRIES = 1 << 16


@dataclass(frozen=True)
class Certificate:
    marginal_error: float
    """The larger L1 error: of the columns against Q, or of the rows under P or any group."""
    parity_violation: float
    """The worst pair's excess over the promise, summed over the target cells."""
    duality_gap: float
    """The distance from `objective` to a proven lower bound on the optimum."""
    cost: float
    objective: float

    @property
    def holds(self) -> bool:
        """Whether the plan is feasible. How nearly optimal it is, `duality_gap` says."""
        finite = all(isfinite(figure) for figure in astuple(self))
        return finite and max(self.marginal_error, self.parity_violation) <= TOLERANCE


def certify(problem: Problem, weights: csr_array, multipliers: FloatArray) -> Certificate:
    """Measure how feasible and how nearly optimal a plan is. Neither array need be trusted.

    Args:
        problem: The problem that the plan is said to solve.
        weights: W = γ / P, (n, m).
        multipliers: (m, k), in the layout that `Solution` describes. Any finite values give a
            true bound on the distance from the optimum, and poor ones give a loose bound.

    Returns:
        The certificate. It does not hold if a weight is negative, or a figure is not finite.

    Raises:
        InvalidInputError: An array has the wrong shape, or `weights` is a malformed sparse matrix.

    Example:
        Each of two groups has a cell to itself. Mixing them keeps the promise, and leaving them
        in place does not.

        >>> import numpy as np
        >>> from scipy.sparse import csr_array
        >>> from evenhand.transport import Parity, Problem, certify
        >>> half, cost, groups = np.full(2, 0.5), 1 - np.eye(2), np.eye(2)
        >>> problem = Problem(half, half, cost, 0.1, (groups,), Parity("max_tv", 0.25))
        >>> certify(problem, csr_array(np.full((2, 2), 0.5)), np.zeros((2, 3))).holds
        True
        >>> unmoved = certify(problem, csr_array(np.eye(2)), np.zeros((2, 3)))
        >>> unmoved.holds, unmoved.parity_violation
        (False, 0.75)
    """
    _check_shapes(problem, weights, multipliers)
    if not weights.has_canonical_format:
        weights = weights.copy()
        weights.sum_duplicates()
    if not (np.isfinite(weights.data).all() and (weights.data >= 0).all()):
        return Certificate(inf, inf, inf, inf, inf)
    # Absurd input may overflow; a figure that is not finite then fails the certificate.
    with np.errstate(all="ignore"):
        cost, entropy = _cost_and_entropy(problem, weights)
        objective = cost + problem.epsilon * entropy
        figures = (
            _marginal_error(problem, weights),
            _parity_violation(problem, weights),
            abs(objective - _lower_bound(problem, multipliers)),
            cost,
            objective,
        )
    return Certificate(*(float(figure) if isfinite(figure) else inf for figure in figures))


# Past this, a plan that keeps order is the cheapest only among those that pool cells into bands.
MOST_ORDERED_CELLS = 64


@dataclass(frozen=True)
class CellOrder:
    """Where each source cell and each target cell lies along one feature."""

    sources: FloatArray
    targets: FloatArray


@dataclass(frozen=True)
class OrderedCertificate(Certificate):
    """For a plan that keeps order. It has no entropy term, so its objective is its cost."""

    order_violation: float

    @property
    def holds(self) -> bool:
        return super().holds and self.order_violation <= TOLERANCE


def certify_in_order(
    problem: Problem, order: CellOrder, weights: csr_array, multipliers: FloatArray
) -> OrderedCertificate:
    """As `certify`, against the cheapest plan that keeps order."""
    plain = certify(problem, weights, multipliers)
    with np.errstate(all="ignore"):
        gap = abs(plain.cost - _ordered_lower_bound(problem, order, multipliers))
    reversal = order_violation(SparseRows.of(weights), order.sources, order.targets)
    return OrderedCertificate(
        plain.marginal_error,
        plain.parity_violation,
        gap if isfinite(gap) else inf,
        plain.cost,
        plain.cost,
        reversal,
    )


def _ordered_lower_bound(problem: Problem, order: CellOrder, multipliers: FloatArray) -> float:
    """The Lagrangian's minimum over all plans that keep order.

    Each such plan is a mixture of rising functions from source to target cells, so dynamic
    programming over those finds the minimum.
    """
    columns = np.argsort(order.targets)
    columns = columns[problem.target[columns] > 0]
    by_group, support = _group_multipliers(problem, np.maximum(multipliers[:, 1:], 0))
    duals = np.vstack([multipliers[:, 0], *by_group])[:, columns]
    masses = np.vstack([problem.source, *_promised(problem)]).T
    cheapest = np.zeros(len(columns))
    for row in np.argsort(order.sources):
        reduced_cost = problem.source[row] * problem.cost[row, columns] - masses[row] @ duals
        cheapest = np.minimum.accumulate(cheapest) + reduced_cost
    return float(problem.target[columns] @ duals[0] - support + cheapest.min())


def _check_shapes(problem: Problem, weights: csr_array, multipliers: FloatArray) -> None:
    if weights.shape != problem.cost.shape:
        raise InvalidInputError(f"The weights are {weights.shape}, not {problem.cost.shape}.")
    try:
        weights.check_format(full_check=True)
    except ValueError as error:
        raise InvalidInputError(f"The weights are not a valid sparse matrix: {error}.") from error
    expected = (len(problem.target), 1 + sum(len(f) * (len(f) - 1) for f in _promised(problem)))
    if multipliers.shape != expected:
        raise InvalidInputError(f"The multipliers are {multipliers.shape}, not {expected}.")


def _promised(problem: Problem) -> tuple[FloatArray, ...]:
    return () if problem.parity.kind == "none" else problem.families


def _row_blocks(problem: Problem) -> Iterator[slice]:
    n, m = problem.cost.shape
    height = max(1, _BLOCK_ENTRIES // m)
    return (slice(top, min(top + height, n)) for top in range(0, n, height))


def _marginal_error(problem: Problem, weights: csr_array) -> float:
    row_sums, landed = weights @ np.ones(len(problem.target)), weights.T @ problem.source
    distributions = np.vstack([problem.source, *problem.families])
    return marginal_error(row_sums, distributions, landed, problem.target)


def _parity_violation(problem: Problem, weights: csr_array) -> float:
    landed = ((weights.T @ family.T).T for family in problem.families)
    return parity_violation(problem.parity.kind, problem.parity.value, landed)


def _cost_and_entropy(problem: Problem, weights: csr_array) -> tuple[float, float]:
    cost = entropy = 0.0
    for block in _row_blocks(problem):
        starts = weights.indptr[block.start : block.stop + 1]
        rows = np.repeat(np.arange(block.start, block.stop), np.diff(starts))
        entries = slice(starts[0], starts[-1])
        mass = problem.source[rows] * weights.data[entries]
        cost += (mass * problem.cost[rows, weights.indices[entries]]).sum()
        entropy += (mass * (np.log(np.where(mass > 0, mass, 1)) - 1)).sum()
    return cost, entropy


def _lower_bound(problem: Problem, multipliers: FloatArray) -> float:
    """The Lagrangian's minimum over all plans whose rows sum to P. See docs/solver.md."""
    if not np.isfinite(multipliers).all():
        return -inf
    source, epsilon = problem.source, problem.epsilon
    used = problem.target > 0
    target = problem.target[used]
    by_group, support = _group_multipliers(problem, np.maximum(multipliers[:, 1:], 0))
    duals = np.vstack([multipliers[:, 0], *by_group])[:, used]
    densities = (np.vstack([source, *_promised(problem)]) / source).T
    log_target = np.log(target)
    log_sum_exp = np.empty_like(source)
    for block in _row_blocks(problem):
        logits = densities[block] @ duals
        logits -= problem.cost[block] if used.all() else problem.cost[block][:, used]
        logits /= epsilon
        logits += log_target
        peak = logits.max(axis=1)
        logits -= peak[:, None]
        # The floor avoids slow underflow, and can only lower the bound.
        np.exp(np.maximum(logits, -200, out=logits), out=logits)
        log_sum_exp[block] = peak + np.log(logits.sum(axis=1))
    entropies = source @ (np.log(source) - log_sum_exp - 1) + target @ log_target
    return float(target @ duals[0] - support + epsilon * entropies)


def _group_multipliers(problem: Problem, multipliers: FloatArray) -> tuple[list[FloatArray], float]:
    """The net multiplier (m,) of each group's share, and the promise's support function."""
    ratio, bound = ratio_and_bound(problem.parity.kind, problem.parity.value)
    columns = iter(multipliers.T)
    by_group: list[FloatArray] = []
    support = 0.0
    for family in _promised(problem):
        net = np.zeros((len(family), len(problem.target)))
        by_pair = {pair: next(columns) for pair in permutations(range(len(family)), 2)}
        for (one, other), multiplier in by_pair.items():
            net[one] -= ratio * multiplier
            net[other] += multiplier
            if problem.parity.kind != "max_tv":
                support += (bound * multiplier).sum()
            elif one < other:
                support += bound * np.ptp((multiplier - by_pair[other, one])[problem.target > 0])
        by_group.extend(net)
    return by_group, support
