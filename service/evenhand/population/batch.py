"""A batch: records reduced to counts per cell. No record survives in it."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import merge_cells, normalised
from evenhand.core.columns import Columns, read_column, read_weights
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.features import Bins, Feature, Fit, build_feature
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, notice
from evenhand.core.records import count_notices
from evenhand.core.values import fold, looks_misspelt, require_name
from evenhand.population.building import too_many_table_cells
from evenhand.serving.maps import Side

# Shares below this are rounding error, and would only make the problem ill-conditioned.
NEGLIGIBLE_SHARE = 1e-30
_MOST_DISTINCT = 500_000


@dataclass(frozen=True)
class Batch:
    features: tuple[Feature, ...]
    cells: IntArray
    counts: FloatArray
    medians: Mapping[str, Sequence[float | None]]
    """Per binned feature, the median in each bin that has numbers."""
    rows: int
    squared_weight: float
    """The sum of the records' squared weights, which gives the effective sample size."""

    def to_document(self) -> dict[str, Any]:
        return {
            "features": [feature.describe() for feature in self.features],
            "cells": self.cells.tolist(),
            "counts": self.counts.tolist(),
            "medians": self.medians,
            "rows": self.rows,
            "squared_weight": self.squared_weight,
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        return cls(
            tuple(map(build_feature, document["features"])),
            np.array(document["cells"], np.int64),
            np.array(document["counts"], np.float64),
            document["medians"],
            document["rows"],
            document["squared_weight"],
        )


class BatchCounter:
    """Counts records a block at a time, in bounded memory."""

    def __init__(self, features: Sequence[Feature], limits: Limits) -> None:
        self.features = tuple(features)
        self.irregular: Counter[str] = Counter()
        self._limits = limits
        self._cells: IntArray = np.empty((0, len(features)), np.int64)
        self._counts: FloatArray = np.empty(0)
        self._medians = {f.name: RunningMedians(f.edges) for f in features if isinstance(f, Bins)}
        self._rows = 0
        self._squared_weight = 0.0

    def add(self, block: Columns, weight: str | None) -> None:
        read = [read_column(feature, block.column(feature.name)) for feature in self.features]
        codes = np.column_stack([column.codes for column in read])
        fits = np.column_stack([column.fits for column in read])
        numbers = np.column_stack([column.numbers for column in read])
        weights = np.ones(len(block)) if weight is None else read_weights(block.column(weight))
        usable = (codes >= 0).all(axis=1) & ~np.isnan(weights)
        codes, fits = codes[usable], fits[usable]
        numbers, weights = numbers[usable], weights[usable]
        self.irregular["skipped"] += int((~usable).sum())
        self.irregular["rounded"] += int((fits == Fit.ROUNDED).any(axis=1).sum())
        self.irregular["beyond-range"] += int((fits == Fit.BEYOND).any(axis=1).sum())
        self._rows += len(codes)
        self._squared_weight += float(weights @ weights)
        self._cells, self._counts = merge_cells(
            np.concatenate([self._cells, codes]), np.concatenate([self._counts, weights])
        )
        if len(self._cells) > self._limits.max_table_cells:
            raise too_many_table_cells(len(self._cells), self._limits)
        for column, feature in enumerate(self.features):
            if feature.name in self._medians:
                inside = fits[:, column] == Fit.EXACT
                self._medians[feature.name].add(numbers[inside, column], weights[inside])

    def finish(self, notices: list[Notice]) -> Batch:
        occupied = self._counts > 0
        if not self._squared_weight > 0:
            names = ", ".join(quoted(feature.name) for feature in self.features)
            raise InvalidInputError(
                f"No record has a value for each of {names} and a weight above zero, so there is "
                "nothing to count."
            )
        notices += count_notices(self.irregular)
        medians = {name: running.medians() for name, running in self._medians.items()}
        cells, counts = self._cells[occupied], self._counts[occupied]
        return Batch(self.features, cells, counts, medians, self._rows, self._squared_weight)


def features_present(
    features: Sequence[Feature], columns: Collection[str], notices: list[Notice]
) -> list[Feature]:
    """A batch may lack features that will not be repaired, but a near miss is a mistake."""
    folded = set(map(fold, columns))
    present = [feature for feature in features if fold(feature.name) in folded]
    taken = {fold(feature.name) for feature in present}
    spare = [column for column in columns if fold(column) not in taken]
    for feature in features:
        if fold(feature.name) not in taken:
            if not present or looks_misspelt(feature.name, spare):
                require_name(feature.name, spare, "column")
            detail = f"The records lack {quoted(feature.name)}, so their maps cannot repair it."
            notices.append(notice("feature-absent", detail))
    return present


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


def require_features(batches: Sequence[Batch], features: Sequence[Feature], pointer: str) -> None:
    for place, batch in enumerate(batches):
        own = {feature.name: feature for feature in batch.features}
        for feature in features:
            if feature.name not in own:
                remedy = "lacks it. Leave it out of `features`, or send the records again with it"
            elif own[feature.name] != _as_declared(feature):
                remedy = "was cut into other cells. Send its records again for this population"
            else:
                continue
            raise InvalidInputError(
                f"The map would repair {quoted(feature.name)}, but batch {place} {remedy}.",
                f"{pointer}/{place}",
            )


def _as_declared(feature: Feature) -> Feature:
    return replace(feature, representatives=None) if isinstance(feature, Bins) else feature


def pool(batches: Sequence[Batch], features: tuple[Feature, ...]) -> Side:
    """The batches' shares together, summed over their other features."""
    cells = []
    for batch in batches:
        names = [feature.name for feature in batch.features]
        cells.append(batch.cells[:, [names.index(feature.name) for feature in features]])
    counts = np.concatenate([batch.counts for batch in batches])
    merged, mass = merge_cells(np.concatenate(cells), normalised(counts))
    return Side(features, merged[mass > NEGLIGIBLE_SHARE], mass[mass > NEGLIGIBLE_SHARE])


def effective_size(batches: Sequence[Batch]) -> float:
    """Kish's effective sample size: the number of records, if they are not weighted."""
    total = sum(float(batch.counts.sum()) for batch in batches)
    return total**2 / sum(batch.squared_weight for batch in batches)
