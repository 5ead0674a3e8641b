"""Check a coupling from its stored entries. Shares no code with the solvers, on purpose."""

from math import inf, isfinite

import numpy as np
from scipy.sparse import csr_array

from evenhand.core.arrays import FloatArray
from evenhand.core.errors import InvalidInputError
from evenhand.transport.general.problem import CouplingPrices, CouplingProblem
from evenhand.transport.parity.certificate import Certificate


def certify_coupling(
    problem: CouplingProblem, plan: csr_array, prices: CouplingPrices | None = None
) -> Certificate:
    """Measure how feasible and how nearly optimal a coupling is. It need not be trusted.

    Args:
        problem: The problem that the plan is said to solve.
        plan: γ, (n, m).
        prices: The dual variables, which need not be trusted either. Without them the gap is
            measured from zeros, which give a true bound, but a loose one.

    Returns:
        The certificate, whose errors and gap are relative to the mass moved if that exceeds 1.
        It does not hold if an entry is negative, or a figure is not finite.

    Raises:
        InvalidInputError: An array has the wrong shape, or `plan` is a malformed sparse matrix.

    Example:
        With no cost the uniform plan is optimal, which the right dual variables prove.

        >>> import numpy as np
        >>> from scipy.sparse import csr_array
        >>> from evenhand.transport import CouplingPrices, CouplingProblem, certify_coupling
        >>> half, zeros = np.full(2, 0.5), np.zeros(2)
        >>> problem = CouplingProblem(half, half, np.zeros((2, 2)), epsilon=1.0)
        >>> duals = CouplingPrices(zeros, zeros, zeros, mass=np.log(0.25))
        >>> certificate = certify_coupling(problem, csr_array(np.full((2, 2), 0.25)), duals)
        >>> certificate.holds, round(certificate.duality_gap, 9)
        (True, 0.0)
    """
    n, m = problem.cost.shape
    duals = prices or CouplingPrices(np.zeros(n), np.zeros(m), np.zeros(m), 0.0)
    _check_shapes(problem, plan, duals)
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
            abs(objective - _lower_bound(problem, duals)) / unit,
            cost,
            objective,
        )
    return Certificate(*(float(figure) if isfinite(figure) else inf for figure in figures))


def _check_shapes(problem: CouplingProblem, plan: csr_array, duals: CouplingPrices) -> None:
    n, m = problem.cost.shape
    if plan.shape != (n, m):
        raise InvalidInputError(f"The plan is {plan.shape}, not {(n, m)}.")
    try:
        plan.check_format(full_check=True)
    except ValueError as error:
        raise InvalidInputError(f"The plan is not a valid sparse matrix: {error}.") from error
    if (duals.source.shape, duals.target.shape, duals.parity.shape) != ((n,), (m,), (m,)):
        raise InvalidInputError(f"The dual variables do not fit a plan of shape {(n, m)}.")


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


def _lower_bound(problem: CouplingProblem, duals: CouplingPrices) -> float:
    """The Lagrangian's minimum over a box that holds every feasible plan. See docs/solver.md."""
    source, target = problem.source, problem.target
    by_row, by_column = duals.source, duals.target
    if problem.mass is not None:
        source, target = np.minimum(source, problem.mass), np.minimum(target, problem.mass)
        by_row, by_column = np.minimum(by_row, 0), np.minimum(by_column, 0)
    bound = by_row @ source + by_column @ target + duals.mass * problem.moved()
    reduced = problem.cost - by_row[:, None] - by_column - duals.mass
    if problem.v is not None and problem.theta is not None:
        reduced += np.outer(problem.v, duals.parity)
        bound -= np.minimum(problem.theta, np.abs(problem.v).max() * target) @ np.abs(duals.parity)
    most = np.minimum.outer(source, target)
    if problem.capacity is not None:
        most = np.minimum(most, problem.capacity)
    best = np.minimum(np.exp(-reduced / problem.epsilon), most)
    return float(bound + (reduced * best).sum() + problem.epsilon * _entropy(best))
