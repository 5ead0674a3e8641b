"""Whole columns, from JSON records, a file or a data frame, read by the rule for single values."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from types import NoneType
from typing import Literal, Protocol

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray, IntArray, edges_reached
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.features import Bins, Feature, Fit, Levels, Points
from evenhand.core.records import Record, bad_value, field_names, field_value, has_field
from evenhand.core.values import (
    LARGEST_NUMBER,
    AmbiguousNumberError,
    DecimalMark,
    UnreadableValueError,
    as_text,
    fold,
    has_percent_sign,
    key_text,
    read_number,
    require_name,
    tidy,
)

MISSING, INVALID = -1, -2
ColumnType = Literal["integer", "float", "boolean", "text"]
_ANY_NUMBER = Points("", (0.0,))


class RawColumn(ABC):
    """One column's values, as they were given."""

    type: ColumnType = "text"
    """Whatever is neither a number nor a boolean is read as text."""
    decimal: DecimalMark | None = None

    @abstractmethod
    def plain_numbers(self, labels: Collection[str] = ()) -> FloatArray:
        """A new array of the numbers that can be read in bulk. The rest, and `labels`, are NaN."""

    @abstractmethod
    def distinct(self, rows: IntArray | None = None) -> tuple[list[object], IntArray]:
        """The different values in these rows, in order of first use, and each row's among them."""

    @abstractmethod
    def refusal(self, row: int, value: object, reason: object) -> InvalidInputError:
        """An error that says where the value is, in the terms of what the user sent."""

    def keys(self) -> list[bytes]:
        """Each row's `key_text`, or an empty one."""
        values, places = self.distinct()
        texts = [(key_text(value) or "").encode() for value in values]
        return [texts[place] for place in places.tolist()]


class Columns(Protocol):
    """Some rows of a table, column by column."""

    @property
    def names(self) -> Collection[str]: ...

    def __len__(self) -> int: ...

    def column(self, name: str) -> RawColumn:
        """Found whatever its case and padding. If there is none, the error names the nearest."""


class ValueColumn(RawColumn):
    """Python values, as JSON gives them."""

    def __init__(self, name: str, values: Sequence[object]) -> None:
        self.name, self._values = name, values

    def plain_numbers(self, labels: Collection[str] = ()) -> FloatArray:
        if set(map(type, self._values)) <= {int, float, NoneType}:
            with suppress(OverflowError):
                numbers = np.array(self._values, np.float64)
                # A number at the very limit is left to be read alone, for it may have been rounded.
                return np.where(np.abs(numbers) < LARGEST_NUMBER, numbers, np.nan)
        plain = [
            value if (type(value) is int or type(value) is float) and abs(value) <= 1e100 else None
            for value in self._values
        ]
        return np.array(plain, np.float64)

    def distinct(self, rows: IntArray | None = None) -> tuple[list[object], IntArray]:
        values = self._values if rows is None else [self._values[row] for row in rows.tolist()]
        # Values of these types are equal only if they are the same, so they are their own keys.
        if set(map(type, values)) <= {str, int, NoneType}:
            place_of = {value: place for place, value in enumerate(dict.fromkeys(values))}
            return list(place_of), np.fromiter(map(place_of.get, values), np.int64, len(values))
        seen: dict[object, int] = {}
        # With the type in the key, true is not 1. A list or an object cannot be hashed.
        keys = (id(v) if isinstance(v, list | dict) else (type(v), v) for v in values)
        places = np.array([seen.setdefault(key, len(seen)) for key in keys], np.int64)
        return [values[row] for row in np.unique(places, return_index=True)[1].tolist()], places

    def refusal(self, row: int, value: object, reason: object) -> InvalidInputError:
        return bad_value(row, self.name, value, reason)


