"""The bare problem against CVXPY and POT, and on feasible sets with no interior."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import ot
import pytest

from evenhand.errors import NumericalError
from evenhand.transport import CouplingProblem, block_ascent
from evenhand.transport.couple import solve_coupling
from tests.transport.couplings import MIXES, OPTIONS, awkward, roomy

both_methods = pytest.mark.parametrize("method", ["newton", "dykstra"])


def coupled(problem, method):
    """Solve, and check each constraint on the dense plan without the product's certificate."""
    sparse, certificate = solve_coupling(problem, method=method)
    plan, slack = sparse.toarray(), 1e-8 * problem.moved()
    assert certificate.holds
    assert (sparse.data > 0).all()
    assert abs(plan.sum() - problem.moved()) <= slack
    assert (plan.sum(axis=1) <= problem.source + slack).all()
    assert (plan.sum(axis=0) <= problem.target + slack).all()
    if problem.capacity is not None:
        assert (plan <= problem.capacity).all()
    if problem.v is not None:
        assert (np.abs(problem.v @ plan) <= problem.theta + slack * np.abs(problem.v).max()).all()
    return plan, certificate


def by_clarabel(problem):
    plan = cp.Variable(problem.cost.shape, nonneg=True)
    rows, columns = cp.sum(plan, axis=1), cp.sum(plan, axis=0)
    rules = [rows == problem.source, columns == problem.target]
    if problem.mass is not None:
        rules = [rows <= problem.source, columns <= problem.target, cp.sum(plan) == problem.mass]
    if problem.v is not None:
        rules.append(cp.abs(problem.v @ plan) <= problem.theta)
    if problem.capacity is not None:
        rules.append(plan <= np.minimum(problem.capacity, problem.moved()))
    terms = cp.multiply(problem.cost, plan) - problem.epsilon * (cp.entr(plan) + plan)
    objective = cp.Problem(cp.Minimize(cp.sum(terms)), rules).solve(cp.CLARABEL)
    return plan.value, objective


@both_methods
@pytest.mark.parametrize("mix", MIXES, ids="+".join)
@pytest.mark.parametrize(("n", "m"), [(8, 6), (4, 9), (15, 3)])
def test_agrees_with_clarabel(method, mix, n, m):
    problem = roomy(n, mix, n=n, m=m)
    plan, certificate = coupled(problem, method)
    expected, objective = by_clarabel(problem)
    assert certificate.objective == pytest.approx(objective, abs=1e-6)
    assert plan == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("option", OPTIONS)
def test_each_generated_constraint_binds(option):
    problem = roomy(8, OPTIONS)
    looser = {"v": {"v": None, "theta": None}, "capacity": {"capacity": None}}
    looser["mass"] = {"source": 9 * problem.source, "target": 9 * problem.target}
    relaxed = replace(problem, **looser[option])
    assert solve_coupling(relaxed)[1].objective < solve_coupling(problem)[1].objective - 1e-3


@both_methods
@pytest.mark.parametrize("share", [0.2, 0.8, 1.0])
def test_partial_transport_agrees_with_pot(method, share):
    problem = roomy(2, ("mass",), epsilon=0.2)
    problem = replace(problem, mass=share * problem.source.sum())
    expected = ot.partial.entropic_partial_wasserstein(
        problem.source, problem.target, problem.cost, 0.2, problem.mass, numItermax=3000
    )
    assert coupled(problem, method)[0] == pytest.approx(expected, abs=1e-6)


@both_methods
@pytest.mark.parametrize(
    ("constraints", "only_plan"),
    [
        ({"capacity": np.triu(np.full((4, 4), np.inf))}, np.eye(4)),
        ({"capacity": np.full((4, 4), 0.25)}, np.full((4, 4), 0.25)),
        ({"capacity": np.eye(4) / 2, "mass": 2.0}, np.eye(4) / 2),
        ({"v": np.arange(4.0), "theta": np.arange(4.0)}, np.eye(4)),
    ],
)
def test_constraints_that_leave_one_plan(method, constraints, only_plan):
    cost = np.random.default_rng(0).random((4, 4))
    problem = CouplingProblem(np.ones(4), np.ones(4), cost, 0.05, **constraints)
    assert coupled(problem, method)[0] == pytest.approx(only_plan, abs=1e-7)


@pytest.mark.parametrize("seed", [*range(60), 193, 283, 319, 479, 991, 1362])
def test_awkward_problems(seed):
    coupled(awkward(seed), "newton")


@both_methods
@pytest.mark.parametrize("total", [1e-9, 1e9])
def test_the_plan_scales_with_the_masses(method, total):
    expected, _ = coupled(roomy(1, OPTIONS, total=1.0), method)
    plan, _ = coupled(roomy(1, OPTIONS, total=total), method)
    assert plan / total == pytest.approx(expected, abs=1e-7)


@both_methods
def test_totals_that_differ_by_rounding_are_equal(method):
    problem = roomy(0, ("v",))
    coupled(replace(problem, target=problem.target * (1 + 9e-10)), method)
    coupled(replace(problem, mass=problem.moved() * (1 + 9e-10)), method)


@both_methods
def test_no_mass_gives_the_empty_plan(method):
    assert not coupled(replace(roomy(0, OPTIONS), mass=0.0), method)[0].any()


@both_methods
def test_an_error_raised_by_progress_cancels(method):
    with pytest.raises(ZeroDivisionError):
        solve_coupling(roomy(0, OPTIONS), method=method, progress=lambda _: 1 / 0)


@both_methods
def test_costs_beyond_floating_point_are_refused(method):
    with pytest.raises(NumericalError, match="epsilon"):
        solve_coupling(roomy(0, OPTIONS, epsilon=1e-310), method=method)


def test_running_out_of_sweeps_recommends_newton(monkeypatch):
    monkeypatch.setattr(block_ascent, "MOST_SWEEPS", 3)
    with pytest.raises(NumericalError, match="Use the `newton` solver"):
        solve_coupling(roomy(0, OPTIONS), method="dykstra")
