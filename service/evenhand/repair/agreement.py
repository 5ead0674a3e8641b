"""Tables that share a feature must tell the same story about it."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from evenhand.errors import InvalidInputError, quoted
from evenhand.notices import Notice, notice
from evenhand.repair.cells import merge_cells
from evenhand.repair.population import Table

# Offices round and perturb each table on its own.
_ROUNDING_TV = 0.02


def check_agreement(
    tables: Sequence[Table], groups: Sequence[str], sampled: bool, notices: list[Notice]
) -> None:
    largest = 0.0
    for (first, one), (second, other) in combinations(enumerate(tables), 2):
        if not (names := [name for name in one.features if name in other.features]):
            continue
        ours, theirs = one.over(names), other.over(names)
        cells, gaps = merge_cells(
            np.concatenate([ours.cells, theirs.cells]), np.hstack([ours.shares, -theirs.shares])
        )
        apart = np.abs(gaps).sum(axis=1) / 2
        noise = np.sqrt(len(cells) * (1 / ours.counts.sum(axis=1) + 1 / theirs.counts.sum(axis=1)))
        excess = apart - _ROUNDING_TV - (noise / 2 if sampled else 0)
        if excess.max() > 0:
            worst = int(excess.argmax())
            raise InvalidInputError(
                f"Tables {first} and {second} disagree about {', '.join(map(quoted, names))} in "
                f"the group {quoted(groups[worst])}, by a TV distance of {apart[worst]:.2f}. "
                "Check that they are of the same people and year, or leave one out.",
                f"/tables/{second}",
            )
        largest = max(largest, float(apart.max()))
    if largest > 1e-6:
        detail = (
            f"Tables that share a feature disagree by a TV distance of up to {largest:.2g}, "
            "as rounding or sampling can cause. A map cannot match all of them exactly."
        )
        notices.append(notice("tables-disagree-slightly", detail))
