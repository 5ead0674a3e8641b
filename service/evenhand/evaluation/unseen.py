"""The gap to expect on new people, when the population is only a sample of them."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.serving.maps import FittedMap

_DRAWS = 200
# In standard deviations: more than 1.96, for the model of the truth is itself only approximate.
_ALLOWANCE = 3


def unseen_gap(
    repair: FittedMap, draw_groups: Callable[[int, np.random.Generator], FloatArray]
) -> dict[str, Any]:
    """The largest TV distance after repair, between the groups' true distributions.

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
    return {"tv": float(np.median(worst)), "tv_interval": [low, min(high, 1.0)]}
