"""A batch: records reduced to counts per cell. No record survives in it."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from evenhand.errors import InvalidInputError, quoted
from evenhand.notices import Notice, notice
from evenhand.repair.cells import IntArray, merge_cells
from evenhand.repair.feature_building import build_feature
from evenhand.repair.features import Bins, Feature, Fit
from evenhand.repair.medians import RunningMedians
from evenhand.repair.population_building import too_many_table_cells
from evenhand.repair.records import (
    Record,
    bad_value,
    field_names,
    field_value,
    has_field,
    read_field,
    tally_notices,
)
from evenhand.settings import Limits
from evenhand.tables.names import looks_misspelt, require_name
from evenhand.tables.values import UnreadableValueError, fold, read_number
from evenhand.transport import FloatArray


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
    """Counts records a chunk at a time, in bounded memory."""

    def __init__(self, features: Sequence[Feature], limits: Limits) -> None:
        self.features = tuple(features)
        self.tally: Counter[str] = Counter()
        self._limits = limits
        self._cells: IntArray = np.empty((0, len(features)), np.int64)
        self._counts: FloatArray = np.empty(0)
        self._medians = {f.name: RunningMedians(f.edges) for f in features if isinstance(f, Bins)}
        self._rows = 0
        self._squared_weight = 0.0

    def add(
        self, codes: IntArray, fits: IntArray, numbers: FloatArray, weights: FloatArray
    ) -> None:
        """`codes`, `fits` and `numbers` are (records, features); -1 and NaN mean missing."""
        usable = (codes >= 0).all(axis=1) & ~np.isnan(weights)
        codes, fits = codes[usable], fits[usable]
        numbers, weights = numbers[usable], weights[usable]
        self.tally["skipped"] += int((~usable).sum())
        self.tally["rounded"] += int((fits == Fit.ROUNDED).any(axis=1).sum())
        self.tally["beyond-range"] += int((fits == Fit.BEYOND).any(axis=1).sum())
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
        notices += tally_notices(self.tally)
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


def read_weight(value: object, index: int, name: str) -> float:
    """A record's weight, or NaN if it is missing."""
    try:
        weight = read_number(value)
    except UnreadableValueError as error:
        raise bad_value(index, name, value, error) from None
    if weight is not None and weight < 0:
        raise bad_value(index, name, value, "is negative, and a weight cannot be")
    return np.nan if weight is None else weight


def count_records(
    features: Sequence[Feature],
    records: Sequence[Record],
    weight: str | None,
    limits: Limits,
    notices: list[Notice],
) -> BatchCounter:
    columns = field_names(records)
    counter = BatchCounter(features_present(features, columns, notices), limits)
    shape = (len(records), len(counter.features))
    codes, fits, numbers = np.full(shape, -1), np.zeros(shape, np.int64), np.zeros(shape)
    for column, feature in enumerate(counter.features):
        for index, record in enumerate(records):
            value = field_value(record, feature.name)
            if reading := read_field(feature, value, index):
                codes[index, column], fits[index, column] = reading
                if isinstance(feature, Bins) and reading[1] == Fit.EXACT:
                    numbers[index, column] = read_number(value)
    weights = np.ones(len(records))
    if weight is not None:
        if not has_field(records, weight):
            require_name(weight, columns, "field", "/weight")
        weights[:] = [read_weight(field_value(r, weight), i, weight) for i, r in enumerate(records)]
    counter.add(codes, fits, numbers, weights)
    return counter
