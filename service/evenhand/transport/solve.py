"""Solve a `Problem`: step until the pruned plan can be certified."""

from collections.abc import Callable, Iterator

import numpy as np

from evenhand.errors import NumericalError
from evenhand.transport.certificate import Certificate, certify
from evenhand.transport.constraints import constraints_of
from evenhand.transport.cooling import cold_iterates, warm_iterates
from evenhand.transport.interior import interior_iterates
from evenhand.transport.iterate import Iterate
from evenhand.transport.multipliers import stored_multipliers
from evenhand.transport.problem import Method, Problem, Progress, Solution
from evenhand.transport.projection.dykstra import dykstra_iterates
from evenhand.transport.pruning import pruned
from evenhand.transport.stepping import guarded, throttled
from evenhand.transport.symmetric import symmetric_iterates
from evenhand.transport.threads import single_threaded

# The largest duality gap accepted, as a share of `Problem.scale`.
GAP_TOLERANCE = 1e-6
# Tried in turn, sparsest first.
PRUNING_THRESHOLDS = (2e-9, 1e-10, 1e-13)
# In a plan with fewer entries, BLAS threads wait on each other for longer than they work.
THREADED_ENTRIES = 4_000_000


def solve(
    problem: Problem,
    *,
    method: Method = "newton",
    progress: Callable[[Progress], None] | None = None,
    start: Solution | None = None,
) -> tuple[Solution, Certificate]:
    """Minimise <C, γ> + ε Σ γ (log γ − 1) over γ (n, m) with marginals P and Q, under parity.

    Returns only a plan whose certificate holds with a small duality gap, and otherwise raises
    `NumericalError`. `progress` is called after every Newton step, or now and then between
    Dykstra's sweeps, and may raise to cancel. `start` is a solution of the same problem at
    another parity value, which `newton` uses if it helps.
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
    """The steps of each method in turn, from the fastest to the surest."""
    if not np.isfinite(problem.scale()):
        return
    constraints = constraints_of(problem)
    if method == "dykstra":
        yield from guarded(dykstra_iterates(problem, constraints))
        return
    methods = [cold_iterates(problem, constraints), interior_iterates(problem, constraints)]
    if start is not None and np.isfinite(start.multipliers).all():
        methods.insert(0, warm_iterates(problem, constraints, start.multipliers))
    for steps in (symmetric_iterates(problem, constraints), *methods):
        yield from guarded(steps)


def _certified(
    problem: Problem, iterate: Iterate, iteration: int
) -> tuple[Solution, Certificate] | None:
    # Whatever overflows here fails the certificate.
    with np.errstate(all="ignore"):
        multipliers = stored_multipliers(problem, iterate)
        for threshold in PRUNING_THRESHOLDS:
            weights = pruned(problem, iterate.constraints, iterate.weights, threshold)
            certificate = certify(problem, weights, multipliers)
            if certificate.holds and certificate.duality_gap <= GAP_TOLERANCE * problem.scale():
                return Solution(weights, multipliers, iteration), certificate
    return None
