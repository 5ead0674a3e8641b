"""From an uploaded table to a population: choose the layout, then read its labels as features."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from evenhand.core.bands import read_band
from evenhand.core.cells import merge_cells
from evenhand.core.errors import InvalidInputError, listed, quoted
from evenhand.core.features import Bins, Feature, Levels, Scalar, build_feature, infer_feature
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, notice
from evenhand.core.values import (
    MISSING_NUMBER_MARKS,
    UnreadableValueError,
    fold,
    is_missing,
    limit_name,
    number_readings,
    read_number,
    refuse_repeats,
    tidy,
)
from evenhand.population.binning import disclosure_warning, with_auto_bins
from evenhand.population.building import check_counts, check_groups, limit_features, per_group
from evenhand.population.counts import Counts, refuse_if_cumulative, undo_cumulation
from evenhand.population.model import Population, Table
from evenhand.population.options import LayoutOptions
from evenhand.population.published import PublishedTable, is_summary, is_unstated, split_option
from evenhand.population.survey import count_people
from evenhand.tables.read.source import Source


def wanted_columns(options: LayoutOptions) -> list[str]:
    """A wide table's header is found by its shape, and its total row is put to use."""
    return (
        [name for name in (*options.group, options.count, *options.feature) if name]
        if options.group
        else []
    )


def read_population(
    source: Source, options: LayoutOptions, limits: Limits, notices: list[Notice]
) -> Population:
    _refuse_clashes(options)
    declared, automatic = declared_features(source, options)
    sizes, people = None, None
    if options.group and not options.count:
        bins = {column: f for column, f in declared.items() if isinstance(f, Bins)}
        cell_counts, sizes, people = count_people(source, options, bins, automatic, limits, notices)
    else:
        cell_counts = PublishedTable(source, options, limits).read(notices)
        if options.cumulative:
            undo_cumulation(cell_counts)
        elif options.cumulative is None:
            refuse_if_cumulative(cell_counts)
    before_drops = cell_counts.sums()
    drop_unanswered(cell_counts, declared, notices, published=sizes is None)
    if not cell_counts.cells:
        raise InvalidInputError("The file has a header, but no row with a group and a value.")
    groups = cell_counts.groups if sizes is None else sorted(cell_counts.groups)
    check_groups(groups, limits)
    features, table = _table(cell_counts, groups, declared, automatic, options, notices)

    shares = _given_shares(options, groups) or _sizes_in_totals(
        cell_counts, before_drops, table, notices
    )
    sampled = sizes is not None if options.sampled is None else options.sampled
    if sizes is not None and options.weight:
        # Weights say how the groups mix, but the noise is that of the effective sample.
        shares = shares or tuple(table.counts.sum(axis=1).tolist())
        scale = [sizes.get(group, 0) / (before_drops[group] or 1) for group in groups]
        table = Table(table.features, table.cells, table.counts * np.array(scale)[:, None])
    check_counts(table, groups, sampled, notices if sizes is None else [])
    population = Population(tuple(groups), features, (table,), shares, sampled)
    if automatic:
        return with_auto_bins(
            population, [cell_counts.names[cell_counts.columns.index(c)] for c in automatic]
        )
    notices += [] if people is None else disclosure_warning(people)
    return population


def _refuse_clashes(options: LayoutOptions) -> None:
    people = options.group and not options.count
    if options.count and not options.group:
        raise InvalidInputError("`count` is for a long table, which needs `group` too.")
    if options.weight and not people:
        raise InvalidInputError("`weight` is for one row per person: give `group`, and no `count`.")
    if options.cumulative and people:
        raise InvalidInputError("`cumulative` is for tables of counts. Add `count`.")
    refuse_repeats(wanted_columns(options) or options.feature, "column")


def _table(
    cell_counts: Counts,
    groups: Sequence[str],
    declared: Mapping[int, Feature],
    automatic: set[int],
    options: LayoutOptions,
    notices: list[Notice],
) -> tuple[tuple[Feature, ...], Table]:
    limit_features(len(cell_counts.columns), cell_counts.limits)
    refuse_repeats(cell_counts.names, "feature")
    categorical = set(map(cell_counts.source.column, options.categorical))
    for column in sorted((declared.keys() | categorical | automatic) - set(cell_counts.columns)):
        name = quoted(cell_counts.source.columns[column])
        raise InvalidInputError(f"An option describes {name}, which is not a `feature`. Add it.")
    for text in (
        *groups,
        *cell_counts.names,
        *{label for cell in cell_counts.cells for label in cell},
    ):
        limit_name(text)
    read = [
        read_labels(cell_counts, place, declared.get(column), column in categorical, notices)
        for place, column in enumerate(cell_counts.columns)
    ]
    cells = [
        [codes[label] for (_, codes), label in zip(read, c, strict=True)] for c in cell_counts.cells
    ]
    counts = [[counts.get(group, 0.0) for counts in cell_counts.cells.values()] for group in groups]
    features = tuple(feature for feature, _ in read)
    names = tuple(feature.name for feature in features)
    return features, Table(names, *merge_cells(np.array(cells, np.int64), np.array(counts)))


