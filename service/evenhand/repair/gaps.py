"""How far apart groups' distributions (groups, cells) are, at the worst pair."""

from itertools import combinations

import numpy as np

from evenhand.transport import FloatArray


def largest_tv(shares: FloatArray) -> float:
    return max(float(np.abs(one - other).sum()) / 2 for one, other in combinations(shares, 2))


def smallest_ratio(shares: FloatArray) -> float:
    """The lowest ratio of two groups' shares in any cell that someone is in."""
    highest = shares.max(axis=0)
    occupied = highest > 0
    return float((shares.min(axis=0)[occupied] / highest[occupied]).min())


def normalised(amounts: FloatArray) -> FloatArray:
    shares: FloatArray = amounts / amounts.sum(axis=-1, keepdims=True)
    return shares
