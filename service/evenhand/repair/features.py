"""The three kinds of feature, and the rule by which each reads a record's value."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from evenhand.errors import suggestion
from evenhand.tables.bands import read_band
from evenhand.tables.values import (
    DecimalMark,
    UnreadableValueError,
    as_text,
    fold,
    is_missing,
    plain,
    read_number,
)
from evenhand.transport import FloatArray

Scalar = str | bool | int | float


class Fit(IntEnum):
    """How a value came to its point, bin or level."""

    EXACT = 0
    LABEL = 1
    ROUNDED = 2
    BEYOND = 3


# A value's code (the index of its point, bin or level) and its fit; None if it is missing.
Reading = tuple[int, Fit] | None


@dataclass(frozen=True)
class Points:
    name: str
    values: tuple[float, ...]

    def read(self, value: object, decimal: DecimalMark | None = None) -> Reading:
        number = read_number(value, decimal)
        if number is None:
            return None
        points = self.values
        code = bisect_left(points, number)
        if code == len(points):
            return code - 1, Fit.BEYOND
        if points[code] == number:
            return code, Fit.EXACT
        if code == 0:
            return 0, Fit.BEYOND
        return code - (number - points[code - 1] <= points[code] - number), Fit.ROUNDED

    @cached_property
    def outputs(self) -> tuple[Scalar, ...]:
        """What a record that lands on each code is given."""
        return tuple(plain(value) for value in self.values)

    @property
    def positions(self) -> FloatArray:
        """Where each code lies, for distances."""
        return np.array(self.values)

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "values": list(self.outputs)}


@dataclass(frozen=True)
class Bins:
    name: str
    edges: tuple[float, ...]
    labels: tuple[str | None, ...] | None = None
    representatives: tuple[float, ...] | None = None

    def read(self, value: object, decimal: DecimalMark | None = None) -> Reading:
        if isinstance(value, str) and (code := self._labelled.get(fold(value))) is not None:
            return code, Fit.LABEL
        try:
            number = read_number(value, decimal)
        except UnreadableValueError:
            if isinstance(value, str) and (code := self._holding(value, decimal)) is not None:
                return code, Fit.LABEL
            raise
        if number is None:
            return None
        code = bisect_right(self.edges, number) - 1
        inside = min(max(code, 0), len(self.edges) - 2)
        return inside, Fit.EXACT if inside == code else Fit.BEYOND

    @cached_property
    def outputs(self) -> tuple[Scalar, ...]:
        return tuple(plain(value) for value in self.positions.tolist())

    @cached_property
    def output_labels(self) -> tuple[str, ...]:
        """What a record that gave a label, not a number, is given."""
        given = self.labels or (None,) * (len(self.edges) - 1)
        return tuple(
            label or f"[{plain(self.edges[code])}, {plain(self.edges[code + 1])})"
            for code, label in enumerate(given)
        )

    @property
    def positions(self) -> FloatArray:
        return np.array(self.representatives or midpoints(self.edges))

    def describe(self) -> dict[str, Any]:
        edges = [plain(edge) if math.isfinite(edge) else None for edge in self.edges]
        described: dict[str, Any] = {"name": self.name, "edges": edges}
        if self.labels:
            described["labels"] = list(self.labels)
        if self.representatives:
            described["representatives"] = list(self.outputs)
        return described

    @cached_property
    def _labelled(self) -> dict[str, int]:
        return {fold(label): code for code, label in enumerate(self.labels or ()) if label}

    def _holding(self, label: str, decimal: DecimalMark | None) -> int | None:
        """The bin that holds the whole of a band, however the band is spelt."""
        band = read_band(label, decimal)
        if band is None or (band.low == band.high and label.strip()[-1:].isdigit()):
            return None
        low = band.low if band.low_closed else math.nextafter(band.low, math.inf)
        code = bisect_right(self.edges, low) - 1
        if not 0 <= code < len(self.edges) - 1:
            return None
        top = self.edges[code + 1]
        fits = band.high < top or (band.high == top and (not band.high_closed or math.isinf(top)))
        return code if fits else None


@dataclass(frozen=True)
class Levels:
    name: str
    levels: tuple[Scalar, ...]
    ordered: bool = False

    def read(self, value: object, decimal: DecimalMark | None = None) -> Reading:
        if isinstance(value, str | int | float):
            text = as_text(value)
            code = self._codes.get(text)
            if code is None:
                code = self._codes.get(fold(text), self._codes.get(text.removesuffix(".0")))
            if code is not None:
                return code, Fit.EXACT
        if is_missing(value):
            return None
        known = map(as_text, self.levels)
        raise UnreadableValueError(f"is not a known level. {suggestion(str(value), known)[:-1]}")

    @property
    def outputs(self) -> tuple[Scalar, ...]:
        return self.levels

    @property
    def positions(self) -> FloatArray:
        return np.arange(len(self.levels), dtype=np.float64)

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "levels": list(self.levels), "ordered": self.ordered}

    @cached_property
    def _codes(self) -> dict[str, int]:
        exact = {as_text(level): code for code, level in enumerate(self.levels)}
        return {fold(text): code for text, code in exact.items()} | exact


Feature = Points | Bins | Levels


def is_unordered(feature: Feature) -> bool:
    return isinstance(feature, Levels) and not feature.ordered


def midpoints(edges: tuple[float, ...]) -> list[float]:
    """A value inside each bin. An unbounded bin is taken to be as wide as its neighbour."""
    finite = [edge for edge in edges if math.isfinite(edge)] or [0.0]
    lowest, highest = finite[0], finite[-1]
    widths = np.diff(finite).tolist() or [max(2.0, abs(lowest) * 1e-9)]
    below = lowest - widths[0]
    # Ages and incomes stop at zero, and a representative should be a believable value.
    closed = np.nan_to_num(
        edges, neginf=max(below, 0) if lowest > 1e-300 else below, posinf=highest + widths[-1]
    ).tolist()
    middles = []
    for code in range(len(edges) - 1):
        exact = (closed[code] + closed[code + 1]) / 2
        candidates = (float(f"{exact:.12g}"), exact, math.nextafter(edges[code + 1], -math.inf))
        middles.append(next(x for x in candidates if edges[code] <= x < edges[code + 1]))
    return middles
