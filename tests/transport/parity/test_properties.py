"""Awkward problems are solved and keep their promise."""

from dataclasses import replace

import numpy as np
import pytest

from evenhand.errors import NumericalError
from evenhand.transport import Parity, Problem
from evenhand.transport.solve import solve
from tests.transport.checks import solved
from tests.transport.generate import KINDS, distances, lopsided, shares, surveyed, tame

PARITIES = [
    Parity("none"),
    Parity("total"),
    Parity("theta", 0.01),
    Parity("min_ratio", 0.8),
    Parity("max_tv", 0.05),
]
every_parity = pytest.mark.parametrize("parity", PARITIES, ids=KINDS)
every_kind = pytest.mark.parametrize("kind", KINDS)


@every_kind
@pytest.mark.parametrize("seed", range(16))
def test_sampled_counts_with_empty_cells(seed, kind):
    solved(surveyed(seed, kind))


@every_kind
@pytest.mark.parametrize("seed", range(16))
def test_masses_over_twelve_orders_on_unequal_supports(seed, kind):
    solved(lopsided(seed, kind))


@every_kind
@pytest.mark.parametrize("seed", range(4))
def test_a_source_unrelated_to_the_groups(seed, kind):
    solved(lopsided(seed, kind, orders=5, mixture=False))


@every_parity
@pytest.mark.parametrize("groups", [*range(2, 9), 16])
def test_any_number_of_groups(groups, parity):
    solved(tame(groups, parity, n=20, m=12, groups=groups))


@every_parity
@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 5), (5, 1)])
def test_one_cell_leaves_only_the_product_plan(n, m, parity):
    problem = tame(0, parity, n=n, m=m)
    solution, _ = solved(problem)
    assert solution.weights.toarray() == pytest.approx(np.tile(problem.target, (n, 1)), abs=1e-8)


@every_parity
def test_identical_groups_cost_nothing_extra(parity):
    problem = tame(0, parity)
    problem = replace(problem, families=(problem.families[0][[0, 0, 0]],))
    _, free = solved(replace(problem, parity=Parity("none")))
    assert solved(problem)[1].objective == pytest.approx(free.objective, abs=1e-7)


@every_parity
def test_implied_constraints_change_nothing(parity):
    problem = tame(0, parity)
    (family,) = problem.families
    padded = replace(problem, families=(np.vstack([family, family.mean(axis=0)]), family))
    assert solved(padded)[1].objective == pytest.approx(solved(problem)[1].objective, abs=1e-7)


@every_parity
@pytest.mark.parametrize("blend", [1e-3, 1e-6, 1e-8, 1e-9, 1e-12])
def test_two_nearly_equal_families(blend, parity):
    problem = tame(0, parity, n=20, families=2)
    given, other = problem.families
    solved(replace(problem, families=(given, (1 - blend) * given + blend * other)))


@every_parity
def test_groups_that_share_no_cell(parity):
    family = shares(np.kron(np.eye(3), np.ones(3)))
    solved(replace(tame(0, parity), families=(family,)))


@every_parity
def test_a_cell_where_no_group_lives(parity):
    """Far from the rest, so that the groups' shares there are far below its mass."""
    cells = np.array([[0.0], [0.1], [0.2], [5.0]])
    family = np.array([[0.6, 0.3, 0.1, 0], [0.2, 0.3, 0.5, 0]])
    source = np.array([0.3, 0.3, 0.3, 0.1])
    solved(Problem(source, source, distances(cells, cells), 0.01, (family,), parity))


@every_parity
def test_a_target_with_vanishing_tails(parity):
    target = shares(np.array([1e-300, 1e-40, 1e-20, 1e-9, 1, 1, 0]))
    solved(replace(tame(0, parity), target=target))


@pytest.mark.parametrize(
    "parity", [Parity("theta", 0.0), Parity("min_ratio", 1.0), Parity("max_tv", 0.0)]
)
def test_a_bound_with_no_room_is_total_repair(parity):
    _, total = solved(tame(0, Parity("total")))
    assert solved(tame(0, parity))[1].objective == pytest.approx(total.objective, abs=1e-8)


@every_parity
@pytest.mark.parametrize("epsilon", [1e6, 1e100])
def test_a_huge_epsilon_gives_the_product_plan(epsilon, parity):
    problem = tame(0, parity, epsilon=epsilon)
    solution, _ = solved(problem)
    assert np.abs(solution.weights.toarray() - problem.target).max() < 1e-5


@every_kind
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("epsilon", "stretch"), [(1e-6, 1), (0.01, 1e5)])
def test_costs_far_above_epsilon(epsilon, stretch, seed, kind):
    problem = surveyed(seed, kind)
    solved(replace(problem, epsilon=epsilon, cost=stretch * problem.cost))


def test_weights_too_small_to_matter_are_not_stored():
    problem = tame(0, Parity("total"), n=100, m=100, groups=2, epsilon=0.003)
    assert solved(problem)[0].weights.nnz < 0.2 * problem.cost.size


@pytest.mark.parametrize(("epsilon", "stretch"), [(1e-310, 1), (0.01, np.inf), (0.01, np.nan)])
def test_a_hopeless_problem_fails_with_advice(epsilon, stretch):
    problem = tame(0, Parity("total"), epsilon=epsilon)
    with pytest.raises(NumericalError, match="Raise epsilon"):
        solve(replace(problem, cost=stretch * problem.cost))
