"""Check a coupling from its stored entries. Shares no code with the solvers, on purpose."""

from math import inf, isfinite

import numpy as np
from scipy.sparse import csr_array

from evenhand.errors import InvalidInputError
from evenhand.transport.certificate import Certificate
from evenhand.transport.coupling.problem import CouplingPrices, CouplingProblem
from evenhand.transport.problem import FloatArray


def certify_coupling(
    problem: CouplingProblem, plan: csr_array, prices: CouplingPrices | None = None
) -> Certificate:
    """Measure a plan γ (n, m) and prices, which need not be trusted.

    The errors and the gap are relative to the mass moved if that exceeds 1. Without `prices`
    the gap is measured from zero prices: still a true bound, but a loose one.
    """
    n, m = problem.cost.shape
    prices = prices or CouplingPrices(np.zeros(n), np.zeros(m), np.zeros(m), 0.0)
    _check_shapes(problem, plan, prices)
    dense = plan.toarray()
    if not (np.isfinite(dense).all() and (dense >= 0).all()):
        return Certificate(inf, inf, inf, inf, inf)
    unit = max(problem.moved(), 1.0)
    # Absurd input may overflow; a figure that is not finite then fails the certificate.
    with np.errstate(all="ignore"):
        cost = (problem.cost * dense).sum()
        objective = cost + problem.epsilon * _entropy(dense)
        figures = (
            _marginal_error(problem, dense) / unit,
            _parity_violation(problem, dense) / unit,
            abs(objective - _lower_bound(problem, prices)) / unit,
            cost,
            objective,
        )
    return Certificate(*(float(figure) if isfinite(figure) else inf for figure in figures))


def _check_shapes(problem: CouplingProblem, plan: csr_array, prices: CouplingPrices) -> None:
    n, m = problem.cost.shape
    if plan.shape != (n, m):
        raise InvalidInputError(f"The plan is {plan.shape}, not {(n, m)}.")
    try:
        plan.check_format(full_check=True)
    except ValueError as error:
        raise InvalidInputError(f"The plan is not a valid sparse matrix: {error}.") from error
    if (prices.source.shape, prices.target.shape, prices.parity.shape) != ((n,), (m,), (m,)):
        raise InvalidInputError(f"The prices do not fit a plan of shape {(n, m)}.")


def _entropy(plan: FloatArray) -> float:
    mass = plan[plan > 0]
    return float(mass @ (np.log(mass) - 1))


def _marginal_error(problem: CouplingProblem, plan: FloatArray) -> float:
    excesses = [plan.sum(axis=1) - problem.source, plan.sum(axis=0) - problem.target]
    if problem.mass is None:
        errors = [np.abs(excess).sum() for excess in excesses]
    else:
        errors = [np.maximum(excess, 0).sum() for excess in excesses]
        errors.append(abs(plan.sum() - problem.mass))
    if problem.capacity is not None:
        errors.append(np.maximum(plan - problem.capacity, 0).sum())
    return float(np.max(errors))


def _parity_violation(problem: CouplingProblem, plan: FloatArray) -> float:
    if problem.v is None or problem.theta is None:
        return 0.0
    return float(np.maximum(np.abs(problem.v @ plan) - problem.theta, 0).sum())


def _lower_bound(problem: CouplingProblem, prices: CouplingPrices) -> float:
    """The Lagrangian's minimum over a box that holds every feasible plan. See docs/solver.md."""
    source, target = problem.source, problem.target
    by_row, by_column = prices.source, prices.target
    if problem.mass is not None:
        source, target = np.minimum(source, problem.mass), np.minimum(target, problem.mass)
        by_row, by_column = np.minimum(by_row, 0), np.minimum(by_column, 0)
    bound = by_row @ source + by_column @ target + prices.mass * problem.moved()
    reduced = problem.cost - by_row[:, None] - by_column - prices.mass
    if problem.v is not None and problem.theta is not None:
        reduced += np.outer(problem.v, prices.parity)
        bound -= np.minimum(problem.theta, np.abs(problem.v).max() * target) @ np.abs(prices.parity)
    most = np.minimum.outer(source, target)
    if problem.capacity is not None:
        most = np.minimum(most, problem.capacity)
    best = np.minimum(np.exp(-reduced / problem.epsilon), most)
    return float(bound + (reduced * best).sum() + problem.epsilon * _entropy(best))
