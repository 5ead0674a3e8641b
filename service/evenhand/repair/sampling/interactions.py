"""What raking cannot see: groups may differ in how two features go together.

A solver given only the raked estimate leans on its being right about that. So for the pairs of
features that differ most between groups, the promise is also imposed on a variant with the same
one-way tables, in which the pair is a little more correlated in some groups and less in others.
"""

from itertools import combinations

import numpy as np

from evenhand.repair.cells import IntArray, add_up
from evenhand.repair.features import is_unordered
from evenhand.repair.gaps import largest_tv, normalised
from evenhand.repair.setting import Setting
from evenhand.transport import FloatArray

_MOST_PAIRS = 3
_TILT = 0.1
_ROUNDS = 40


def interaction_variants(setting: Setting) -> list[FloatArray]:
    source, groups = setting.source, setting.distributions
    margins = [add_up(codes, groups, codes.max() + 1) for codes in source.cells.T]
    ranks = [
        _standard_ranks(codes, source.mass, margin if is_unordered(feature) else None)
        for feature, codes, margin in zip(source.features, source.cells.T, margins, strict=True)
    ]
    gaps = list(map(largest_tv, margins))
    pairs = sorted(combinations(range(len(ranks)), 2), key=lambda p: -gaps[p[0]] * gaps[p[1]])
    tilts = np.linspace(_TILT, -_TILT, len(groups))[:, None]
    variants = []
    for one, other in pairs[:_MOST_PAIRS]:
        shares = groups * np.exp(tilts * (ranks[one] * ranks[other]).clip(-5, 5))
        for _ in range(_ROUNDS):
            for codes, margin in zip(source.cells.T, margins, strict=True):
                held = add_up(codes, shares, margin.shape[1])
                shares *= (margin / held.clip(1e-300))[:, codes]
        variants.append(normalised(shares))
    return variants


def _standard_ranks(codes: IntArray, mass: FloatArray, margin: FloatArray | None) -> FloatArray:
    """Levels with no order of their own are ranked by the first group's part in them."""
    if margin is not None:
        codes = (
            (margin[0] / margin.sum(axis=0).clip(1e-300)).argsort(kind="stable").argsort()[codes]
        )
    shares = np.bincount(codes, mass)
    ranks: FloatArray = (np.cumsum(shares) - shares / 2)[codes] - 0.5
    return ranks / max(float(np.sqrt(mass @ ranks**2)), 1e-6)
