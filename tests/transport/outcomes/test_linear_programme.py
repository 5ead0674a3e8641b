"""A policy's optimum, against HiGHS on the whole linear programme."""

from itertools import permutations

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from evenhand.fitting.policies.estimates import Estimator
from evenhand.fitting.policies.solving import Promise, find_rule
from evenhand.transport.outcomes.problem import OutcomeProblem

RECORDS = 1500
PROMISES = [("min_ratio", 0.8), ("min_ratio", 0.95), ("max_tv", 0.04), ("total", None)]


def generated(seed, only_up):
    random = np.random.default_rng(seed)
    groups, cut_offs = [2, 3, 5][seed % 3], [[0.0], [-0.6, 0.0, 0.7]][seed % 2]
    traits = random.normal(size=(RECORDS, 3))
    chances = np.exp(
        traits @ random.normal(size=(3, groups))
        + np.outer(traits[:, 0], np.linspace(-2, 2, groups))
    )
    chances /= chances.sum(axis=1, keepdims=True)
    weights = random.uniform(0.5, 1.5, RECORDS)
    weights /= weights.sum()
    margins = traits[:, 0] + random.normal(size=RECORDS) - np.array(cut_offs)[:, None]
    densities = np.vstack([(chances / (weights @ chances)).T, np.ones(RECORDS)])
    return OutcomeProblem(
        margins, densities, weights, (margins >= 0).sum(axis=0) if only_up else None
    )


def least_cost(problem, kind, value, shares):
    """The variables are each record's chance of passing each cut-off."""
    cut_offs, before = len(problem.margins), problem.margins >= 0
    ratio, allowance = value if kind == "min_ratio" else 1, value if kind == "max_tv" else 0
    weighted = problem.densities[:-1] * problem.weights
    parity = [ratio * weighted[s] - weighted[t] for s, t in permutations(range(len(weighted)), 2)]
    each = sparse.eye_array(cut_offs)
    nested = sparse.kron(np.diff(np.eye(cut_offs), axis=0), sparse.eye_array(RECORDS))
    gains = (problem.margins * problem.weights).ravel()
    found = linprog(
        -gains * RECORDS,
        A_ub=sparse.vstack([sparse.kron(each, np.array(parity) * RECORDS), nested]),
        b_ub=np.concatenate(
            [np.full(cut_offs * len(parity), allowance * RECORDS), np.zeros(nested.shape[0])]
        ),
        A_eq=None if shares is None else sparse.kron(each, problem.weights[None] * RECORDS),
        b_eq=None if shares is None else shares * RECORDS,
        bounds=np.column_stack(
            [before.ravel() * (problem.floors is not None), np.ones(before.size)]
        ),
    )
    assert found.status == 0
    return gains @ (before.ravel() - found.x)


@pytest.mark.parametrize("extra", ["", "up", "share"])
@pytest.mark.parametrize("seed", range(12))
def test_the_cost_is_the_optimum_up_to_whole_records(seed, extra):
    problem, (kind, value) = generated(seed, extra == "up"), PROMISES[seed // 3]
    before = problem.margins >= 0
    shares = before @ problem.weights if extra == "share" else None
    rule = find_rule(
        Estimator(problem, None), Promise(kind, value, 0.5, shares), np.zeros(len(before))
    )

    gains = np.vstack(
        [np.zeros(RECORDS), np.cumsum(problem.margins + rule.theta @ problem.densities, axis=0)]
    )
    if extra == "up":
        gains[np.arange(len(gains))[:, None] < before.sum(axis=0)] = -np.inf
    passing = gains.argmax(axis=0) > np.arange(len(before))[:, None]
    rates = (passing * problem.weights) @ problem.densities[:-1].T
    if kind == "min_ratio":
        assert (rates.min(axis=1) >= value * rates.max(axis=1)).all()
    else:
        assert np.ptp(rates, axis=1).max() <= (value or 0.005)
    if shares is not None:
        assert passing @ problem.weights == pytest.approx(shares, abs=0.005)
    cost = ((before * 1.0 - passing) * problem.margins).sum(axis=0) @ problem.weights
    optimum = least_cost(problem, kind, value, shares)
    assert optimum > 0.005
    assert cost == pytest.approx(optimum, rel=0.03)
