"""Whole columns of a file, read by the same rule as single values."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from evenhand.repair.cells import IntArray
from evenhand.repair.features import Bins, Feature, Fit, Levels, Points
from evenhand.tables.source import Chunk, Source
from evenhand.tables.values import (
    AmbiguousNumberError,
    DecimalMark,
    UnreadableValueError,
    read_number,
)
from evenhand.transport import FloatArray

MISSING, INVALID = -1, -2


@dataclass(frozen=True)
class Column:
    codes: IntArray
    """Per row, its point, bin or level; or `MISSING` or `INVALID`."""
    fits: IntArray
    numbers: FloatArray
    """NaN where the cell is not a number."""


def read_column(
    feature: Feature, source: Source, chunk: Chunk, column: int, *, pass_invalid: bool = False
) -> Column:
    decimal = source.decimal(column)
    numbers = _plain_numbers(feature, chunk, column, decimal)
    codes, fits = _locate(feature, numbers)
    # Whatever is not a plain number is read in Python, once for each distinct text.
    others = np.flatnonzero(np.isnan(numbers))
    if len(others):
        texts = chunk.text(column).gather(others).fill_null("")
        distinct = texts.unique(maintain_order=True)
        places = texts.cast(pl.Enum(distinct)).to_physical().to_numpy()
        read = np.empty((len(distinct), 3))
        for place, text in enumerate(distinct.to_list()):
            try:
                read[place] = _read_text(feature, text, decimal)
            except UnreadableValueError as error:
                # Doubt about the decimal mark is about the whole file, so it is never passed over.
                if not pass_invalid or isinstance(error, AmbiguousNumberError):
                    row = chunk.rows[others[np.argmax(places == place)]]
                    raise source.bad_cell(row, column, text, error) from None
                read[place] = INVALID, Fit.EXACT, np.nan
        codes[others], fits[others], numbers[others] = read[places].T
    return Column(codes, fits, numbers)


def read_weights(source: Source, chunk: Chunk, column: int) -> FloatArray:
    weights = read_column(Points("weight", (0.0,)), source, chunk, column).numbers
    if (negative := np.flatnonzero(weights < 0)).size:
        place = int(negative[0])
        reason = "is negative, and a weight cannot be"
        raise source.bad_cell(chunk.rows[place], column, chunk.text(column)[place], reason)
    return weights


def _plain_numbers(
    feature: Feature, chunk: Chunk, column: int, decimal: DecimalMark | None
) -> FloatArray:
    if isinstance(feature, Levels):
        return np.full(len(chunk), np.nan)
    series = chunk.frame.to_series(column)
    if not (series.dtype.is_integer() or series.dtype == pl.Float64):
        series = chunk.text(column)
    numbers = series.cast(pl.Float64, strict=False).to_numpy(writable=True)
    numbers[~(np.abs(numbers) <= 1e100)] = np.nan
    if series.dtype == pl.String:
        if decimal not in (None, "."):
            numbers[series.str.contains(".", literal=True).fill_null(False).to_numpy()] = np.nan
        if isinstance(feature, Bins) and feature.labels:
            labelled = series.is_in([label for label in feature.labels if label])
            numbers[labelled.fill_null(False).to_numpy()] = np.nan
    return numbers


def _locate(feature: Feature, numbers: FloatArray) -> tuple[IntArray, IntArray]:
    """`Points.read` and `Bins.read`, for an array."""
    if isinstance(feature, Levels):
        return np.zeros(len(numbers), np.int64), np.zeros(len(numbers), np.int64)
    if isinstance(feature, Bins):
        found = np.searchsorted(feature.edges, numbers, side="right") - 1
        codes = np.clip(found, 0, len(feature.edges) - 2)
        return codes, (codes != found) * int(Fit.BEYOND)
    points = feature.positions
    above = np.minimum(np.searchsorted(points, numbers), len(points) - 1)
    inexact = points[above] != numbers
    if not inexact.any():
        return above, np.zeros(len(numbers), np.int64)
    below = np.maximum(above - 1, 0)
    beyond = (numbers < points[0]) | (numbers > points[-1])
    lower = (numbers - points[below] <= points[above] - numbers) & ~beyond
    return np.where(lower, below, above), np.where(beyond, Fit.BEYOND, inexact * int(Fit.ROUNDED))


def _read_text(feature: Feature, text: str, decimal: DecimalMark | None) -> tuple[int, int, float]:
    reading = feature.read(text, decimal)
    if reading is None:
        return MISSING, Fit.EXACT, np.nan
    numeric = not isinstance(feature, Levels) and reading[1] != Fit.LABEL
    number = read_number(text, decimal) if numeric else None
    return *reading, np.nan if number is None else number
