"""What a solution must satisfy, measured on the dense plan without the product's certificate."""

import numpy as np

from evenhand.transport.solve import solve

# What docs/solver.md promises, stated here so that loosening the product's own fails a test.
TOLERANCE = 1e-8


def solved(problem, **options):
    """Solve, and check the promise cell by cell as a user would read it."""
    cost = problem.cost.copy()
    solution, certificate = solve(problem, **options)
    weights = solution.weights.toarray()
    assert np.array_equal(problem.cost, cost)
    assert certificate.holds
    assert certificate.duality_gap <= 1e-6 * (problem.epsilon + cost.max())
    assert solution.weights.has_canonical_format
    assert (solution.weights.data > 0).all()
    assert np.abs(weights.sum(axis=1) - 1).max() < 1e-12
    assert np.abs(problem.source @ weights - problem.target).sum() <= TOLERANCE
    assert not weights[:, problem.target == 0].any()
    for family in problem.families:
        check_promise(problem.parity, family @ weights)
    return solution, certificate


def check_promise(parity, landed):
    most, least = landed.max(axis=0), landed.min(axis=0)
    tv = np.abs(landed[:, None] - landed[None]).sum(axis=2).max() / 2
    if parity.kind == "total":
        assert tv <= TOLERANCE
        assert (least >= (1 - 1e-6) * most).all()
    elif parity.kind == "theta":
        assert (most - least <= parity.value + TOLERANCE).all()
    elif parity.kind == "min_ratio":
        assert (least >= (parity.value - 1e-6) * most).all()
    elif parity.kind == "max_tv":
        assert tv <= parity.value + TOLERANCE
