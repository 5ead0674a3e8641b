"""From an uploaded table to a population."""

from collections.abc import Mapping, Sequence

import numpy as np

from evenhand.errors import InvalidInputError, quoted
from evenhand.notices import Notice, notice
from evenhand.repair.cells import merge_cells
from evenhand.repair.features import Bins, Feature
from evenhand.repair.layouts.cumulative import refuse_if_cumulative, undo_cumulation
from evenhand.repair.layouts.labels import declared_features, drop_unanswered, read_labels
from evenhand.repair.layouts.people import count_people
from evenhand.repair.layouts.published import PublishedTable
from evenhand.repair.layouts.selecting import split_option
from evenhand.repair.layouts.tally import Tally
from evenhand.repair.population import Population, Table
from evenhand.repair.population_building import (
    check_counts,
    check_groups,
    limit_features,
    per_group,
)
from evenhand.settings import Limits
from evenhand.tables.names import refuse_repeats
from evenhand.tables.options import LayoutOptions
from evenhand.tables.source import Source
from evenhand.tables.values import UnreadableValueError, read_number

_LONGEST_NAME = 200


def wanted_columns(options: LayoutOptions) -> list[str]:
    """A wide table's header is found by its shape, and its total row is put to use."""
    return (
        [name for name in (options.group, options.count, *options.feature) if name]
        if options.group
        else []
    )


def read_population(
    source: Source, options: LayoutOptions, limits: Limits, notices: list[Notice]
) -> Population:
    _refuse_clashes(options)
    declared = declared_features(source, options)
    sizes = None
    if options.group and not options.count:
        bins = {column: f for column, f in declared.items() if isinstance(f, Bins)}
        group = source.column(options.group)
        tally, sizes = count_people(source, options, group, bins, limits, notices)
    else:
        tally = PublishedTable(source, options, limits).read(notices)
        if options.cumulative:
            undo_cumulation(tally)
        elif options.cumulative is None:
            refuse_if_cumulative(tally)
    before_drops = tally.sums()
    drop_unanswered(tally, declared, notices, published=sizes is None)
    if not tally.counts:
        raise InvalidInputError("The file has a header, but no row with a group and a value.")
    groups = tally.groups if sizes is None else sorted(tally.groups)
    check_groups(groups, limits)
    features, table = _table(tally, groups, declared, options, notices)

    shares = _given_shares(options, groups) or _sizes_in_totals(tally, before_drops, table, notices)
    sampled = sizes is not None if options.sampled is None else options.sampled
    if sizes is not None and options.weight:
        # Weights say how the groups mix, but the noise is that of the effective sample.
        shares = shares or tuple(table.counts.sum(axis=1).tolist())
        scale = [sizes.get(group, 0) / (before_drops[group] or 1) for group in groups]
        table = Table(table.features, table.cells, table.counts * np.array(scale)[:, None])
    check_counts(table, groups, sampled, notices if sizes is None else [])
    return Population(tuple(groups), features, (table,), shares, sampled)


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
    tally: Tally,
    groups: Sequence[str],
    declared: Mapping[int, Feature],
    options: LayoutOptions,
    notices: list[Notice],
) -> tuple[tuple[Feature, ...], Table]:
    limit_features(len(tally.columns), tally.limits)
    refuse_repeats(tally.names, "feature")
    categorical = set(map(tally.source.column, options.categorical))
    for column in sorted((declared.keys() | categorical) - set(tally.columns)):
        name = quoted(tally.source.columns[column])
        raise InvalidInputError(f"An option describes {name}, which is not a `feature`. Add it.")
    for text in (*groups, *tally.names, *{label for cell in tally.counts for label in cell}):
        if len(text) > _LONGEST_NAME:
            raise InvalidInputError(
                f"{quoted(text)} is over {_LONGEST_NAME} characters. Shorten it."
            )
    read = [
        read_labels(tally, place, declared.get(column), column in categorical, notices)
        for place, column in enumerate(tally.columns)
    ]
    cells = [
        [codes[label] for (_, codes), label in zip(read, c, strict=True)] for c in tally.counts
    ]
    counts = [[counts.get(group, 0.0) for counts in tally.counts.values()] for group in groups]
    features = tuple(feature for feature, _ in read)
    names = tuple(feature.name for feature in features)
    return features, Table(names, *merge_cells(np.array(cells, np.int64), np.array(counts)))


def _given_shares(options: LayoutOptions, groups: Sequence[str]) -> tuple[float, ...] | None:
    shares = {}
    for text in options.group_share:
        group, size = split_option("group_share", text, groups, "group")
        try:
            shares[group] = read_number(size, ".") or 0
        except UnreadableValueError:
            shares[group] = 0
        if shares[group] < 1e-12:
            raise InvalidInputError(f"`group_share` needs a number above 0, not {quoted(size)}.")
    return tuple(per_group(shares, groups, "/query/group_share")) if shares else None


def _sizes_in_totals(
    tally: Tally, sums: Mapping[str, float], table: Table, notices: list[Notice]
) -> tuple[float, ...] | None:
    """The Census heads a column of percentages with its count. Other totals must add up."""
    off = [g for g, total in tally.totals.items() if abs(sums[g] - total) > 0.02 * total]
    if table.holds_shares and len(off) == len(sums) and min(tally.totals.values()) > 102:
        notices.append(notice("sizes-from-totals", "The total row was read as the groups' sizes."))
        return tuple(tally.totals[group] for group in tally.groups)
    for group in off:
        detail = (
            f"The rows of {quoted(group)} add up to {sums[group]:,.10g}, but its total row says "
            f"{tally.totals[group]:,.10g}. Check that no row is missing or counted twice."
        )
        notices.append(notice("total-differs", detail))
    return None
