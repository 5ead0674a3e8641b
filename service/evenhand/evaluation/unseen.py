"""The gap to expect on new people, when the population is only a sample of them."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.errors import quoted
from evenhand.core.features import Levels
from evenhand.core.notices import Notice, notice
from evenhand.core.values import plain
from evenhand.serving.maps import FittedMap, MapProblem

_DRAWS = 200
# In standard deviations: more than 1.96, for the model of the truth is itself only approximate.
_ALLOWANCE = 3
_PEOPLE_PER_CELL = 5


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


def thin_sample_warning(problem: MapProblem) -> list[Notice]:
    """A warning if the smallest group is spread too thin, with a way to coarsen the cells."""
    if problem.sample_sizes is None:
        return []
    cells, smallest = int(problem.distributions.any(axis=0).sum()), problem.sample_sizes.argmin()
    people = problem.sample_sizes[smallest]
    if people >= _PEOPLE_PER_CELL * cells:
        return []
    source = problem.source
    sizes = [len(np.unique(codes)) for codes in source.cells.T]
    place = int(np.argmax(sizes))
    feature, enough = source.features[place], max(int(people / _PEOPLE_PER_CELL), 2)
    mend = f"merge levels of {quoted(feature.name)}"
    if not isinstance(feature, Levels):
        parts = min(max(sizes[place] * enough // cells, 2), 8)
        cuts = np.quantile(
            source.positions[:, place],
            np.arange(1, parts) / parts,
            weights=source.mass,
            method="inverted_cdf",
        )
        edges = ",".join(str(plain(cut)) for cut in np.unique(cuts).tolist())
        mend = f"use wider bins, such as `bins={feature.name}:{edges}`"
    detail = (
        f"There are {cells:,} cells for the {people:,.0f} sampled people of "
        f"{quoted(problem.groups[smallest])}, so the map partly fits noise. Aim for {enough:,} "
        f"cells or fewer: {mend}, or repair fewer features."
    )
    return [notice("too-many-cells-for-sample", detail)]
