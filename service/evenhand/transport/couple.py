"""Solve a `CouplingProblem`: step until the pruned plan is certified, or none can exist."""

from collections.abc import Callable, Iterator
from math import log

import numpy as np
from scipy.sparse import csr_array

from evenhand.errors import NumericalError
from evenhand.transport.certificate import Certificate
from evenhand.transport.coupling import feasibility
from evenhand.transport.coupling.certificate import certify_coupling
from evenhand.transport.coupling.dykstra import dykstra_steps
from evenhand.transport.coupling.interior import interior_steps
from evenhand.transport.coupling.problem import CouplingProblem
from evenhand.transport.coupling.scaled import Scaled, Step
from evenhand.transport.problem import Method, Progress
from evenhand.transport.solve import GAP_TOLERANCE, THREADED_ENTRIES
from evenhand.transport.stepping import guarded, throttled
from evenhand.transport.threads import single_threaded

# Tried in turn, sparsest first.
PRUNING_THRESHOLDS = (1e-10, 1e-12, 1e-16)


def solve_coupling(
    problem: CouplingProblem,
    *,
    method: Method = "newton",
    progress: Callable[[Progress], None] | None = None,
) -> tuple[csr_array, Certificate]:
    """Minimise <C, γ> + ε Σ γ (log γ − 1) over γ (n, m), under all of the problem's constraints.

    Returns only a plan whose certificate holds with a small duality gap. Raises `InfeasibleError`
    on a proof that no plan exists, and otherwise `NumericalError`. `progress` is called now and
    then, and may raise to cancel.
    """
    if problem.mass == 0:
        empty = csr_array(problem.cost.shape)
        return empty, certify_coupling(problem, empty)
    report = throttled(progress) if progress else None
    with single_threaded(problem.cost.size < THREADED_ENTRIES):
        for iteration, (scaled, step) in enumerate(guarded(_steps(problem, method)), 1):
            if report:
                report(Progress(iteration, step.residual))
            if step.converged and (result := _certified(scaled, step)):
                return result
    advice = "Use the `newton` solver, or raise" if method == "dykstra" else "Raise"
    raise NumericalError(
        f"No plan could be certified with epsilon {problem.epsilon:g} and costs up to "
        f"{np.abs(problem.cost).max():g} in size. {advice} epsilon, bring the masses, the costs "
        "and v nearer to 1, or loosen a capacity or theta that can only just be met."
    )


def _steps(problem: CouplingProblem, method: Method) -> Iterator[tuple[Scaled, Step]]:
    feasibility.check_totals(problem)
    scaled = Scaled(problem)
    feasibility.check_sums(scaled)
    for step in guarded(dykstra_steps(scaled) if method == "dykstra" else interior_steps(scaled)):
        yield scaled, step
        for ray in step.rays:
            feasibility.check_ray(scaled, ray)
    feasibility.check_linear_programme(scaled)


def _certified(scaled: Scaled, step: Step) -> tuple[csr_array, Certificate] | None:
    problem = scaled.problem
    # Whatever overflows here fails the certificate.
    with np.errstate(all="ignore"):
        # The entropy grows with the log of the mass, and a forbidden move's cost is never paid.
        dearest = np.abs(problem.cost[np.ix_(scaled.rows, scaled.columns)][scaled.most > 0]).max()
        size = (dearest + problem.epsilon * (1 + abs(log(scaled.unit)))) * min(scaled.unit, 1)
        prices = scaled.prices(step.duals)
        for threshold in PRUNING_THRESHOLDS:
            plan = scaled.pruned(step.plan, threshold)
            certificate = certify_coupling(problem, plan, prices)
            if certificate.holds and certificate.duality_gap <= GAP_TOLERANCE * size:
                return plan, certificate
    return None
