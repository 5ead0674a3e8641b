"""A batch: records reduced to counts per cell. No record survives in it."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import add_up, merge_cells, normalised
from evenhand.core.columns import INVALID, Columns, read_column, read_weights
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.features import Bins, Feature, Fit, build_feature
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, notice
from evenhand.core.records import count_notices
from evenhand.core.values import fold, looks_misspelt, require_name, tidy
from evenhand.population.building import too_many_table_cells
from evenhand.serving.maps import Side

# Shares below this are rounding error, and would only make the problem ill-conditioned.
NEGLIGIBLE_SHARE = 1e-30
# The median of fewer would tell a person's own value.
FEWEST_FOR_MEDIAN = 3
_SINCE_VERSION_2 = ("skipped", "beyond", "unchanged", "columns", "file")
_MOST_COLUMNS_NAMED = 200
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
    skipped: int = 0
    """The records that were not counted, because a value was empty or could not be read."""
    beyond: Mapping[str, int] = field(default_factory=dict)
    """Per feature, the records that lay beyond its range."""
    unchanged: Mapping[str, Mapping[str, Sequence[float]]] = field(default_factory=dict)
    """Per binned feature and bin, the records that are `labelled`, and those `at_median`."""
    columns: Sequence[str] = ()
    file: str | None = None

    @property
    def is_weighted(self) -> bool:
        return self.squared_weight != self.rows

    def to_document(self) -> dict[str, Any]:
        return {
            "features": [feature.describe() for feature in self.features],
            "cells": self.cells.tolist(),
            "counts": self.counts.tolist(),
            "medians": self.medians,
            "rows": self.rows,
            "squared_weight": self.squared_weight,
            **{name: getattr(self, name) for name in _SINCE_VERSION_2},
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
            **{name: document[name] for name in _SINCE_VERSION_2 if name in document},
        )


class BatchCounter:
    """Counts records a block at a time, in bounded memory."""

    def __init__(
        self, features: Sequence[Feature], limits: Limits, *, pass_invalid: bool = False
    ) -> None:
        self.features, self._pass_invalid = tuple(features), pass_invalid
        self._beyond = np.zeros(len(features), np.int64)
        self._labelled = {
            f.name: np.zeros(len(f.edges) - 1) for f in features if isinstance(f, Bins)
        }
        self._columns: Collection[str] = ()
        self.irregular: Counter[str] = Counter()
        self._limits = limits
        self._cells: IntArray = np.empty((0, len(features)), np.int64)
        self._counts: FloatArray = np.empty(0)
        self._medians = {f.name: RunningMedians(f.edges) for f in features if isinstance(f, Bins)}
        self._rows = 0
        self._squared_weight = 0.0

    def add(self, block: Columns, weight: str | None) -> None:
        self._columns = [
            name for name in block.names if weight is None or fold(name) != fold(weight)
        ]
        raws = [block.column(feature.name) for feature in self.features]
        try:
            read = [
                read_column(f, raw, pass_invalid=self._pass_invalid)
                for f, raw in zip(self.features, raws, strict=True)
            ]
        except InvalidInputError as error:
            hint = "" if self._pass_invalid else " To skip such records, set `on_invalid=pass`."
            raise InvalidInputError(error.detail + hint, error.pointer) from None
        codes = np.column_stack([column.codes for column in read])
        fits = np.column_stack([column.fits for column in read])
        numbers = np.column_stack([column.numbers for column in read])
        weights = (
            np.ones(len(block))
            if weight is None
            else read_weights(block.column(weight), pass_invalid=self._pass_invalid)
        )
        usable = (codes >= 0).all(axis=1) & ~np.isnan(weights)
        unreadable = int((codes == INVALID).any(axis=1).sum())
        codes, fits = codes[usable], fits[usable]
        numbers, weights = numbers[usable], weights[usable]
        self.irregular["skipped"] += int((~usable).sum()) - unreadable
        self.irregular["skipped-invalid"] += unreadable
        self._beyond += (fits == Fit.BEYOND).sum(axis=0)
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
                labelled, per_label = fits[:, column] == Fit.LABEL, self._labelled[feature.name]
                per_label += add_up(codes[labelled, column], weights[labelled], len(per_label))

    def finish(self, notices: list[Notice], file: str | None = None) -> Batch:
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
        return Batch(
            self.features,
            cells,
            counts,
            medians,
            self._rows,
            self._squared_weight,
            skipped=self.irregular["skipped"] + self.irregular["skipped-invalid"],
            beyond={f.name: int(n) for f, n in zip(self.features, self._beyond, strict=True)},
            unchanged={
                name: {
                    "labelled": per_label.tolist(),
                    "at_median": self._medians[name].weights_at(medians[name]),
                }
                for name, per_label in self._labelled.items()
            },
            columns=[tidy(name)[:200] for name in self._columns if tidy(name)][
                :_MOST_COLUMNS_NAMED
            ],
            file=file,
        )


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
            detail = (
                f"The records lack {quoted(feature.name)}, so a map that is made from this batch "
                "cannot repair it."
            )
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
        self._records = np.zeros(len(edges) - 1, np.int64)

    def add(self, values: FloatArray, weights: FloatArray) -> None:
        self._records += np.diff(np.searchsorted(np.sort(values[weights > 0]), self._edges))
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
            weighted_median(self._values[low:high], self._weights[low:high])
            if records >= FEWEST_FOR_MEDIAN
            else None
            for (low, high), records in zip(pairwise(self._bounds()), self._records, strict=True)
        ]

    def weights_at(self, numbers: Sequence[float | None]) -> list[float]:
        return [
            0.0 if x is None else float(self._weights[self._values == x].sum()) for x in numbers
        ]

    def _bounds(self) -> list[int]:
        return [int(place) for place in np.searchsorted(self._values, self._edges)]


def require_features(batches: Sequence[Batch], features: Sequence[Feature], pointer: str) -> None:
    for place, batch in enumerate(batches):
        by_name = {feature.name: feature for feature in batch.features}
        for feature in features:
            if feature.name not in by_name:
                remedy = "lacks it. Leave it out of `features`, or send the records again with it"
            elif by_name[feature.name] != _as_declared(feature):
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


def unplaced_share(batches: Sequence[Batch], names: Sequence[str]) -> float:
    """Of all their records: those not counted, and those beyond the range of one of these
    features."""
    unplaced = sum(b.skipped + max(b.beyond.get(name, 0) for name in names) for b in batches)
    return unplaced / sum(batch.rows + batch.skipped for batch in batches)
