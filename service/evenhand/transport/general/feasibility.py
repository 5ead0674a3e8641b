"""Proofs that no plan exists, put in words: by simple sums, or by Farkas' lemma."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from evenhand.core.arrays import FloatArray
from evenhand.core.errors import InfeasibleError
from evenhand.transport.general.normalised import SAME_TOTAL, Duals, NormalisedProblem
from evenhand.transport.general.problem import CouplingProblem

# A ray counts only if it shows an error of this share of the mass, which rounding cannot.
LEAST_PROVEN_ERROR = 1e-10
LINEAR_PROGRAMME_SECONDS = 20.0


def check_totals(problem: CouplingProblem) -> None:
    source, target = float(problem.source.sum()), float(problem.target.sum())
    if problem.mass is None and abs(source - target) > SAME_TOTAL * max(source, target):
        raise InfeasibleError(
            f"The source totals {source:.12g} and the target {target:.12g}. Scale them to the "
            "same total, or give `mass` to move only a part."
        )
    for name, total in (("source", source), ("target", target)):
        if problem.mass is not None and problem.mass - total > SAME_TOTAL * problem.mass:
            raise InfeasibleError(
                f"The mass {problem.mass:.12g} is above the {name}'s total of {total:.12g}. "
                "Lower `mass`."
            )


def check_sums(normalised: NormalisedProblem) -> None:
    """The causes that show in one row, one column or one total."""
    problem, unit = normalised.problem, normalised.unit
    if problem.capacity is not None:
        capacity = np.minimum(
            problem.capacity[np.ix_(normalised.rows, normalised.columns)], 2 * unit
        )
        for name, cells, mass, spare, limit in (
            (
                "row",
                normalised.rows,
                normalised.source,
                normalised.spare_source,
                capacity.sum(axis=1),
            ),
            (
                "column",
                normalised.columns,
                normalised.target,
                normalised.spare_target,
                capacity.sum(axis=0),
            ),
        ):
            short = np.flatnonzero(limit < unit * mass * (1 - SAME_TOTAL))
            if len(short) and not spare:
                raise InfeasibleError(
                    f"The capacities of {name} {cells[short[0]]} sum to {limit[short[0]]:.12g} "
                    f"over the cells that have mass, less than its mass of "
                    f"{unit * mass[short[0]]:.12g}. Raise them, or move less with `mass`."
                )
            if (most := np.minimum(limit, unit * mass).sum()) < unit * (1 - SAME_TOTAL):
                raise InfeasibleError(
                    f"The capacities let the {name}s move at most {most:.12g}, less than the "
                    f"mass of {unit:.12g}. Raise `capacity`, or lower `mass`."
                )
    net, limit = abs(normalised.source @ normalised.v), normalised.theta.sum()
    if not normalised.spare_source and net > limit + SAME_TOTAL:
        unit *= normalised.v_unit
        raise InfeasibleError(
            f"Every plan has |Σ γᵀv| = |source · v| = {unit * net:.12g}, but theta allows only "
            f"{unit * limit:.12g} in all. Raise `theta`, or centre `v` under the source."
        )


def check_ray(normalised: NormalisedProblem, ray: Duals) -> None:
    """Raise if the ray proves the problem infeasible, naming the constraints that it needs."""
    if not _proves(normalised, ray, normalised.most):
        return
    marginals = "the source and the target"
    if normalised.problem.mass is not None:
        marginals = "the source, the target and the mass"
    without_parity = Duals(ray.rows, ray.columns, np.zeros_like(ray.parity))
    if not normalised.has_parity or _proves(normalised, without_parity, normalised.most):
        cause, remedy = "The capacities conflict", "`capacity`"
    elif _proves(normalised, ray, np.minimum.outer(normalised.source, normalised.target)):
        cause, remedy = "The bounds theta on γᵀv conflict", "`theta`"
    else:
        cause = "The capacities and the bounds theta on γᵀv together conflict"
        remedy = "`capacity` or `theta`"
    raise InfeasibleError(f"{cause} with {marginals}. Raise {remedy}, or move less with `mass`.")


def _proves(normalised: NormalisedProblem, ray: Duals, most: FloatArray) -> bool:
    """Whether the constraints need Σ γ exponents to be more than any 0 ≤ γ ≤ most can give."""
    size = np.abs(ray.rows).max() + np.abs(ray.columns).max() + np.abs(ray.parity).max()
    with np.errstate(all="ignore"):
        reachable = np.vdot(most, np.maximum(ray.exponents(normalised.v), 0))
        return bool(normalised.linear_term(ray) - reachable > LEAST_PROVEN_ERROR * size)


def check_linear_programme(normalised: NormalisedProblem) -> None:
    """Ask HiGHS for the most mass that can move. If it is under 1, its duals are a ray."""
    if not normalised.has_parity and np.isinf(normalised.capacity).all():
        return
    n, m = normalised.cost.shape
    rows, columns = np.nonzero(normalised.most)
    entries, ones = np.arange(len(rows)), np.ones(len(rows))
    blocks = [
        sparse.csr_array((ones, (rows, entries)), (n, len(rows))),
        sparse.csr_array((ones, (columns, entries)), (m, len(rows))),
    ]
    limits = [normalised.source, normalised.target]
    if normalised.has_parity:
        by_parity = sparse.csr_array((normalised.v[rows], (columns, entries)), (m, len(rows)))
        blocks += [by_parity, -by_parity]
        limits += [normalised.theta, normalised.theta]
    # HiGHS's tolerances are absolute, so the masses are made large.
    magnify = 1e3 * max(n, m)
    result = linprog(  # type: ignore[call-overload]  # The stubs omit sparse matrices.
        -ones,
        A_ub=sparse.vstack(blocks),
        b_ub=magnify * np.concatenate(limits),
        bounds=np.column_stack([0 * ones, magnify * normalised.capacity[rows, columns]]),
        method="highs-ipm",
        options={"time_limit": LINEAR_PROGRAMME_SECONDS},
    )
    if result.status == 0:
        by_row, by_column, by_side = np.split(result.ineqlin.marginals, [n, n + m])
        parity = by_side[m:] - by_side[:m] if normalised.has_parity else np.zeros(m)
        check_ray(normalised, Duals(by_row + 1, by_column, parity))
