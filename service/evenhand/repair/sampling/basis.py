"""Step functions of each feature, and their pairwise products, over the source's cells."""

from itertools import combinations

import numpy as np

from evenhand.repair.cells import IntArray
from evenhand.repair.features import is_unordered
from evenhand.repair.setting import Side
from evenhand.transport import FloatArray

# These bound the time of a fit, whatever the number of cells.
_MOST_STEPS = 24
_MOST_PRODUCTS = 120


def step_basis(side: Side, mass: FloatArray) -> tuple[FloatArray, FloatArray]:
    """(cells, p) main effects and (cells, q) products. Each feature's block has variance 1."""
    kinds = list(map(is_unordered, side.features))

    def blocks(most: int) -> list[FloatArray]:
        return [_steps(c, mass, most, kind) for c, kind in zip(side.cells.T, kinds, strict=True)]

    mains = blocks(_MOST_STEPS)
    most = _MOST_STEPS
    while most and _product_count(mains, most) > _MOST_PRODUCTS:
        most -= 1
    products = [
        (one[:, :, None] * other[:, None, :]).reshape(len(mass), -1)
        for one, other in combinations(blocks(most) if most else [], 2)
    ]
    return np.hstack(mains), np.hstack([np.empty((len(mass), 0)), *products])


def _product_count(blocks: list[FloatArray], most: int) -> int:
    return sum(a * b for a, b in combinations((min(b.shape[1], most) for b in blocks), 2))


def _steps(codes: IntArray, mass: FloatArray, most: int, unordered: bool) -> FloatArray:
    values, ranks = np.unique(codes, return_inverse=True)
    shares = np.bincount(ranks, mass)
    if unordered:
        steps = ranks[:, None] == np.argsort(-shares, kind="stable")[:most]
    elif len(values) - 1 <= most:
        steps = ranks[:, None] > np.arange(len(values) - 1)
    else:
        # Halfway between even in rank and even in mass, so that thin tails get steps too.
        along = (np.cumsum(shares) + np.linspace(0, 1, len(values))) / 2
        steps = ranks[:, None] > np.searchsorted(along, (np.arange(most) + 1) / (most + 1))
    centred: FloatArray = steps - mass @ steps
    return centred / max(float(np.sqrt((mass @ centred**2).sum())), 1e-3)
