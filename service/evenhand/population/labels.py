"""Reading a file's labels as features: points, bins or levels."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from evenhand.core.bands import OverlapError, any_overlap, join_bands, read_band, refuse_mixed_units
from evenhand.core.errors import Choice, ChoiceError, InvalidInputError, is_nested, listed, quoted
from evenhand.core.features import Bins, Feature, Levels, Scalar, build_feature, infer_feature
from evenhand.core.notices import Notice, notice
from evenhand.core.people.field_values import split_option
from evenhand.core.values import (
    MISSING_NUMBER_MARKS,
    UnreadableValueError,
    comparable,
    fold,
    is_missing,
    number_readings,
    read_number,
    require_name,
    tidy,
)
from evenhand.population import vocabulary as words_for
from evenhand.population.counts import DECIMAL_CHOICES, Counts, FeatureColumn
from evenhand.population.options import LayoutOptions
from evenhand.population.published.arithmetic import covers

_MOST_BANDS_COVERED = 2000


@dataclass
class Declared:
    """What `bins`, `order` and `categorical` say, by each column's folded name."""

    features: dict[str, Feature] = field(default_factory=dict)
    automatic: set[str] = field(default_factory=set)
    categorical: set[str] = field(default_factory=set)

    @property
    def names(self) -> set[str]:
        return self.features.keys() | self.automatic | self.categorical

    def are_levels(self, name: str) -> bool:
        return fold(name) in self.categorical or isinstance(self.features.get(fold(name)), Levels)


def declared_features(options: LayoutOptions, columns: Collection[str]) -> Declared:
    declared = Declared(
        categorical={fold(require_name(name, columns, "column")) for name in options.categorical}
    )
    for option, texts in (("bins", options.bins), ("order", options.order)):
        for text in texts:
            name, listing = split_option(option, text, columns, "column")
            if fold(name) in declared.names:
                raise InvalidInputError(
                    f"{quoted(name)} is described twice, among `bins`, `order` and `categorical`. "
                    "Keep one."
                )
            parts = [tidy(part) for part in listing.split(",")]
            if option == "bins" and fold(listing) == "auto":
                declared.automatic.add(fold(name))
            else:
                shape = _edges(parts) if option == "bins" else {"levels": parts, "ordered": True}
                declared.features[fold(name)] = build_feature({"name": tidy(name), **shape})
    return declared


def _edges(parts: list[str]) -> dict[str, list[float | None]]:
    try:
        inner = [float(part) for part in parts]
    except ValueError:
        inner = [math.nan]
    if not all(abs(edge) <= 1e100 for edge in inner):
        raise InvalidInputError(
            "`bins` takes inner edges as plain numbers: `bins=age:26,36,46`; or `bins=age:auto`."
        )
    return {"edges": [None, *inner, None]}


def unanswered(counts: Counts, place: int, declared: Declared, options: LayoutOptions) -> set[str]:
    """The labels of people whose value is unknown, who belong to no cell."""
    labels, feature = set(counts.labels(place)), declared.features.get(fold(counts.names[place]))
    named = {fold(str(level)) for level in feature.levels} if isinstance(feature, Levels) else ()
    missing = set(map(comparable, options.missing))
    unknown = {
        label
        for label in labels
        if (is_missing(label) and fold(label) not in named) or comparable(label) in missing
    }
    # These may be real categories, but not among numbers or bands.
    doubtful = {
        label
        for label in labels
        if fold(label) in MISSING_NUMBER_MARKS
        or words_for.is_unstated(label)
        or words_for.is_summary(label)
    }
    if not options.is_one_row_per_person:
        # In an export "None" is a missing value, but in a published table it is zero.
        doubtful -= {label for label in labels if fold(label) == "none"}
    rest = labels - unknown - doubtful
    return (
        unknown | doubtful
        if rest and not named and all(map(words_for.is_measure, rest))
        else unknown
    )


