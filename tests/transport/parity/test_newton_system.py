"""The direction solves the system that the module's docstring writes out."""

import numpy as np
import pytest

from evenhand.transport import Parity
from evenhand.transport.parity.constraints import constraints_of
from evenhand.transport.parity.newton_system import (
    Barrier,
    ColumnBlocks,
    Hessian,
    SchurSolver,
    newton_direction,
)
from tests.transport.generate import shares, tame

PARITIES = [
    Parity("total"),
    Parity("theta", np.array([0, 0.02, 0.001, 0, 1, 0.01, 0.005])),
    Parity("min_ratio", 0.8),
    Parity("max_tv", 0.05),
]


@pytest.mark.parametrize("parity", PARITIES, ids=lambda parity: parity.kind)
@pytest.mark.parametrize("groups", [2, 3])
@pytest.mark.parametrize("n", [9, 200], ids=["direct", "conjugate_gradients"])
def test_the_direction_meets_the_linearised_constraints(n, groups, parity):
    problem, rng = tame(0, parity, n=n, groups=groups), np.random.default_rng(0)
    constraints, mu, damping = constraints_of(problem), 0.01, 0.05
    basis, target, has_slack = constraints.basis, problem.target, constraints.has_slack
    weights = shares(rng.uniform(0.2, 1, problem.cost.shape))
    shape = Barrier.centred(constraints, mu).slacks.shape
    barrier = Barrier(constraints, *rng.uniform(0.1, 2, (2, *shape)))
    hessian = Hessian(problem.source, constraints, weights)
    second = hessian.second_moments()
    blocks = ColumnBlocks(second, second[:, 0], np.full(len(target), damping), barrier, mu)
    direction = newton_direction(hessian, blocks, mu, SchurSolver(n), 1e-12)

    log_change = basis @ direction.potentials.T
    log_change -= (weights * log_change).sum(axis=1, keepdims=True)
    plan = problem.source[:, None] * weights * (1 + log_change)
    moments = plan.T @ basis / target[:, None] + damping * direction.potentials
    step = direction.multipliers
    slacks = (mu - barrier.slacks * step) / barrier.multipliers
    values = moments[has_slack] @ constraints.inequalities.T

    assert moments[:, 0] == pytest.approx(1, abs=1e-9)
    assert moments[~has_slack, 1:] == pytest.approx(0, abs=1e-9)
    if parity.kind == "max_tv":
        net = (step[0] - step[1]) / 2
        assert values + slacks[0] - slacks[1] == pytest.approx(0, abs=1e-9)
        assert target @ slacks.mean(axis=0) == pytest.approx(parity.value, abs=1e-9)
        assert np.ptp(step.sum(axis=0), axis=0) == pytest.approx(0, abs=1e-9)
    else:
        net = step[0]
        assert values + slacks[0] - constraints.limits == pytest.approx(0, abs=1e-9)
    implied = -net @ constraints.inequalities
    assert direction.potentials[has_slack, 1:] == pytest.approx(implied[:, 1:], abs=1e-9)
