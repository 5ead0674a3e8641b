"""A tally's text labels, read as the values of features."""

import math
from collections.abc import Mapping

from evenhand.errors import InvalidInputError, quoted
from evenhand.notices import Notice, notice
from evenhand.repair.feature_building import build_feature, infer_feature
from evenhand.repair.features import Bins, Feature, Levels, Scalar
from evenhand.repair.layouts.conventions import is_summary, is_unstated
from evenhand.repair.layouts.selecting import listed, split_option
from evenhand.repair.layouts.tally import Tally
from evenhand.tables.bands import read_band
from evenhand.tables.options import LayoutOptions
from evenhand.tables.source import Source
from evenhand.tables.values import (
    MISSING_NUMBER_MARKS,
    UnreadableValueError,
    fold,
    is_missing,
    number_readings,
    read_number,
    tidy,
)


def declared_features(source: Source, options: LayoutOptions) -> dict[int, Feature]:
    """Those that `bins` and `order` declare, by column."""
    declared = {}
    for option, texts in (("bins", options.bins), ("order", options.order)):
        for text in texts:
            name, listing = split_option(option, text, source.columns, "column")
            parts = [tidy(part) for part in listing.split(",")]
            shape = _edges(parts) if option == "bins" else {"levels": parts, "ordered": True}
            declared[source.column(name)] = build_feature({"name": tidy(name), **shape})
    return declared


def _edges(parts: list[str]) -> dict[str, list[float | None]]:
    try:
        inner = [float(part) for part in parts]
    except ValueError:
        inner = [math.nan]
    if not all(abs(edge) <= 1e100 for edge in inner):
        raise InvalidInputError("`bins` takes inner edges as plain numbers: `bins=age:26,36,46`.")
    return {"edges": [None, *inner, None]}


def drop_unanswered(
    tally: Tally, declared: Mapping[int, Feature], notices: list[Notice], *, published: bool
) -> None:
    """Rows for people whose value is unknown belong to no cell."""
    for place, (name, column) in enumerate(zip(tally.names, tally.columns, strict=True)):
        labels = {cell[place] for cell in tally.counts}
        feature = declared.get(column)
        named = (
            {fold(str(level)) for level in feature.levels} if isinstance(feature, Levels) else ()
        )
        unknown = {label for label in labels if is_missing(label) and fold(label) not in named}
        # These may be real categories, but not among numbers or bands.
        doubtful = {label for label in labels if _cannot_be_measured(label)}
        # In an export "None" is a missing value, but in a published table it is zero.
        doubtful -= {label for label in labels if published and fold(label) == "none"}
        rest = labels - unknown - doubtful
        if rest and not named and all(map(_is_measure, rest)):
            unknown |= doubtful
        if unknown:
            amount, shown = tally.drop(place, unknown), listed(sorted(unknown))
            detail = f"Left out {amount:,.10g} with no value of {quoted(name)}: {shown}."
            notices.append(notice("skipped", detail))


def _cannot_be_measured(label: str) -> bool:
    return fold(label) in MISSING_NUMBER_MARKS or is_unstated(label) or is_summary(label)


def _is_measure(label: str) -> bool:
    return bool(number_readings(label) or read_band(label))


def read_labels(
    tally: Tally, place: int, declared: Feature | None, categorical: bool, notices: list[Notice]
) -> tuple[Feature, dict[str, int]]:
    """A feature, and the code of each of its labels."""
    name, decimal = tally.names[place], tally.source.decimal(tally.columns[place])
    cells = {cell[place]: cell for cell in reversed(tally.counts)}
    values: dict[str, Scalar] = {label: label for label in reversed(cells)}
    feature = declared
    if categorical:
        spellings = {fold(label): label for label in reversed(values)}
        feature = Levels(name, tuple(spellings[key] for key in sorted(spellings)))
    numeric = not isinstance(feature, Levels) and all(map(number_readings, cells))
    for label, cell in cells.items():
        try:
            number = read_number(label, decimal) if numeric else None
        except UnreadableValueError as error:
            raise tally.bad_label(cell, place, error) from None
        values[label] = label if number is None else number
    if feature is None:
        strays = [label for label in values if not _is_measure(label)]
        if strays and len(strays) * 2 < len(values):
            reason = (
                "is neither a number nor a band, as the column's other values are. Mend it (if it "
                f"means zero, write 0), or read them all as levels with `categorical={name}`"
            )
            raise tally.bad_label(cells[strays[0]], place, reason)
        shown = tally.source.shown_decimal
        feature = infer_feature(
            name, values.values(), notices, None if shown == "either" else shown
        )
    codes = {}
    for label, value in values.items():
        try:
            reading = feature.read(value, decimal)
            if reading is None:
                raise UnreadableValueError("stands for a missing value")
        except UnreadableValueError as error:
            straddles = isinstance(feature, Bins) and read_band(label)
            reason = "does not lie within one of the `bins`" if straddles else str(error)
            raise tally.bad_label(cells[label], place, reason) from None
        codes[label] = reading[0]
    return feature, codes
