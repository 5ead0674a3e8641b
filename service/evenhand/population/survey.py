"""One row per person, reduced to counts a chunk at a time."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from evenhand.core.cancellation import checkpoint
from evenhand.core.columns import INVALID, read_column, read_numbers, read_weights
from evenhand.core.errors import Choice, ChoiceError, InvalidInputError, listed, quoted
from evenhand.core.features import Bins
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.people.field_values import ANY_FIELD, split_at_known_name
from evenhand.core.people.groups import GroupNames, name_groups, non_answers_among
from evenhand.core.people.missing import MissingValues
from evenhand.core.people.non_answers import non_answer_warnings
from evenhand.core.people.rows import RowFilter, rows_kept
from evenhand.core.people.suspect_numbers import ExtremeValues, code_warnings
from evenhand.core.values import column_place, fold, is_missing, number_readings, tidy
from evenhand.population import vocabulary as words_for
from evenhand.population.building import too_many_table_cells
from evenhand.population.counts import DECIMAL_CHOICES, Counts, FeatureColumn
from evenhand.population.labels import Declared, as_missing
from evenhand.population.options import LayoutOptions, values_by_column
from evenhand.population.published.layout import is_row_numbers
from evenhand.tables.read.headerless import starts_with_a_record
from evenhand.tables.read.source import Chunk, ChunkColumn, Source

# Past this many different numbers in its first chunk, a column that is to be binned is rounded.
_MOST_UNROUNDED = 5000
# A summary has each value of a column that has no more than these.
_MOST_LEVELS = 1000
_SUMMARY_ROWS = 2000
_MOST_POINTS = 20


class CountedPeople(NamedTuple):
    counts: Counts
    effective_sizes: dict[str, float]
    """Per group (Kish's)."""
    people_per_cell: Counter[tuple[str, ...]]
    people_per_group: Counter[str]


def count_people(
    source: Source,
    options: LayoutOptions,
    declared: Declared,
    limits: Limits,
    notices: list[Notice],
) -> CountedPeople:
    filters = _row_filters(source, options)
    groups = list(map(source.column, options.group))
    weight = [source.column(options.weight)] if options.weight else []
    features = [source.column(name) for name in options.feature]
    if not features:
        # Never all of them: with an id or a name among the features, cells would be records.
        chosen_by = [source.column(rule.field) for rule in filters if rule.option == "where"]
        features = _other_columns(source, [*groups, *weight, *chosen_by])
        if len(features) != 1:
            raise ChoiceError(
                "Name the columns to repair with `feature=`, once for each; and if the rows are "
                "cells and not people, the column of counts with `count=`. The other columns are "
                f"{listed([source.columns[column] for column in features]) or 'none'}.",
                _feature_choices(source, groups, features),
            )
    names = {column: fold(source.columns[column]) for column in features}
    bins = {
        c: given
        for c, name in names.items()
        if isinstance(given := declared.features.get(name), Bins)
    }
    steps = {
        c: _rounding_step(source, c) for c, name in names.items() if name in declared.automatic
    }
    totals, unweighted = None, 0
    missing = _missing_values(options, source.columns)
    extremes = {column: ExtremeValues() for column in features}
    for chunk in _chosen_chunks(source, filters):
        checkpoint()
        chunk = _blanked(source, chunk, [*groups, *features, *weight], missing)
        for column, seen in extremes.items():
            seen.add(ChunkColumn(source, chunk, column).plain_numbers())
        labels = [_labels(source, chunk, c, bins.get(c), steps.get(c)) for c in features]
        frame = pl.DataFrame(
            {str(n): part for n, part in enumerate([*map(chunk.text, groups), *labels])}
        ).fill_null("")
        weights = (
            read_weights(ChunkColumn(source, chunk, weight[0])) if weight else np.ones(len(chunk))
        )
        unweighted += int(np.isnan(weights).sum())
        weighted = frame.with_columns(
            weight=weights, square=weights**2, people=pl.lit(1, pl.Int64), row=chunk.rows
        ).filter(pl.col("weight").is_not_nan())
        totals = (
            (weighted if totals is None else pl.concat([totals, weighted]))
            .group_by(frame.columns, maintain_order=True)
            .agg(pl.sum("weight", "square", "people"), pl.min("row"))
        )
        if len(totals) > limits.max_table_cells * limits.max_groups:
            raise too_many_table_cells(len(totals), limits)
    assert totals is not None
    if unweighted:
        notices.append(
            notice("skipped", f"Left out {counted(unweighted, 'row')} with a missing weight.")
        )
    headings = {
        column: tidy(source.columns[column]) or f"column {column + 1}" for column in features
    }
    for column, name in headings.items():
        if not declared.are_levels(name):
            notices += code_warnings(name, extremes[column].codes(), serious=False)
    columns = [FeatureColumn(name, name, source.decimal(c)) for c, name in headings.items()]
    return _by_group(totals, Counts(columns, limits, source.shown_decimal), options, notices)


def _by_group(
    totals: pl.DataFrame, counts: Counts, options: LayoutOptions, notices: list[Notice]
) -> CountedPeople:
    width = len(options.group)
    by_answer = totals.group_by(totals.columns[:width], maintain_order=True).agg(pl.sum("people"))
    combinations = by_answer[:, :width].rows()
    answered = by_answer["people"].to_list()
    group_names = GroupNames(counts.limits.max_groups)
    found = name_groups(combinations, answered, options.keep, options.rest, group_names, notices)
    non_answers = non_answers_among(options.group, combinations, found, options.keep, options.rest)
    notices += non_answer_warnings(non_answers, set(), "")
    counts.pools = {name: name for name in found if name}
    names = dict(zip(combinations, found, strict=True))
    squares: Counter[str] = Counter()
    per_cell: Counter[tuple[str, ...]] = Counter()
    per_group: Counter[str] = Counter()
    ungrouped = 0
    for *labels, total, square, people, row in totals.iter_rows():
        if name := names[tuple(labels[:width])]:
            cell = tuple(map(tidy, labels[width:]))
            counts.add(cell, name, total, row)
            squares[name] += square
            per_cell[cell] += people
            per_group[name] += people
        ungrouped += people * (name == "")
    if ungrouped:
        notices.append(
            notice("skipped", f"Left out {counted(ungrouped, 'row')} with a missing group.")
        )
    in_every_group = all(len(by_group) > 1 for by_group in counts.cells.values())
    if totals["people"].max() == 1 and in_every_group and not options.weight:
        detail = (
            "Each row was read as one person, but no two rows are the same. If each row stands "
            "for several people, name the column of counts with `count=`."
        )
        notices.append(notice("rows-look-like-cells", detail))
    sums = counts.sums()
    sizes = {name: sums[name] ** 2 / square for name, square in squares.items() if square}
    return CountedPeople(counts, sizes, per_cell, per_group)


def _rounding_step(source: Source, column: int) -> float | None:
    """A power of ten that is far finer than any bin will be."""
    raw = ChunkColumn(source, source.first, column)
    numbers = np.unique(read_numbers(raw, pass_invalid=True).numbers)
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) <= _MOST_UNROUNDED:
        return None
    return float(10.0 ** math.floor(math.log10(np.ptp(np.quantile(numbers, [0.25, 0.75])) / 100)))


