"""One row per person, reduced to counts a chunk at a time."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import polars as pl

from evenhand.core.columns import read_column, read_weights
from evenhand.core.errors import InvalidInputError, listed
from evenhand.core.features import Bins
from evenhand.core.groups import GroupFilter
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.values import is_missing, tidy
from evenhand.population.counts import Counts
from evenhand.population.options import LayoutOptions
from evenhand.population.published import RowFilter, other_columns
from evenhand.tables.read.source import Chunk, ChunkColumn, Source


def count_people(
    source: Source,
    options: LayoutOptions,
    group_column: int,
    bins: Mapping[int, Bins],
    limits: Limits,
    notices: list[Notice],
) -> tuple[Counts, dict[str, float]]:
    """The counts, and each group's effective sample size (Kish's)."""
    rows, groups = RowFilter(source, options.where), GroupFilter(options.keep, options.rest)
    weight = [source.column(options.weight)] if options.weight else []
    features = [source.column(name) for name in options.feature]
    if not features:
        # Never all of them: with an id or a name among the features, cells would be records.
        features = other_columns(source, [group_column, *weight, *rows.wanted])
        if len(features) != 1:
            raise InvalidInputError(
                "Name the columns to repair with `feature=`, once for each; and if the rows are "
                "cells and not people, the column of counts with `count=`. The other columns are "
                f"{listed([source.columns[column] for column in features]) or 'none'}."
            )
    cell_counts = Counts(source, features, limits)
    squares: dict[str, float] = {}
    skipped: Counter[str] = Counter()
    most_alike = 0
    for chunk in rows.chunks():
        labels = [_labels(source, chunk, column, bins.get(column)) for column in features]
        frame = pl.DataFrame(
            {str(n): part for n, part in enumerate([chunk.text(group_column), *labels])}
        ).fill_null("")
        weights = (
            read_weights(ChunkColumn(source, chunk, weight[0])) if weight else np.ones(len(chunk))
        )
        skipped["weight"] += int(np.isnan(weights).sum())
        alike = (
            frame.with_columns(weight=weights, row=chunk.rows)
            .filter(pl.col("weight").is_not_nan())
            .group_by(frame.columns, maintain_order=True)
            .agg(
                pl.sum("weight"),
                (pl.col("weight") ** 2).sum().alias("square"),
                pl.min("row"),
                pl.len(),
            )
        )
        for group, *cell, total, square, row, people in alike.iter_rows():
            if is_missing(group) and not groups.is_named(group):
                skipped["group"] += people
            elif (name := groups.admit(group)) is not None:
                name = cell_counts.group_names.name(name)
                cell_counts.add(tuple(map(tidy, cell)), name, total, row)
                squares[name], most_alike = squares.get(name, 0) + square, max(most_alike, people)
    groups.finish(notices)
    for what, count in (+skipped).items():
        notices.append(
            notice("skipped", f"Left out {counted(count, 'row')} with a missing {what}.")
        )
    if (
        most_alike == 1
        and all(len(counts) > 1 for counts in cell_counts.cells.values())
        and not weight
    ):
        detail = (
            "Each row was read as one person, yet none repeats. If they are cells, add `count=`."
        )
        notices.append(notice("rows-look-like-cells", detail))
    sums = cell_counts.sums()
    return cell_counts, {
        name: sums[name] ** 2 / square for name, square in squares.items() if square
    }


def _labels(source: Source, chunk: Chunk, column: int, bins: Bins | None) -> pl.Series:
    """Binned at once, so that a million different incomes are never held."""
    if bins is None:
        return chunk.text(column)
    codes = read_column(bins, ChunkColumn(source, chunk, column)).codes
    return pl.Series(["", *bins.output_labels]).gather(codes + 1)
