"""Plans that keep order, against the linear programme written out on the plan itself."""

from dataclasses import replace
from itertools import permutations

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse import csr_array

from evenhand.transport import Parity, Problem
from evenhand.transport.parity.certificate import CellOrder, certify_in_order
from evenhand.transport.parity.ordered import solve_in_order
from evenhand.transport.solve import solve
from tests.transport.checks import TOLERANCE, check_promise
from tests.transport.generate import KINDS, random_parity, shares


def along_a_line(seed, kind, n, m, *, orders=1):
    """The cells are listed in no order."""
    rng = np.random.default_rng(seed)
    order = CellOrder(rng.random(n), rng.random(m))
    slopes = rng.normal(0, 2, (rng.integers(2, 5), 1))
    family = shares(
        10 ** rng.uniform(-orders, 0, (len(slopes), n)) * np.exp(slopes * order.sources)
    )
    problem = Problem(
        source=shares(rng.random(len(family)) + 0.1) @ family,
        target=shares(10 ** rng.uniform(-orders, 0, m)),
        cost=np.abs(order.sources[:, None] - order.targets),
        epsilon=0.01,
        families=(family,),
        parity=random_parity(rng, kind, m),
    )
    return problem, order


def least_cost(problem, order):
    weights = cp.Variable(problem.cost.shape, nonneg=True)
    below = cp.cumsum(weights[np.argsort(order.sources)][:, np.argsort(order.targets)], axis=1)
    rules = [
        weights.sum(axis=1) == 1,
        problem.source @ weights == problem.target,
        below[1:] <= below[:-1],
    ]
    kind, value = problem.parity.kind, problem.parity.value
    for one, other in permutations([group @ weights for group in problem.families[0]], 2):
        if kind in ("total", "theta"):
            rules.append(one - other <= (0 if value is None else value))
        elif kind == "min_ratio":
            rules.append(value * one <= other)
        elif kind == "max_tv":
            rules.append(cp.norm1(one - other) <= 2 * value)
    cost = cp.sum(cp.multiply(problem.source[:, None] * problem.cost, weights))
    return cp.Problem(cp.Minimize(cost), rules).solve(solver=cp.CLARABEL)


def checked_cost(problem, order):
    weights = solve_in_order(problem, order)[0].weights.toarray()
    in_order = weights[np.argsort(order.sources)][:, np.argsort(order.targets)]
    assert np.diff(in_order.cumsum(axis=1), axis=0).max(initial=0) <= TOLERANCE
    assert np.abs(weights.sum(axis=1) - 1).max() <= TOLERANCE
    assert np.abs(problem.source @ weights - problem.target).sum() <= TOLERANCE
    check_promise(problem.parity, problem.families[0] @ weights)
    return problem.source @ (weights * problem.cost).sum(axis=1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_the_cost_is_the_least(kind, seed):
    problem, order = along_a_line(seed, kind, 6 + 3 * seed, 14 - 2 * seed)
    assert checked_cost(problem, order) == pytest.approx(least_cost(problem, order), abs=1e-6)


def test_so_it_is_at_fifty_cells():
    problem, order = along_a_line(0, "none", 50, 50)
    problem = replace(problem, parity=Parity("min_ratio", 0.8))
    assert checked_cost(problem, order) == pytest.approx(least_cost(problem, order), abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_bands_and_lopsided_masses_keep_the_order_and_the_promise_in_every_cell(kind):
    assert checked_cost(*along_a_line(1, kind, 150, 90)) > 0
    for seed in range(6):
        assert checked_cost(*along_a_line(seed, kind, 1 + 4 * seed, 12, orders=6)) > 0


def test_the_certificate_fails_a_reversal_and_shows_a_needless_cost():
    problem, order = along_a_line(2, "total", 8, 8)
    best, certificate = solve_in_order(problem, order)
    assert certificate.duality_gap < 1e-8
    free = certify_in_order(problem, order, solve(problem)[0].weights, best.multipliers)
    assert not free.holds
    assert free.order_violation > 0.05
    problem = replace(problem, parity=Parity("min_ratio", 0.5))
    best, certificate = solve_in_order(problem, order)
    lottery = csr_array(np.tile(problem.target, (8, 1)))
    costly = certify_in_order(problem, order, lottery, best.multipliers)
    assert costly.duality_gap == pytest.approx(costly.cost - certificate.cost)
    assert costly.duality_gap > 0.01