def _given_shares(options: LayoutOptions, groups: Sequence[str]) -> tuple[float, ...] | None:
    shares: dict[str, float] = {}
    for text in options.group_share:
        group, size = split_option("group_share", text, groups, "group")
        refuse_repeats([*shares, group], "`group_share` of")
        try:
            shares[group] = read_number(size, ".") or 0
        except UnreadableValueError:
            shares[group] = 0
        if shares[group] < 1e-12:
            raise InvalidInputError(f"`group_share` needs a number above 0, not {quoted(size)}.")
    return tuple(per_group(shares, groups, "/query/group_share")) if shares else None


def _sizes_in_totals(
    cell_counts: Counts, sums: Mapping[str, float], table: Table, notices: list[Notice]
) -> tuple[float, ...] | None:
    """The Census heads a column of percentages with its count. Other totals must add up."""
    off = [g for g, total in cell_counts.totals.items() if abs(sums[g] - total) > 0.02 * total]
    if table.holds_shares and len(off) == len(sums) and min(cell_counts.totals.values()) > 102:
        notices.append(notice("sizes-from-totals", "The total row was read as the groups' sizes."))
        return tuple(cell_counts.totals[group] for group in cell_counts.groups)
    for group in off:
        detail = (
            f"The rows of {quoted(group)} add up to {sums[group]:,.10g}, but its total row says "
            f"{cell_counts.totals[group]:,.10g}. Check that no row is missing or counted twice."
        )
        notices.append(notice("total-differs", detail))
    return None


def declared_features(
    source: Source, options: LayoutOptions
) -> tuple[dict[int, Feature], set[int]]:
    """Those that `bins` and `order` declare, by column; and the columns whose bins are `auto`."""
    declared, automatic = {}, set()
    described = set(map(source.column, options.categorical))
    for option, texts in (("bins", options.bins), ("order", options.order)):
        for text in texts:
            name, listing = split_option(option, text, source.columns, "column")
            if (column := source.column(name)) in described:
                raise InvalidInputError(
                    f"{quoted(name)} is described twice, among `bins`, `order` and `categorical`. "
                    "Keep one."
                )
            described.add(column)
            parts = [tidy(part) for part in listing.split(",")]
            if option == "bins" and fold(listing) == "auto":
                automatic.add(column)
            else:
                shape = _edges(parts) if option == "bins" else {"levels": parts, "ordered": True}
                declared[column] = build_feature({"name": tidy(name), **shape})
    return declared, automatic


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


def drop_unanswered(
    cell_counts: Counts, declared: Mapping[int, Feature], notices: list[Notice], *, published: bool
) -> None:
    """Rows for people whose value is unknown belong to no cell."""
    for place, (name, column) in enumerate(
        zip(cell_counts.names, cell_counts.columns, strict=True)
    ):
        labels = {cell[place] for cell in cell_counts.cells}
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
            amount, shown = cell_counts.drop(place, unknown), listed(sorted(unknown))
            detail = f"Left out {amount:,.10g} with no value of {quoted(name)}: {shown}."
            notices.append(notice("skipped", detail))


def _cannot_be_measured(label: str) -> bool:
    return fold(label) in MISSING_NUMBER_MARKS or is_unstated(label) or is_summary(label)


def _is_measure(label: str) -> bool:
    return bool(number_readings(label) or read_band(label))


def read_labels(
    cell_counts: Counts,
    place: int,
    declared: Feature | None,
    categorical: bool,
    notices: list[Notice],
) -> tuple[Feature, dict[str, int]]:
    """A feature, and the code of each of its labels."""
    name, decimal = cell_counts.names[place], cell_counts.source.decimal(cell_counts.columns[place])
    cells = {cell[place]: cell for cell in reversed(cell_counts.cells)}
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
            raise cell_counts.bad_label(cell, place, error) from None
        values[label] = label if number is None else number
    if feature is None:
        strays = [label for label in values if not _is_measure(label)]
        if strays and len(strays) * 2 < len(values):
            reason = (
                "is neither a number nor a band, as the column's other values are. Fix it (if it "
                f"means zero, write 0), or read them all as levels with `categorical={name}`"
            )
            raise cell_counts.bad_label(cells[strays[0]], place, reason)
        shown = cell_counts.source.shown_decimal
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
            raise cell_counts.bad_label(cells[label], place, reason) from None
        codes[label] = reading[0]
    return feature, codes
