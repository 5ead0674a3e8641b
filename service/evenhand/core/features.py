"""The three kinds of feature: how each is declared or inferred, and how it reads a value."""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.bands import join_bands, read_band
from evenhand.core.errors import InvalidInputError, quoted, suggestion
from evenhand.core.notices import Notice, notice
from evenhand.core.values import (
    AmbiguousNumberError,
    DecimalMark,
    UnreadableValueError,
    as_text,
    comparable,
    fold,
    is_missing,
    plain,
    read_number,
    tidy,
)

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

    def shown(self, code: int) -> str:
        """A bin's name, for people to read."""
        low, high = self.edges[code : code + 2]
        if self.labels and (label := self.labels[code]):
            return label
        if math.isinf(high):
            return "any" if math.isinf(low) else f"{low:,.10g} and over"
        return f"under {high:,.10g}" if math.isinf(low) else f"{low:,.10g} to <{high:,.10g}"

    @cached_property
    def _labelled(self) -> dict[str, int]:
        return {fold(label): code for code, label in enumerate(self.labels or ()) if label}

    def _holding(self, label: str, decimal: DecimalMark | None) -> int | None:
        """The bin that holds the whole of a band, however the band is spelt."""
        band = read_band(label, decimal)
        # "45k" is neither a plain number nor a label, and must not come back as one.
        if band is None or (band.low == band.high and re.search(r"[0-9] ?[km]?$", fold(label))):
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
        if (code := self.code(value)) is not None:
            return code, Fit.EXACT
        if is_missing(value):
            return None
        known = map(as_text, self.levels)
        raise UnreadableValueError(f"is not a known level. {suggestion(str(value), known)[:-1]}")

    def code(self, value: object) -> int | None:
        if not isinstance(value, str | int | float):
            return None
        text = value if type(value) is str else as_text(value)
        code = self.codes.get(text)
        if code is None:
            code = self.codes.get(fold(text), self.codes.get(text.removesuffix(".0")))
        return code

    def code_ignoring_zeros(self, value: object) -> int | None:
        """Spreadsheets and data frames turn the code 0010 into the number 10."""
        if (code := self.code(value)) is None and isinstance(value, str | int | float):
            return self.unpadded_codes.get(_unpadded(as_text(value)))
        return code

    @property
    def outputs(self) -> tuple[Scalar, ...]:
        return self.levels

    @property
    def positions(self) -> FloatArray:
        return np.arange(len(self.levels), dtype=np.float64)

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "levels": list(self.levels), "ordered": self.ordered}

    @cached_property
    def codes(self) -> dict[str, int]:
        """By each level's text, and by its folded text."""
        exact = {as_text(level): code for code, level in enumerate(self.levels)}
        return {fold(text): code for text, code in exact.items()} | exact

    @cached_property
    def unpadded_codes(self) -> dict[str, int]:
        """Empty if zeros are all that tells two levels apart, for then they matter."""
        forms = [_unpadded(as_text(level)) for level in self.levels]
        codes = {form: code for code, form in enumerate(forms)}
        return codes if len(codes) == len(forms) else {}


def _unpadded(text: str) -> str:
    text = comparable(text)
    return text.lstrip("0") or "0" if text.isdecimal() else text


Feature = Points | Bins | Levels


def is_unordered(feature: Feature) -> bool:
    return isinstance(feature, Levels) and not feature.ordered


def shown_value(feature: Feature, code: int) -> str:
    """A point, a bin or a level, for people to read."""
    return feature.shown(code) if isinstance(feature, Bins) else as_text(feature.outputs[code])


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


def build_feature(described: Mapping[str, Any], pointer: str | None = None) -> Feature:
    """The inverse of `describe`, with every check that a user's declaration needs."""
    name = described["name"]

    def require(holds: bool, rule: str) -> None:
        if not holds:
            raise InvalidInputError(f"In the feature {quoted(name)}, {rule}.", pointer)

    if (values := described.get("values")) is not None:
        require(len(set(values)) == len(values), "each of `values` may appear only once")
        return Points(name, tuple(sorted(float(value) + 0.0 for value in values)))
    if (levels := described.get("levels")) is not None:
        texts = {as_text(level) for level in levels}
        require(len(texts) == len(levels), "each of `levels` may appear only once")
        require(all(map(tidy, texts)), "a level cannot be empty: empty means missing")
        levels = tuple(plain(level) if isinstance(level, float) else level for level in levels)
        return Levels(name, levels, bool(described.get("ordered")))
    given = described["edges"]
    require(None not in given[1:-1], "only the first and the last of `edges` may be null")
    edges = tuple(
        float(edge) if edge is not None else math.inf if place else -math.inf
        for place, edge in enumerate(given)
    )
    require(all(low < high for low, high in pairwise(edges)), "`edges` must rise")
    labels, inside = described.get("labels"), described.get("representatives")
    named = [fold(label) for label in labels or () if label]
    require(len(set(named)) == len(named), "each of `labels` may appear only once")
    if inside is not None:
        require(
            len(inside) == len(edges) - 1
            and all(edges[code] <= x < edges[code + 1] for code, x in enumerate(inside)),
            "each bin needs a representative inside it",
        )
    return Bins(
        name,
        edges,
        tuple(labels) if labels else None,
        tuple(map(float, inside)) if inside else None,
    )


def infer_feature(
    name: str, values: Iterable[Scalar], notices: list[Notice], decimal: DecimalMark | None = None
) -> Feature:
    """Numbers are points, interval labels are bins, and other text is levels."""
    distinct = {as_text(value): value for value in values}
    numbers, others = set(), []
    for text, value in distinct.items():
        try:
            number = read_number(value, decimal)
        except AmbiguousNumberError as error:
            raise InvalidInputError(f"In {quoted(name)}, {quoted(text)} {error}.") from None
        except UnreadableValueError:
            number = None
        if number is None:
            others.append(text)
        else:
            numbers.add(number)
    if not others:
        return Points(name, tuple(sorted(numbers)))

    bands = {tidy(text): band for text in distinct if (band := read_band(text, decimal))}
    strays = [text for text in others if tidy(text) not in bands]
    if not strays and any(band.low < band.high for band in bands.values()):
        edges, labels = join_bands(name, bands)
        if None in labels:
            detail = f"The bands of {quoted(name)} leave a gap. A record in it goes to the nearest."
            notices.append(notice("gap-between-bands", detail))
        return Bins(name, tuple(edges), tuple(labels))
    if strays and 2 * sum(any(map(str.isdigit, text)) for text in distinct) > len(distinct):
        notices.append(
            notice(
                "read-as-levels",
                f"{quoted(name)} was read as unordered levels, because {quoted(strays[0])} is "
                "neither a number nor a band. Fix or drop that value to keep the order.",
            )
        )
    return _levels(name, distinct, notices)


def _levels(name: str, distinct: Mapping[str, Scalar], notices: list[Notice]) -> Levels:
    levels: dict[str, Scalar] = {}
    for text, value in distinct.items():
        level = tidy(value) if isinstance(value, str) else value
        levels.setdefault(fold(text), plain(level) if isinstance(level, float) else level)
    levels.pop("", None)
    if not levels:
        raise InvalidInputError(f"The feature {quoted(name)} has no values. Leave it out.")
    if len(levels) < len(distinct):
        detail = f"Levels of {quoted(name)} that differ only in case or padding were read as one."
        notices.append(notice("levels-merged", detail))
    return Levels(name, tuple(levels[key] for key in sorted(levels)))