def _labels(
    source: Source, chunk: Chunk, column: int, bins: Bins | None, step: float | None
) -> pl.Series:
    """Binned or rounded down at once, so that a million different incomes are never held."""
    raw = ChunkColumn(source, chunk, column)
    if bins is not None:
        try:
            return pl.Series(["", *bins.output_labels]).gather(read_column(bins, raw).codes + 1)
        except InvalidInputError as error:
            unread = read_column(bins, raw, pass_invalid=True).codes == INVALID
            marks = chunk.text(column).filter(unread).unique(maintain_order=True).head(20)
            choices = (
                [*DECIMAL_CHOICES] if "`decimal=" in error.detail else [as_missing(marks.to_list())]
            )
            raise ChoiceError(error.detail, choices, is_fix=len(choices) == 1) from None
    if step is None:
        return chunk.text(column)
    steps = np.floor(read_numbers(raw, pass_invalid=True).numbers / step + 1e-9)
    # With an exponent and no decimal mark, it reads alike whatever mark the file uses.
    whole = pl.Series(steps, nan_to_null=True).cast(pl.Int64, strict=False).cast(pl.String)
    return (whole + f"e{round(math.log10(step))}").fill_null(chunk.text(column))


def _missing_values(options: LayoutOptions, columns: Sequence[str]) -> MissingValues:
    """A value may hold a colon, so what names no column is a value of any."""
    pairs = [split_at_known_name(text, [ANY_FIELD, *columns]) for text in options.missing]
    return MissingValues(
        *(
            {ANY_FIELD: [text]} if pair is None else {pair[0]: [pair[1]]}
            for text, pair in zip(options.missing, pairs, strict=True)
        )
    )


def _blanked(source: Source, chunk: Chunk, columns: Sequence[int], missing: MissingValues) -> Chunk:
    """Before the values are put into a bin or a group."""
    blanked = {}
    for column in columns:
        if marks := missing.of(source.columns[column]):
            rows = marks.rows_in(ChunkColumn(source, chunk, column))
            blanked[column] = chunk.text(column).set(pl.Series(rows), None)
    return replace(chunk, frame=chunk.frame.with_columns(blanked.values()))


def _row_filters(source: Source, options: LayoutOptions) -> list[RowFilter]:
    where = values_by_column("where", options.where, source.columns)
    drop = values_by_column("drop", options.drop, source.columns)
    return [
        *(RowFilter("where", name, values) for name, values in where.items()),
        *(RowFilter("drop", name, values) for name, values in drop.items()),
    ]


def _chosen_chunks(source: Source, filters: Sequence[RowFilter]) -> Iterator[Chunk]:
    for block in source.blocks():
        chunk = block.chunk
        kept = rows_kept(filters, block)
        yield chunk if kept.all() else Chunk(chunk.frame.filter(kept), chunk.rows[kept])
    for row_filter in filters:
        row_filter.finish()


