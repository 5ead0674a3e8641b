"""Features made from what a user declares, or inferred from a table's cells."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

from evenhand.errors import InvalidInputError, quoted
from evenhand.notices import Notice, notice
from evenhand.repair.features import Bins, Feature, Levels, Points, Scalar
from evenhand.tables.band_edges import join_bands
from evenhand.tables.bands import read_band
from evenhand.tables.values import (
    AmbiguousNumberError,
    DecimalMark,
    UnreadableValueError,
    as_text,
    fold,
    plain,
    read_number,
    tidy,
)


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
                "neither a number nor a band. Mend or drop that value to keep the order.",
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
