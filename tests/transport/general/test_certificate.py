"""The bare problem's certificate trusts neither the plan nor the dual variables."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from evenhand.errors import InvalidInputError
from evenhand.transport import CouplingPrices, CouplingProblem, certify_coupling
from evenhand.transport.couple import solve_coupling
from tests.transport.couplings import MIXES, roomy

EVEN = CouplingProblem(np.full(2, 0.5), np.full(2, 0.5), np.zeros((2, 2)), 1.0)
PLAN = np.full((2, 2), 0.25)
SWAP = np.array([[1, -1], [-1, 1]])


@pytest.mark.parametrize(
    ("changes", "tampering", "figure", "size"),
    [
        ({}, [[1, -1], [0, 0]], "marginal_error", 2),
        ({}, [[1, 0], [-1, 0]], "marginal_error", 2),
        ({"mass": 1.0}, [[-1, 0], [0, 0]], "marginal_error", 1),
        ({"mass": 1.0}, [[1, 0], [-1, 0]], "marginal_error", 1),
        ({"capacity": PLAN}, SWAP, "marginal_error", 2),
        ({"v": np.array([1.0, -1.0]), "theta": np.zeros(2)}, SWAP, "parity_violation", 4),
    ],
)
def test_a_tampered_plan_fails(changes, tampering, figure, size):
    problem = replace(EVEN, **changes)
    assert certify_coupling(problem, csr_array(PLAN)).holds
    certificate = certify_coupling(problem, csr_array(PLAN + 1e-6 * np.array(tampering)))
    assert not certificate.holds
    assert getattr(certificate, figure) == pytest.approx(size * 1e-6)


@pytest.mark.parametrize("step", [0.3, np.nan, np.inf])
def test_negative_and_undefined_entries_fail(step):
    assert not certify_coupling(EVEN, csr_array(PLAN + step * SWAP)).holds


def test_errors_are_relative_to_a_large_mass():
    problem = replace(EVEN, source=np.full(2, 500.0), target=np.full(2, 500.0))
    plan = csr_array(1000 * PLAN + [[1, 0], [0, 0]])
    assert certify_coupling(problem, plan).marginal_error == pytest.approx(1e-3)


def test_a_feasible_plan_shows_its_distance_from_the_optimum():
    optimal = CouplingPrices(np.zeros(2), np.zeros(2), np.zeros(2), np.log(0.25))
    assert certify_coupling(EVEN, csr_array(PLAN), optimal).duality_gap < 1e-15
    worse = certify_coupling(EVEN, csr_array(np.eye(2) / 2), optimal)
    assert worse.holds
    assert worse.duality_gap == pytest.approx(np.log(2))


@pytest.mark.parametrize("mix", MIXES, ids="+".join)
def test_no_dual_variables_prove_more_than_the_optimum(mix):
    """A bound above the optimum would show as a gap under this plan's true excess."""
    problem, rng = roomy(0, mix, total=1.0), np.random.default_rng(0)
    optimum = solve_coupling(problem)[1].objective
    worst, _ = solve_coupling(replace(problem, cost=-problem.cost))
    for size in np.geomspace(0.01, 3, 40):
        source, target, parity = (size * rng.normal(size=count) for count in (8, 6, 6))
        found = certify_coupling(problem, worst, CouplingPrices(source, target, parity, -0.3))
        assert found.duality_gap >= found.objective - optimum > 0.01


def test_a_plan_of_another_shape_is_refused():
    with pytest.raises(InvalidInputError, match=r"\(3, 3\)"):
        certify_coupling(EVEN, csr_array(np.eye(3)))
