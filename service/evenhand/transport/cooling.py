"""The fast method: follow the dual optimum by Newton steps as ε, then the barrier, falls."""

from collections.abc import Iterator
from itertools import takewhile
from math import ceil, log

import numpy as np

from evenhand.transport.barrier import Barrier, net_prices
from evenhand.transport.constraints import Constraints
from evenhand.transport.iterate import Iterate
from evenhand.transport.multipliers import resumed
from evenhand.transport.newton import Newton
from evenhand.transport.plan import Plan
from evenhand.transport.problem import FloatArray, Problem

# Past these counts the method has stalled, and the next one is likely to finish sooner.
COLD_STEPS = 70
WARM_STEPS = 20
# Costs this many times ε make a linear programme in all but name: no work for this method.
COLDEST = 3e4


def cold_iterates(problem: Problem, constraints: Constraints) -> Iterator[Iterate]:
    """Start where ε is so large that the plan is near the product of its marginals."""
    spread = float(np.ptp(problem.cost))
    if spread > COLDEST * problem.epsilon:
        return
    mu = 1 / constraints.row_count
    barrier = Barrier.centred(constraints, mu)
    potentials = np.zeros((len(constraints.target), len(constraints.centre)))
    potentials[constraints.is_open] = -net_prices(barrier.prices) @ constraints.rows
    plan = Plan(problem, constraints, max(problem.epsilon, spread / 16), potentials)
    yield from _follow(Newton(plan, barrier), problem.epsilon, spread, mu, COLD_STEPS)


def warm_iterates(
    problem: Problem, constraints: Constraints, multipliers: FloatArray
) -> Iterator[Iterate]:
    """Start from the multipliers of the same problem at another parity value."""
    if multipliers.shape != (len(problem.target), 1 + len(constraints.pairs)):
        return
    mu = 0.01 / constraints.row_count
    potentials, barrier = resumed(multipliers / problem.epsilon, constraints, mu)
    newton = Newton(Plan(problem, constraints, problem.epsilon, potentials), barrier)
    # A large residual or a short step shows a start so far off that cooling takes fewer steps.
    if newton.residual < 0.2:
        iterates = _follow(newton, problem.epsilon, 0.0, mu, WARM_STEPS)
        yield from takewhile(lambda _: newton.length > 0.2, iterates)


def _follow(
    newton: Newton, epsilon: float, spread: float, mu: float, steps: int
) -> Iterator[Iterate]:
    plan, constraints = newton.plan, newton.barrier.constraints
    rows = constraints.row_count
    # The barrier adds about ε · μ · rows to the objective.
    final_mu = 1e-8 / rows / max(1, epsilon)
    # Parity makes the path bend more, so it is followed in smaller stages.
    factor = 0.65 if len(constraints.centre) > 1 else 0.4
    for _ in range(steps):
        # An imbalance left at one ε takes ever longer steps to mend at the next.
        tolerance = min(0.2, 30 * plan.epsilon / max(spread, plan.epsilon))
        if plan.epsilon > epsilon and newton.residual < tolerance and newton.worst_residual < 2:
            stages = max(1, ceil(log(epsilon / plan.epsilon, factor)))
            newton.cool(epsilon * (plan.epsilon / epsilon) ** (1 - 1 / stages))
        arrived = plan.epsilon == epsilon
        if newton.length > 0.4:
            aim = max(0.015 * newton.barrier.complementarity(), 0.06 * newton.residual / rows)
            mu = max(min(mu, aim), final_mu if arrived else 0.05 * tolerance / rows)
        newton.step(mu)
        feasible = newton.residual < 1e-9 and newton.worst_residual < 5e-8
        converged = arrived and feasible and newton.barrier.complementarity() < 3 * final_mu
        prices = net_prices(newton.barrier.prices)
        yield Iterate(
            plan.weights, plan.potentials, constraints, prices, newton.residual, converged
        )
