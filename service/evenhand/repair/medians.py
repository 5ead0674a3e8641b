"""The median inside each bin, from numbers that arrive a chunk at a time."""

from itertools import pairwise

import numpy as np

from evenhand.transport import FloatArray

_MOST_DISTINCT = 500_000


def weighted_median(values: FloatArray, weights: FloatArray) -> float:
    """For sorted values. With equal weights it is the ordinary median."""
    running = np.cumsum(weights)
    half = running[-1] / 2
    lower, upper = np.searchsorted(running, half, "left"), np.searchsorted(running, half, "right")
    return float(values[lower] + values[upper]) / 2


class RunningMedians:
    """Exact up to half a million distinct numbers; past that, neighbours are pooled."""

    def __init__(self, edges: tuple[float, ...]) -> None:
        self._edges = edges
        self._values: FloatArray = np.empty(0)
        self._weights: FloatArray = np.empty(0)

    def add(self, values: FloatArray, weights: FloatArray) -> None:
        values = np.concatenate([self._values, values[weights > 0]])
        weights = np.concatenate([self._weights, weights[weights > 0]])
        self._values, places = np.unique(values, return_inverse=True)
        self._weights = np.bincount(places, weights, len(self._values)).astype(np.float64)
        if len(self._values) > _MOST_DISTINCT:
            # Every bin starts a pool, so no weight crosses an edge.
            starts = np.union1d(np.arange(0, len(self._values), 4), self._bounds()[:-1])
            starts = starts[starts < len(self._values)]
            self._weights = np.add.reduceat(self._weights, starts)
            self._values = self._values[(starts + np.append(starts[1:], len(self._values))) // 2]

    def medians(self) -> list[float | None]:
        return [
            weighted_median(self._values[low:high], self._weights[low:high]) if low < high else None
            for low, high in pairwise(self._bounds())
        ]

    def _bounds(self) -> list[int]:
        return [int(place) for place in np.searchsorted(self._values, self._edges)]
