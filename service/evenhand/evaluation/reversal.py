"""How far a map reverses the order of a feature's values."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from evenhand.core.cells import distinct_cells
from evenhand.core.features import is_unordered
from evenhand.serving.maps import FittedMap

_ENTRIES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Reversal:
    """The worst case: two source cells that differ only in one feature, and a cut-off on it."""

    size: float
    lower: int
    higher: int
    cut_off: int
    """A target cell with the lowest value that passes."""
    chances: tuple[float, float]
    """Of passing, from the lower cell and from the higher."""


def reversals(repair: FittedMap) -> dict[str, Reversal]:
    features = repair.problem.source.features
    return {
        f.name: _reversal(repair, place) for place, f in enumerate(features) if not is_unordered(f)
    }


def _reversal(repair: FittedMap, place: int) -> Reversal:
    source, weights = repair.problem.source, repair.weights
    _, examples, ranks = np.unique(
        -repair.problem.target.positions[:, place], return_index=True, return_inverse=True
    )
    by_value = csr_array(
        (weights.data, ranks.astype(np.int32)[weights.indices], weights.indptr),
        (weights.shape[0], len(examples)),
    )
    peers = distinct_cells(np.delete(source.cells, place, axis=1))[1]
    order = np.lexsort((source.positions[:, place], peers))
    height, best, worst = (
        max(_ENTRIES_AT_ONCE // len(examples), 1),
        np.zeros(len(examples)),
        (0.0, order[0], 0),
    )
    for rows in np.split(order, range(height, len(order), height)):
        # Lifting each set of peers above the last lets one running maximum serve them all.
        passing = by_value[rows].toarray().cumsum(axis=1) + 2 * peers[rows, None]
        running = np.maximum(np.maximum.accumulate(passing), best)
        best, excess = running[-1], running - passing
        row, cut = np.unravel_index(excess.argmax(), excess.shape)
        worst = max(
            worst, (float(excess[row, cut]), rows[row], int(cut)), key=lambda found: found[0]
        )
    size, higher, cut = worst
    earlier = order[: np.argmax(order == higher) + 1]
    earlier = earlier[peers[earlier] == peers[higher]]
    chances = (by_value @ (np.arange(len(examples)) <= cut).astype(np.float64))[earlier].clip(0, 1)
    pair = float(chances.max()), float(chances[-1])
    return Reversal(
        round(size, 9), int(earlier[chances.argmax()]), int(higher), int(examples[cut]), pair
    )
