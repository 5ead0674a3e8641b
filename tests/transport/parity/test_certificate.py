"""The certificate trusts neither the weights nor the multipliers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from evenhand.errors import InvalidInputError
from evenhand.transport import Parity, Problem, certify
from evenhand.transport.solve import solve
from tests.transport.generate import tame

PROMISES = [
    Parity("total"),
    Parity("theta", 0.01),
    Parity("min_ratio", 0.8),
    Parity("max_tv", 0.05),
]


@pytest.fixture(params=PROMISES, ids=lambda parity: parity.kind, scope="module")
def case(request):
    problem = tame(3, request.param, families=2)
    return problem, *solve(problem)


def test_it_is_what_solve_reported(case):
    problem, solution, certificate = case
    assert certify(problem, solution.weights, solution.multipliers) == certificate


def test_it_rejects_weight_moved_within_a_row(case):
    problem, solution, _ = case
    weights = solution.weights.toarray()
    heaviest = weights[0].argmax()
    weights[0, [heaviest, heaviest - 1]] += -1e-6, 1e-6
    certificate = certify(problem, csr_array(weights), solution.multipliers)
    assert certificate.marginal_error == pytest.approx(2e-6 * problem.source[0], rel=0.05)
    assert not certificate.holds


def test_it_rejects_rows_that_do_not_sum_to_one(case):
    problem, solution, _ = case
    scale = np.ones(len(problem.source))
    scale[:2] += 0.01 * problem.source[1], -0.01 * problem.source[0]
    certificate = certify(problem, csr_array(np.outer(scale, problem.target)), solution.multipliers)
    assert certificate.marginal_error > 1e-5


@pytest.mark.parametrize("parity", [Parity("none"), Parity("theta", 1.0)], ids=["none", "theta"])
def test_a_row_that_only_a_group_is_heavy_in_must_sum_to_one(parity):
    """The source's rows and the columns are off by only 1e-10."""
    source, half = np.array([1 - 1e-6, 1e-6]), np.full(2, 0.5)
    families = (np.array([source, source]), np.array([source, half]))
    problem = Problem(source, half, np.zeros((2, 2)), 0.1, families, parity)
    weights = csr_array(np.outer([1, 1 + 1e-4], half))
    certificate = certify(problem, weights, np.zeros((2, 1 if parity.kind == "none" else 5)))
    assert certificate.marginal_error == pytest.approx(0.5e-4, rel=1e-9)
    assert certificate.parity_violation == 0
    assert not certificate.holds


def certified_as(parity, order):
    """A plan whose two groups land on (0.5, 0.3, 0.2) and (0.2, 0.4, 0.4)."""
    landed, half = np.array([[0.5, 0.3, 0.2], [0.2, 0.4, 0.4]]), np.full(2, 0.5)
    problem = Problem(half, half @ landed, np.zeros((2, 3)), 0.1, (np.eye(2)[order],), parity)
    return certify(problem, csr_array(landed), np.zeros((3, 3)))


either_order = pytest.mark.parametrize("order", [[0, 1], [1, 0]], ids=["forward", "reversed"])


@either_order
@pytest.mark.parametrize(
    ("kind", "met", "missed"),
    [("max_tv", 0.3, 0.3 - 2e-8), ("theta", 0.3, 0.3 - 2e-8), ("min_ratio", 0.4, 0.4 + 4e-8)],
)
def test_a_promise_holds_up_to_its_bound_and_no_further(kind, met, missed, order):
    assert certified_as(Parity(kind, met), order).holds
    certificate = certified_as(Parity(kind, missed), order)
    assert certificate.marginal_error < 1e-15
    assert certificate.parity_violation == pytest.approx(2e-8, abs=1e-15)
    assert not certificate.holds


@either_order
@pytest.mark.parametrize(
    ("parity", "excess"),
    [
        (Parity("total"), 0.3 + 0.1 + 0.2),
        (Parity("max_tv", 0.1), 0.3 - 0.1),
        (Parity("theta", 0.15), 0.15 + 0.05),
        (Parity("theta", np.array([0.4, 0.05, 0.1])), 0.05 + 0.1),
        (Parity("min_ratio", 0.8), 0.2 + 0.02 + 0.12),
    ],
    ids=["total", "max_tv", "theta", "theta_by_cell", "min_ratio"],
)
def test_the_violation_is_the_excess_summed_over_cells(parity, excess, order):
    assert certified_as(parity, order).parity_violation == pytest.approx(excess, abs=1e-15)


def test_it_rejects_a_plan_that_ignores_the_second_family(case):
    problem, solution, _ = case
    partial, _ = solve(replace(problem, families=problem.families[:1]))
    certificate = certify(problem, partial.weights, solution.multipliers)
    assert certificate.marginal_error <= 1e-8
    assert certificate.parity_violation > 1e-3
    assert not certificate.holds


@pytest.mark.parametrize("value", [-1e-30, np.nan, np.inf, 1e308])
def test_it_rejects_an_impossible_weight(case, value):
    problem, solution, _ = case
    weights = solution.weights.copy()
    weights.data[weights.data.argmin()] = value
    assert not certify(problem, weights, solution.multipliers).holds


def test_it_rejects_multipliers_that_are_not_numbers(case):
    problem, solution, _ = case
    assert not certify(problem, solution.weights, solution.multipliers * np.nan).holds


def test_it_refuses_the_wrong_shapes(case):
    problem, solution, _ = case
    with pytest.raises(InvalidInputError, match="multipliers"):
        certify(problem, solution.weights, solution.multipliers[:, 1:])
    with pytest.raises(InvalidInputError, match="weights"):
        certify(problem, solution.weights[1:], solution.multipliers)


def test_no_multipliers_make_a_poor_plan_look_good(case):
    problem, solution, best = case
    product = csr_array(np.tile(problem.target, (len(problem.source), 1)))
    rng = np.random.default_rng(0)
    for size in np.logspace(-5, 0, 30):
        noise = size * rng.normal(-1, 1, solution.multipliers.shape)
        certificate = certify(problem, product, solution.multipliers + noise)
        assert certificate.holds
        assert certificate.duality_gap >= certificate.objective - best.objective - 1e-8


def test_the_stored_layout_of_the_multipliers():
    """Two groups, each in its own cell, stay put as far as theta lets them: solved by hand."""
    half, epsilon = np.array([0.5, 0.5]), 0.1
    problem = Problem(half, half, 1 - np.eye(2), epsilon, (np.eye(2),), Parity("theta", 0.2))
    weights = csr_array(np.array([[0.6, 0.4], [0.4, 0.6]]))
    multiplier = (1 - epsilon * np.log(0.6 / 0.4)) / 4
    multipliers = np.array([[0, multiplier, 0], [0, 0, multiplier]])
    assert certify(problem, weights, multipliers).duality_gap < 1e-14
    assert certify(problem, weights, multipliers[::-1]).duality_gap > 0.1