def _other_columns(source: Source, taken: Collection[int]) -> list[int]:
    """Without those that have no name and hold nothing, and row numbers."""

    def is_filler(column: int) -> bool:
        cells = source.first.text(column).head(1000).fill_null("").str.strip_chars()
        is_blank = not tidy(source.columns[column]) and not any(cells)
        return is_blank or (column == 0 and is_row_numbers(source))

    return [c for c in range(len(source.columns)) if c not in taken and not is_filler(c)]


def without_twins(source: Source) -> Source:
    """A column that is there twice is read once. It is refused where the two first differ."""
    firsts = {c: source.columns.index(name) for c, name in enumerate(source.columns) if tidy(name)}
    start = source.first
    twins = {
        c: first
        for c, first in firsts.items()
        if c != first and start.text(c).equals(start.text(first))
    }
    if not twins:
        return source

    def chunks() -> Iterator[Chunk]:
        for chunk in source.chunks():
            for column, first in twins.items():
                if not chunk.text(column).equals(chunk.text(first)):
                    column_place(source.columns[column], source.columns)
            yield Chunk(
                chunk.frame.with_columns(pl.lit("").alias(str(c)) for c in twins), chunk.rows
            )

    names = ["" if column in twins else name for column, name in enumerate(source.columns)]
    return replace(source, columns=names, _chunks=chunks())


def summary_of(source: Source) -> Source:
    """The first rows, and one for every other value that could make a reading of the file fail:
    each level of a column that has few, and each text in a column of many numbers."""
    parts: list[Chunk] = []
    seen = [pl.Series([], dtype=pl.String) for _ in source.columns]
    for chunk in source.chunks():
        checkpoint()
        keep = np.arange(len(chunk)) < _SUMMARY_ROWS * (not parts)
        for column, known in enumerate(seen):
            texts = chunk.text(column)
            known = known if parts else texts.head(_SUMMARY_ROWS).unique()
            if len(known) <= _MOST_LEVELS:
                rows = texts.is_in(known.implode()).not_().arg_true()
            elif len(known) <= 4 * _SUMMARY_ROWS:
                rows = texts.cast(pl.Float64, strict=False).is_null().arg_true()
            else:
                continue
            rows = rows.filter(texts.gather(rows).is_first_distinct())
            is_number = texts.gather(rows).cast(pl.Float64, strict=False).is_not_null()
            rows = pl.concat(
                rows.filter(mask).head(_MOST_LEVELS) for mask in (is_number, ~is_number)
            )
            keep[rows.to_numpy()] = True
            seen[column] = pl.concat([known, texts.gather(rows)])
        parts.append(Chunk(chunk.frame.filter(keep), chunk.rows[keep]))
    kept = Chunk(
        pl.concat(part.frame for part in parts), np.concatenate([part.rows for part in parts])
    )
    return source.with_rows(source.columns, kept)


def group_choices(source: Source, limits: Limits) -> list[Choice]:
    if 2 * sum(map(words_for.is_measure, source.columns)) > len(source.columns):
        return []  # no list of people has bands for most of its headings
    if starts_with_a_record(source):
        return []  # its cells would be shown as the columns' names
    found = {}
    for column, name in enumerate(map(tidy, source.columns)):
        values = source.first.text(column).unique().head(100).to_list()
        levels = sorted({fold(v): tidy(v) for v in values if not is_missing(v)}.values())
        if name and 1 < len(levels) <= min(limits.max_groups, len(source.first) - 1):
            detail = (
                f"Each row is one person, and the groups are in {quoted(name)}: {listed(levels)}."
            )
            rank = (
                not words_for.names_groups(name),
                all(map(number_readings, levels)),
                len(levels),
                column,
            )
            found[rank] = Choice({"group": [name]}, detail)
    return [found[rank] for rank in sorted(found)]


def _feature_choices(source: Source, groups: Sequence[int], others: Sequence[int]) -> list[Choice]:
    start, choices = source.first.slice(0, _SUMMARY_ROWS), []
    distinct = {column: start.text(column).drop_nulls().unique() for column in others}
    for column, values in distinct.items():
        name, numbers = (
            tidy(source.columns[column]),
            [v for v in values.head(100) if number_readings(v)],
        )
        is_numeric = len(numbers) > 0.8 * len(values.head(100))
        if (
            not name
            or len(values) < 2
            or (words_for.names_codes(name) and len(values) == len(start))
        ):
            continue
        if is_numeric and len(values) > _MOST_POINTS:
            choices.append(
                Choice(
                    {"feature": [name], "bins": [f"{name}:auto"]},
                    f"The feature is {quoted(name)}, in bins.",
                )
            )
        elif len(values) <= max(len(start) / 4, _MOST_POINTS):
            choices.append(Choice({"feature": [name]}, f"The feature is {quoted(name)}."))
        labels = [str(c) for c in (*groups, *others) if c != column]
        is_key = start.frame.select(labels).is_unique().all() and all(
            len(distinct[c]) <= len(start) / 2 for c in others if c != column
        )
        if is_numeric and is_key and len(others) < 8:
            choices.insert(
                0,
                Choice({"count": name}, f"The rows are not people, but counts, in {quoted(name)}."),
            )
    return choices
