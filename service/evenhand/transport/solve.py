"""Solve a `Problem`: follow the optimum as ε falls, then prune and certify it."""

from collections.abc import Callable

import numpy as np

from evenhand.errors import NumericalError
from evenhand.transport.barrier import Barrier
from evenhand.transport.certificate import Certificate, certify
from evenhand.transport.constraints import constraints_of
from evenhand.transport.multipliers import stored_multipliers
from evenhand.transport.newton import Newton
from evenhand.transport.plan import Plan
from evenhand.transport.problem import Problem, Progress, Solution
from evenhand.transport.pruning import pruned

MOST_STEPS = 500


def solve(
    problem: Problem,
    *,
    progress: Callable[[Progress], None] | None = None,
    start: Solution | None = None,
) -> tuple[Solution, Certificate]:
    """Find the optimal plan, or raise `NumericalError`."""
    constraints = constraints_of(problem)
    spread = float(np.ptp(problem.cost))
    epsilon = max(problem.epsilon, spread / 8)
    rows = max(1, len(constraints.rows))
    mu = 0.1 / rows
    final_mu = 1e-8 / rows / max(1, problem.epsilon)
    potentials = np.zeros((len(constraints.target), constraints.basis.shape[1]))
    barrier = Barrier.centred(constraints, mu)
    newton = Newton(Plan(problem, constraints, epsilon, potentials), barrier)
    step = np.zeros_like(potentials)
    step[constraints.is_open] = -barrier.prices[0] @ constraints.rows
    newton.plan.accept(step, newton.plan.try_step(step))
    newton.balance()
    for iteration in range(1, MOST_STEPS + 1):
        epsilon = newton.plan.epsilon
        tolerance = min(0.05, 30 * epsilon / spread) if spread else 1
        if (
            epsilon > problem.epsilon
            and newton.residual < tolerance
            and newton.residuals.max() < 0.5
        ):
            newton.cool(max(problem.epsilon, 0.4 * epsilon))
        last = newton.plan.epsilon == problem.epsilon
        floor = final_mu if last else 0.1 * tolerance / rows
        if newton.length > 0.4:
            mu = max(
                floor,
                min(mu, max(0.05 * newton.barrier.complementarity(), 0.1 * newton.residual / rows)),
            )
        newton.step(mu)
        if progress:
            progress(Progress(iteration, newton.residual))
        if (
            last
            and newton.residual < 1e-9
            and newton.residuals.max() < 1e-8
            and newton.barrier.complementarity() < 3 * final_mu
        ):
            multipliers = stored_multipliers(problem, newton.plan, newton.barrier)
            for threshold in (1e-10, 1e-12):
                weights = pruned(problem, constraints, newton.plan.weights, threshold)
                certificate = certify(problem, weights, multipliers)
                if certificate.holds and certificate.duality_gap < 1e-6 * max(
                    1, abs(certificate.objective)
                ):
                    return Solution(weights, multipliers, iteration), certificate
    raise NumericalError(
        "No plan could be certified. Raise epsilon, scale cost_weights down, or coarsen the features."
    )
