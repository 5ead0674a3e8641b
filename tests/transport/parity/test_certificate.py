"""The certificate trusts neither the weights nor the multipliers."""

import subprocess
import sys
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


def test_checking_a_plan_does_not_load_the_solver():
    code = "import sys, evenhand.transport; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.linalg", "evenhand.transport.solve"} & set(loaded)