def settle_overlaps(
    counts: Counts, place: int, options: LayoutOptions, notices: list[Notice]
) -> None:
    """Offices add bands such as "18 and over" to those that cover the range once."""
    column, missing = counts.columns[place], set(map(comparable, options.missing))
    labels = [label for label in counts.labels(place) if comparable(label) not in missing]
    if len(labels) > _MOST_BANDS_COVERED or all(map(number_readings, labels)):
        return
    decimal = None if counts.shown_decimal == "either" else counts.shown_decimal
    bands = {label: band for label in labels if (band := read_band(label, decimal))}
    if 2 * len(bands) <= len(labels) or not any_overlap(bands.values()):
        return
    refuse_mixed_units(column.name, bands)
    spares = [
        [label for label, band in bands.items() if band not in cover]
        for cover in covers(bands.values())
    ]
    if len(spares) == 1 and spares[0] and not options.is_one_row_per_person:
        counts.drop(place, spares[0])
        notices.append(
            notice(
                "overlapping-bands-left-out",
                f"Left out the bands that overlap the others: {listed(spares[0])}.",
            )
        )
        return
    try:
        join_bands(column.name, bands)
    except OverlapError as error:
        # In a list of people, one suggestion names the marks for no value of every feature.
        places = range(len(counts.columns)) if options.is_one_row_per_person else ()
        marks = [label for other in places for label in _strays(counts.labels(other))]
        choices = [_leaving_out(column, marks + spare, options) for spare in filter(None, spares)]
        choices = choices or [_leaving_out(column, [label], options) for label in error.labels]
        raise ChoiceError(
            error.detail,
            [*choices, _as_levels(column)] if options.is_one_row_per_person else choices,
            is_fix=bool(spares),
        ) from None


def _strays(labels: Collection[str]) -> list[str]:
    """The few labels that are neither numbers nor bands, among many that are."""
    strays = [label for label in labels if not words_for.is_measure(label)]
    return strays if 2 * len(strays) < len(labels) else []


def as_missing(labels: Sequence[str]) -> Choice:
    return Choice({"missing": list(labels)}, f"Take {listed(labels)} to mean an unknown value.")


def _leaving_out(column: FeatureColumn, labels: Sequence[str], options: LayoutOptions) -> Choice:
    if options.is_one_row_per_person:
        return as_missing(labels)
    return Choice(
        {"drop": [f"{column.heading}:{label}" for label in labels]}, f"Leave out {listed(labels)}."
    )


def _as_levels(column: FeatureColumn) -> Choice:
    return Choice(
        {"categorical": [column.name]}, f"Read {quoted(column.name)} as unordered levels."
    )


def read_labels(
    counts: Counts, place: int, declared: Declared, options: LayoutOptions, notices: list[Notice]
) -> tuple[Feature, dict[str, int]]:
    """A feature, and the code of each of its labels."""
    column = counts.columns[place]
    name, decimal, feature = column.name, column.decimal, declared.features.get(fold(column.name))
    cells = {cell[place]: cell for cell in reversed(counts.cells)}
    values: dict[str, Scalar] = {label: label for label in reversed(cells)}
    is_coded = column.is_coded or (
        fold(name) not in declared.automatic and _are_padded_codes(values)
    )
    if fold(name) in declared.categorical or (is_coded and feature is None):
        spellings = {fold(label): label for label in reversed(values)}
        feature = Levels(name, tuple(spellings[key] for key in sorted(spellings)))
    numeric = not isinstance(feature, Levels) and all(map(number_readings, cells))
    for label, cell in cells.items():
        try:
            number = read_number(label, decimal) if numeric else None
        except UnreadableValueError as error:
            raise ChoiceError(
                counts.bad_label(cell, place, error).detail, DECIMAL_CHOICES
            ) from None
        values[label] = label if number is None else number
    if feature is None:
        if strays := _strays(values):
            if is_nested(strays[0]):  # the advice below would repeat it
                raise counts.bad_label(cells[strays[0]], place, "is not a number or a band")
            reason = (
                "is neither a number nor a band, as the column's other values are. Fix it (if it "
                f"means zero, write 0), leave it out with `missing={strays[0][:60]}`, or read them "
                f"all as levels with `categorical={name}`"
            )
            detail = counts.bad_label(cells[strays[0]], place, reason).detail
            raise ChoiceError(
                detail, [_leaving_out(column, strays, options), _as_levels(column)], is_fix=True
            )
        shown = counts.shown_decimal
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
            detail = counts.bad_label(cells[label], place, reason).detail
            raise ChoiceError(
                detail, [] if straddles else [_leaving_out(column, [label], options)], is_fix=True
            ) from None
        codes[label] = reading[0]
    return feature, codes


def _are_padded_codes(labels: Collection[str]) -> bool:
    """Postcodes such as 02134, but not ages that are written 00, 05, 10."""
    if not all(label.isascii() and label.isdigit() for label in labels):
        return False
    padded = [label for label in labels if len(label) > 1 and label[0] == "0"]
    width = max(map(len, padded), default=0)
    return width > 3 or (width == 3 and len(set(np.diff(sorted(map(float, labels))))) > 1)
