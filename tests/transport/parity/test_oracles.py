"""Both methods reach the optimum that independent solvers find."""

import warnings
from dataclasses import replace
from itertools import permutations

import cvxpy as cp
import numpy as np
import pytest

from evenhand.transport import Parity
from evenhand.transport.parity import interior_point, newton
from tests.transport.checks import solved
from tests.transport.generate import tame

with warnings.catch_warnings():
    # POT's docstrings hold invalid escapes, which Python reports when it compiles them.
    warnings.filterwarnings("ignore", "invalid escape sequence")
    import ot

PARITIES = [
    Parity("none"),
    Parity("total"),
    Parity("theta", 0.01),
    Parity("theta", np.array([0, 0.02, 0.001, 0, 1, 0.01, 0.005])),
    Parity("min_ratio", 0.8),
    Parity("max_tv", 0.05),
]


@pytest.fixture(params=["newton", "interior_point"], autouse=True)
def one_method_alone(request, monkeypatch):
    """Otherwise the fallback would hide a fault in the fast method, and never be run itself."""
    if request.param == "newton":
        monkeypatch.setattr(interior_point, "MOST_STEPS", 0)
    else:
        monkeypatch.setattr(newton, "MOST_STEPS", 0)


def conic_optimum(problem):
    plan = cp.Variable(problem.cost.shape, nonneg=True)
    rules = [plan.sum(axis=1) == problem.source, plan.sum(axis=0) == problem.target]
    kind, value = problem.parity.kind, problem.parity.value
    for family in problem.families:
        landed = [(group / problem.source) @ plan for group in family]
        if kind == "total":
            rules += [other == landed[0] for other in landed[1:]]
        for one, other in permutations(landed, 2):
            if kind == "theta":
                rules.append(one - other <= value)
            elif kind == "min_ratio":
                rules.append(value * one <= other)
            elif kind == "max_tv":
                rules.append(cp.norm1(one - other) <= 2 * value)
    entropy = -cp.sum(cp.entr(plan)) - 1
    objective = cp.sum(cp.multiply(problem.cost, plan)) + problem.epsilon * entropy
    return cp.Problem(cp.Minimize(objective), rules).solve(solver=cp.CLARABEL), plan.value


@pytest.mark.parametrize("parity", PARITIES, ids=lambda parity: parity.kind)
@pytest.mark.parametrize(("groups", "families"), [(2, 1), (4, 1), (3, 2)])
def test_the_optimum_is_clarabels(parity, groups, families):
    problem = tame(groups, parity, groups=groups, families=families)
    objective, plan = conic_optimum(problem)
    solution, certificate = solved(problem)
    assert certificate.objective == pytest.approx(objective, abs=1e-6)
    assert problem.source[:, None] * solution.weights.toarray() == pytest.approx(plan, abs=1e-4)


@pytest.mark.parametrize(("n", "m"), [(12, 30), (200, 170), (40, 40)])
def test_unconstrained_transport_is_sinkhorns(n, m):
    problem = tame(n, Parity("none"), n=n, m=m)
    if n == m:  # onto itself, which takes the symmetric Sinkhorn iteration
        apart = np.abs(np.arange(n)[:, None] - np.arange(n)) / n
        problem = replace(problem, target=problem.source, cost=apart)
        assert solved(problem)[0].iterations == 1
    plan = ot.sinkhorn(
        problem.source,
        problem.target,
        problem.cost,
        problem.epsilon,
        stopThr=1e-12,
        numItermax=9999,
    )
    solution, certificate = solved(problem)
    assert np.abs(problem.source[:, None] * solution.weights.toarray() - plan).sum() < 1e-6
    assert certificate.cost == pytest.approx((plan * problem.cost).sum(), abs=1e-7)


@pytest.mark.parametrize("parity", PARITIES[1:3] + PARITIES[4:], ids=lambda parity: parity.kind)
def test_a_problem_large_enough_for_conjugate_gradients_closes_its_gap(parity):
    _, certificate = solved(tame(1, parity, n=220, m=90, epsilon=0.01))
    assert certificate.duality_gap < 1e-7