class RecordColumns:
    """JSON records as columns. A field that some records omit is empty in those."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._records = records

    @cached_property
    def names(self) -> Collection[str]:
        return field_names(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def require(self, name: str, pointer: str) -> None:
        if self._records and not has_field(self._records, name):
            require_name(name, self.names, "field", pointer)

    def column(self, name: str) -> RawColumn:
        self.require(name, "/records")
        return ValueColumn(name, self.values(name))

    def values(self, name: str) -> list[object]:
        """All empty, if no record has the field."""
        with suppress(KeyError):
            return list(map(itemgetter(name), self._records))
        # Searching each record for another spelling is slow, and there seldom is one.
        folded = fold(name)
        if any(other != name and fold(other) == folded for other in self.names):
            return [field_value(record, name) for record in self._records]
        return [record.get(name) for record in self._records]


def bad_cell(row: int, column: str | int, value: object, reason: object) -> InvalidInputError:
    """`column` is its name, or its number if it has none."""
    name = quoted(column) if isinstance(column, str) else column
    shown = quoted(value) if value is not None and tidy(str(value)) else "the empty cell"
    return InvalidInputError(f"In row {row}, column {name}: {shown} {reason}.")


@dataclass(frozen=True)
class Column:
    """A column that has been read as a feature."""

    codes: IntArray
    """Per row, its point, bin or level; or `MISSING` or `INVALID`."""
    fits: IntArray
    numbers: FloatArray
    """NaN where the cell is not a number."""
    are_percentages: BoolArray | None = None
    """Which cells have a % sign, if any has."""

    def take(self, rows: IntArray) -> "Column":
        return Column(self.codes[rows], self.fits[rows], self.numbers[rows])


def read_column(feature: Feature, raw: RawColumn, *, pass_invalid: bool = False) -> Column:
    if isinstance(feature, Levels):
        values, places = raw.distinct()
        others = np.arange(len(places))
        codes, fits = np.zeros((2, len(places)), np.int64)
        numbers = np.full(len(places), np.nan)
    else:
        labels = feature.labels or () if isinstance(feature, Bins) else ()
        numbers = raw.plain_numbers([label for label in labels if label])
        codes, fits = _locate(feature, numbers)
        if not len(others := np.flatnonzero(np.isnan(numbers))):
            return Column(codes, fits, numbers)
        values, places = raw.distinct(others)
    # Whatever is not a plain number is read in Python, once for each distinct value.
    read = np.empty((len(values), 3))
    for place, value in enumerate(values):
        try:
            read[place] = _read_value(feature, value, raw.decimal)
        except UnreadableValueError as error:
            # Doubt about the decimal mark is about the whole column, so it is never passed over.
            if not pass_invalid or isinstance(error, AmbiguousNumberError):
                raise raw.refusal(int(others[np.argmax(places == place)]), value, error) from None
            read[place] = INVALID, Fit.EXACT, np.nan
    codes[others], fits[others], numbers[others] = read[places].T
    marked = np.array([has_percent_sign(value) for value in values], bool)
    if not marked.any():
        return Column(codes, fits, numbers)
    are_percentages = np.zeros(len(numbers), bool)
    are_percentages[others] = marked[places] & ~np.isnan(numbers[others])
    return Column(codes, fits, numbers, are_percentages)


def read_numbers(raw: RawColumn, *, pass_invalid: bool = False) -> Column:
    """A column of any numbers. Its codes say only which are missing or invalid."""
    return read_column(_ANY_NUMBER, raw, pass_invalid=pass_invalid)


def read_weights(raw: RawColumn, *, pass_invalid: bool = False) -> FloatArray:
    """NaN where a weight is missing, or is passed over."""
    weights = read_numbers(raw, pass_invalid=pass_invalid).numbers
    if (negative := np.flatnonzero(weights < 0)[:1]).size and not pass_invalid:
        reason = "is negative, and a weight cannot be"
        raise raw.refusal(int(negative[0]), raw.distinct(negative)[0][0], reason)
    return np.where(weights < 0, np.nan, weights)


def _locate(feature: Points | Bins, numbers: FloatArray) -> tuple[IntArray, IntArray]:
    """`Points.read` and `Bins.read`, for an array."""
    if feature is _ANY_NUMBER:
        return np.zeros(len(numbers), np.int64), np.zeros(len(numbers), np.int64)
    if isinstance(feature, Bins):
        found = edges_reached(feature.edges, numbers) - 1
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


def _read_value(
    feature: Feature, value: object, decimal: DecimalMark | None
) -> tuple[int, int, float]:
    reading = feature.read(value, decimal)
    if reading is None:
        return MISSING, Fit.EXACT, np.nan
    numeric = not isinstance(feature, Levels) and reading[1] != Fit.LABEL
    number = read_number(value, decimal) if numeric else None
    return *reading, np.nan if number is None else number


def read_texts(raw: RawColumn, rows: IntArray | None = None) -> tuple[list[str], IntArray]:
    """As `RawColumn.distinct`, with every value as text. An empty one is the empty text."""
    values, places = raw.distinct(rows)
    for place, value in enumerate(values):
        if isinstance(value, list | dict):
            row = int(np.argmax(places == place))
            reason = "is not text, a number or a boolean"
            raise raw.refusal(row if rows is None else int(rows[row]), value, reason)
    return ["" if value is None or value != value else as_text(value) for value in values], places
