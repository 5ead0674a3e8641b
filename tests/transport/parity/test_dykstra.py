"""Dykstra's algorithm reaches the plan that Newton's does, or says that it cannot."""

from dataclasses import replace
from itertools import pairwise
from time import monotonic

import numpy as np
import pytest

from evenhand.errors import NumericalError
from evenhand.transport import Parity, Problem, block_ascent
from evenhand.transport.solve import solve
from tests.transport.checks import solved
from tests.transport.generate import distances, shares, surveyed, tame

PROMISES = [
    Parity("none"),
    Parity("total"),
    Parity("theta", 0.0),
    Parity("theta", 0.01),
    Parity("theta", np.array([0, 0.02, 0, 1e-3, 1, 0.01, 0])),
    Parity("min_ratio", 0.8),
    Parity("max_tv", 0.05),
]


def agrees_with_newton(problem):
    solution, certificate = solved(problem, method="dykstra")
    expected, reference = solve(problem)
    assert certificate.objective == pytest.approx(reference.objective, abs=1e-6)
    assert solution.multipliers.shape == expected.multipliers.shape
    assert problem.source @ abs(solution.weights - expected.weights).sum(axis=1) < 1e-3


@pytest.mark.parametrize("parity", PROMISES, ids=lambda parity: parity.kind)
@pytest.mark.parametrize(("groups", "families"), [(2, 1), (4, 1), (2, 5)])
def test_every_promise(parity, groups, families):
    agrees_with_newton(tame(1, parity, n=14, groups=groups, families=families))


@pytest.mark.parametrize("kind", ["none", "total", "theta"])
@pytest.mark.parametrize("seed", range(3))
def test_counts_with_empty_cells(seed, kind):
    agrees_with_newton(surveyed(seed, kind, side=5))


@pytest.mark.parametrize("theta", [0.0, 1e-3])
def test_costs_at_which_the_kernel_underflows(theta):
    scores = np.arange(30.0)[:, None]
    groups = shares(np.exp(-(((scores.T - [[12], [18]]) / 6) ** 2)))
    cost = distances(scores, scores)
    assert np.exp(-cost.max() / 0.01) == 0
    source = groups.mean(axis=0)
    agrees_with_newton(Problem(source, source, cost, 0.01, (groups,), Parity("theta", theta)))


@pytest.mark.parametrize(
    ("parity", "groups"), [(Parity("min_ratio", 0.99999), 2), (Parity("theta", 1e-6), 3)]
)
def test_narrow_promises_take_few_sweeps(monkeypatch, parity, groups):
    monkeypatch.setattr(block_ascent, "MOST_SWEEPS", 2000)
    agrees_with_newton(tame(1, parity, n=14, groups=groups, epsilon=0.02))


def test_it_stands_without_the_newton_solver(monkeypatch):
    for name in ("epsilon_scaling_iterates", "warm_start_iterates", "interior_point_iterates"):
        monkeypatch.delattr(f"evenhand.transport.solve.{name}")
    solved(tame(0, Parity("total")), method="dykstra")


def test_running_out_of_work_recommends_newton(monkeypatch):
    monkeypatch.setattr(block_ascent, "MOST_SWEEPS", 5)
    with pytest.raises(NumericalError, match="Use the `newton` solver"):
        solve(tame(0, Parity("total")), method="dykstra")


def test_costs_beyond_floating_point_are_refused(monkeypatch):
    monkeypatch.setattr(block_ascent, "MOST_SWEEPS", 50)
    with pytest.raises(NumericalError):
        solve(replace(tame(0, Parity("total")), epsilon=1e-310), method="dykstra")


def test_progress_is_sparing():
    times = []
    problem = tame(0, Parity("min_ratio", 0.8), epsilon=0.005)
    solution, _ = solve(problem, method="dykstra", progress=lambda _: times.append(monotonic()))
    assert 0 < len(times) < solution.iterations
    assert all(later - earlier >= 0.05 for earlier, later in pairwise(times))


def test_an_error_raised_by_progress_cancels():
    with pytest.raises(ZeroDivisionError):
        solve(tame(0, Parity("total")), method="dykstra", progress=lambda _: 1 / 0)
