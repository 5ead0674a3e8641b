"""Solve a `CouplingProblem`: step until the pruned plan is certified, or none can exist."""

from collections.abc import Callable, Iterator
from math import log

import numpy as np
from scipy.sparse import csr_array

from evenhand.core.errors import NumericalError
from evenhand.transport.general import feasibility
from evenhand.transport.general.certificate import certify_coupling
from evenhand.transport.general.dykstra import dykstra_steps
from evenhand.transport.general.interior_point import interior_point_steps
from evenhand.transport.general.normalised import NormalisedProblem, Step
from evenhand.transport.general.problem import CouplingProblem
from evenhand.transport.numerics import (
    GAP_TOLERANCE,
    THREADED_ENTRIES,
    guarded,
    single_threaded,
    throttled,
)
from evenhand.transport.parity.certificate import Certificate
from evenhand.transport.parity.problem import Method, Progress

# Tried in turn, sparsest first.
PRUNING_THRESHOLDS = (1e-10, 1e-12, 1e-16)


def solve_coupling(
    problem: CouplingProblem,
    *,
    method: Method = "newton",
    progress: Callable[[Progress], None] | None = None,
) -> tuple[csr_array, Certificate]:
    """Minimise <C, γ> + ε Σ γ (log γ − 1) over γ (n, m), under all of the problem's constraints.

    Args:
        problem: The marginals, the cost, ε, and any bounds on γᵀv, capacities or partial mass.
        method: `newton` is a primal-dual interior-point method, and `dykstra` is Dykstra's
            algorithm of KL projections.
        progress: Called at most every 50 ms. It may raise to cancel, and its exception passes
            through.

    Returns:
        The pruned plan γ and its certificate, which holds and has a duality gap of at most 1e-6
        of the objective's order of magnitude.

    Raises:
        InfeasibleError: There is a proof that no plan exists. The message names the cause.
        NumericalError: No plan could be certified, and infeasibility was not proved.

    Example:
        Staying in place is free, but no entry may exceed 0.75.

        >>> import numpy as np
        >>> from evenhand.transport import CouplingProblem
        >>> from evenhand.transport.couple import solve_coupling
        >>> ones, cost, capacity = np.ones(2), 1 - np.eye(2), np.full((2, 2), 0.75)
        >>> problem = CouplingProblem(ones, ones, cost, epsilon=0.1, capacity=capacity)
        >>> plan, certificate = solve_coupling(problem)
        >>> plan.toarray().round(3)
        array([[0.75, 0.25],
               [0.25, 0.75]])
        >>> certificate.holds
        True
    """
    if problem.mass == 0:
        empty = csr_array(problem.cost.shape)
        return empty, certify_coupling(problem, empty)
    report = throttled(progress) if progress else None
    with single_threaded(problem.cost.size < THREADED_ENTRIES):
        for iteration, (normalised, step) in enumerate(guarded(_steps(problem, method)), 1):
            if report:
                report(Progress(iteration, step.residual))
            if step.converged and (result := _certified(normalised, step)):
                return result
    advice = "Use the `newton` solver, or raise" if method == "dykstra" else "Raise"
    raise NumericalError(
        f"No plan could be certified with epsilon {problem.epsilon:g} and costs up to "
        f"{np.abs(problem.cost).max():g} in size. {advice} epsilon, bring the masses, the costs "
        "and v nearer to 1, or loosen a capacity or theta that can only just be met."
    )


def _steps(problem: CouplingProblem, method: Method) -> Iterator[tuple[NormalisedProblem, Step]]:
    feasibility.check_totals(problem)
    normalised = NormalisedProblem(problem)
    feasibility.check_sums(normalised)
    solver = dykstra_steps if method == "dykstra" else interior_point_steps
    for step in guarded(solver(normalised)):
        yield normalised, step
        for ray in step.rays:
            feasibility.check_ray(normalised, ray)
    feasibility.check_linear_programme(normalised)


def _certified(normalised: NormalisedProblem, step: Step) -> tuple[csr_array, Certificate] | None:
    problem = normalised.problem
    # Whatever overflows here fails the certificate.
    with np.errstate(all="ignore"):
        # The entropy grows with the log of the mass, and a forbidden move's cost is never paid.
        cells = np.ix_(normalised.rows, normalised.columns)
        largest_cost = np.abs(problem.cost[cells][normalised.most > 0]).max()
        entropy = problem.epsilon * (1 + abs(log(normalised.unit)))
        size = (largest_cost + entropy) * min(normalised.unit, 1)
        duals = normalised.original_duals(step.duals)
        for threshold in PRUNING_THRESHOLDS:
            plan = normalised.pruned(step.plan, threshold)
            certificate = certify_coupling(problem, plan, duals)
            if certificate.holds and certificate.duality_gap <= GAP_TOLERANCE * size:
                return plan, certificate
    return None
