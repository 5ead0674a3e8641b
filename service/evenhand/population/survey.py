"""One row per person, reduced to counts a chunk at a time."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from evenhand.core.arrays import FloatArray
from evenhand.core.cancellation import checkpoint
from evenhand.core.columns import read_column, read_numbers, read_weights
from evenhand.core.errors import InvalidInputError, listed
from evenhand.core.features import Bins
from evenhand.core.groups import name_groups
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.values import tidy
from evenhand.population.building import too_many_table_cells
from evenhand.population.counts import Counts
from evenhand.population.options import LayoutOptions
from evenhand.population.published import RowFilter, other_columns
from evenhand.tables.read.source import Chunk, ChunkColumn, Source

# Past this many different numbers in its first chunk, a column that is to be binned is rounded.
_MOST_UNROUNDED = 5000


class CountedPeople(NamedTuple):
    counts: Counts
    effective_sizes: dict[str, float]
    """Per group (Kish's)."""
    people_per_cell: FloatArray


def count_people(
    source: Source,
    options: LayoutOptions,
    bins: Mapping[int, Bins],
    automatic: Collection[int],
    limits: Limits,
    notices: list[Notice],
) -> CountedPeople:
    rows, groups = RowFilter(source, options.where), list(map(source.column, options.group))
    weight = [source.column(options.weight)] if options.weight else []
    features = [source.column(name) for name in options.feature]
    if not features:
        # Never all of them: with an id or a name among the features, cells would be records.
        features = other_columns(source, [*groups, *weight, *rows.wanted])
        if len(features) != 1:
            raise InvalidInputError(
                "Name the columns to repair with `feature=`, once for each; and if the rows are "
                "cells and not people, the column of counts with `count=`. The other columns are "
                f"{listed([source.columns[column] for column in features]) or 'none'}."
            )
    steps = {column: _rounding_step(source, column) for column in automatic}
    totals, unweighted = None, 0
    for chunk in rows.chunks():
        checkpoint()
        labels = [_labels(source, chunk, c, bins.get(c), steps.get(c)) for c in features]
        frame = pl.DataFrame(
            {str(n): part for n, part in enumerate([*map(chunk.text, groups), *labels])}
        ).fill_null("")
        weights = (
            read_weights(ChunkColumn(source, chunk, weight[0])) if weight else np.ones(len(chunk))
        )
        unweighted += int(np.isnan(weights).sum())
        own = frame.with_columns(
            weight=weights, square=weights**2, people=pl.lit(1, pl.Int64), row=chunk.rows
        ).filter(pl.col("weight").is_not_nan())
        totals = (
            (own if totals is None else pl.concat([totals, own]))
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
    return _by_group(totals, Counts(source, features, limits), options, notices)


def _by_group(
    totals: pl.DataFrame, counts: Counts, options: LayoutOptions, notices: list[Notice]
) -> CountedPeople:
    width = len(options.group)
    combinations = totals[:, :width].unique(maintain_order=True).rows()
    found = name_groups(combinations, options.keep, options.rest, counts.group_names, notices)
    names = dict(zip(combinations, found, strict=True))
    squares: Counter[str] = Counter()
    per_cell: Counter[tuple[str, ...]] = Counter()
    ungrouped = 0
    for *labels, total, square, people, row in totals.iter_rows():
        if name := names[tuple(labels[:width])]:
            cell = tuple(map(tidy, labels[width:]))
            counts.add(cell, name, total, row)
            squares[name] += square
            per_cell[cell] += people
        ungrouped += people * (name == "")
    if ungrouped:
        notices.append(
            notice("skipped", f"Left out {counted(ungrouped, 'row')} with a missing group.")
        )
    in_every_group = all(len(own) > 1 for own in counts.cells.values())
    if totals["people"].max() == 1 and in_every_group and not options.weight:
        detail = (
            "Each row was read as one person, yet none repeats. If they are cells, add `count=`."
        )
        notices.append(notice("rows-look-like-cells", detail))
    sums = counts.sums()
    sizes = {name: sums[name] ** 2 / square for name, square in squares.items() if square}
    return CountedPeople(counts, sizes, np.array(list(per_cell.values()), np.float64))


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
    if bins is not None:
        codes = read_column(bins, ChunkColumn(source, chunk, column)).codes
        return pl.Series(["", *bins.output_labels]).gather(codes + 1)
    if step is None:
        return chunk.text(column)
    steps = np.floor(read_numbers(ChunkColumn(source, chunk, column)).numbers / step + 1e-9)
    # With an exponent and no decimal mark, it reads alike whatever mark the file uses.
    return (
        pl.Series(steps, nan_to_null=True).cast(pl.Int64, strict=False).cast(pl.String)
        + f"e{round(math.log10(step))}"
    )
