"""The gap to expect on new people, when the population is only a sample of them."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.cells import add_up
from evenhand.core.features import is_unordered
from evenhand.serving.maps import FittedMap, Side

_DRAWS = 200
# In standard deviations: more than 1.96, for the model of the truth is itself only approximate.
_ALLOWANCE = 3


def unseen_gap(
    repair: FittedMap, draw_groups: Callable[[int, np.random.Generator], FloatArray]
) -> dict[str, Any]:
    """The largest TV distance after repair between the groups' true distributions, and the lowest
    ratio at any cut-off.

    `draw_groups` gives possible truths, as (groups, draws, source cells).
    """
    drawn = draw_groups(_DRAWS, np.random.default_rng(0))
    landed = [repair.landing(group) for group in drawn]
    distances, floors = [], []
    for one, other in combinations(range(len(landed)), 2):
        gaps = landed[one] - landed[other]
        distances.append(np.abs(gaps).sum(axis=1) / 2)
        # Every draw's own noise adds to its distance, even if the truth is 0. The gap along one
        # fixed direction does not, and is never more than the distance.
        along = gaps @ np.sign(gaps.mean(axis=0)) / 2
        floors.append(along.mean() - _ALLOWANCE * along.std())
    worst = np.max(distances, axis=0)
    low, high = max(0.0, *map(float, floors)), float(worst.mean() + _ALLOWANCE * worst.std())
    figures = {"tv": float(np.median(worst)), "tv_interval": [low, min(high, 1.0)]}
    return figures | _cut_off_ratio(repair.problem.target, landed)


def _cut_off_ratio(target: Side, landed: Sequence[FloatArray]) -> dict[str, Any]:
    """`landed` is each group's (draws, target cells). A record passes a cut-off if it reaches
    it."""
    lowest, ceiling = [], 1.0
    for place, feature in enumerate(target.features):
        if is_unordered(feature):
            continue
        values, ranks = np.unique(-target.positions[:, place], return_inverse=True)
        reached = np.cumsum(np.bincount(ranks, target.mass)) > 0
        passing = [
            add_up(ranks, shares, len(values)).cumsum(axis=1)[:, reached] + 1e-15
            for shares in landed
        ]
        for one, other in combinations(passing, 2):
            logs = np.log(one / other)
            lowest.append(-np.abs(logs).max(axis=1))
            # The lowest ratio is no higher than the one that is surest to be low.
            surely = np.abs(logs.mean(axis=0)) - _ALLOWANCE * logs.std(axis=0)
            ceiling = min(ceiling, float(np.exp(-surely.max())))
    if not lowest:
        return {"cut_off_ratio": None, "cut_off_ratio_interval": None}
    drawn = np.min(lowest, axis=0)
    ratio, floor = (
        float(np.exp(np.median(drawn))),
        float(np.exp(drawn.mean() - _ALLOWANCE * drawn.std())),
    )
    return {
        "cut_off_ratio": ratio,
        "cut_off_ratio_interval": [min(floor, ratio), max(ceiling, ratio)],
    }
