"""A problem with no plan is refused with its cause."""

import numpy as np
import pytest

from evenhand.errors import InfeasibleError
from evenhand.transport import CouplingProblem
from evenhand.transport.couple import solve_coupling
from evenhand.transport.general.feasibility import check_linear_programme
from evenhand.transport.general.normalised import NormalisedProblem

FREE = np.inf
SIGNS = np.array([1.0, 1.0, -1.0])


def three_by_three(**changes):
    given = {"source": np.ones(3), "target": np.ones(3), "epsilon": 0.05} | changes
    return CouplingProblem(cost=np.random.default_rng(0).random((3, 3)), **given)


def bottleneck(spill):
    """Two rows share one column, and need to spill 1 elsewhere."""
    return np.array([[FREE, spill, 0], [FREE, 0, 0], [FREE, FREE, FREE]])


SIMPLE = [
    ({"target": np.full(3, 2.0)}, "totals 3 and the target 6. Scale .* `mass`"),
    ({"target": np.ones(3) + 1e-8}, "totals 3 and the target 3.00000003"),
    ({"target": np.full(3, 2.0), "mass": 4.0}, "mass 4 is above the source's total of 3"),
    ({"source": np.full(3, 2.0), "mass": 4.0}, "above the target's total"),
    ({"capacity": np.outer([1, 0.25, 1], np.ones(3))}, "row 1 sum to 0.75"),
    ({"capacity": np.outer(np.ones(3), [1, 1, 0])}, "column 2 sum to 0"),
    ({"capacity": np.full((3, 3), 0.1), "mass": 2.0}, "at most 0.9"),
    ({"v": SIGNS, "theta": np.full(3, 0.25)}, "= 1, but theta allows only 0.75"),
]
HIDDEN = [
    ({"capacity": bottleneck(0.0)}, "capacities conflict"),
    ({"capacity": bottleneck(1 - 1e-6)}, "capacities conflict"),
    ({"capacity": bottleneck(0.0), "mass": 2.5}, "capacities conflict .* and the mass"),
    ({"v": np.arange(1.0, 4), "theta": np.array([0.5, 9, 9])}, "^The bounds theta"),
    ({"v": SIGNS, "theta": np.zeros(3), "mass": 2.5}, "^The bounds theta"),
    ({"v": SIGNS, "theta": np.full(3, 0.5), "capacity": 0.1 + np.eye(3)}, "together"),
]


@pytest.mark.parametrize("method", ["newton", "dykstra"])
@pytest.mark.parametrize(("changes", "cause"), SIMPLE + HIDDEN)
def test_the_cause_is_named(method, changes, cause):
    with pytest.raises(InfeasibleError, match=cause):
        solve_coupling(three_by_three(**changes), method=method)


@pytest.mark.parametrize(("changes", "cause"), HIDDEN)
def test_the_linear_programme_finds_the_same_cause(changes, cause):
    with pytest.raises(InfeasibleError, match=cause):
        check_linear_programme(NormalisedProblem(three_by_three(**changes)))


@pytest.mark.parametrize("method", ["newton", "dykstra"])
def test_just_enough_room_is_feasible(method):
    problem = three_by_three(capacity=bottleneck(1.0))
    check_linear_programme(NormalisedProblem(problem))
    plan, _ = solve_coupling(problem, method=method)
    assert plan[0, 1] == pytest.approx(1, abs=1e-7)
