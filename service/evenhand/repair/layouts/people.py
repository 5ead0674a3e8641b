"""One row per person, reduced to counts a chunk at a time."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import polars as pl

from evenhand.errors import InvalidInputError
from evenhand.notices import Notice, counted, notice
from evenhand.repair.columns import read_column, read_weights
from evenhand.repair.features import Bins
from evenhand.repair.layouts.published import other_columns
from evenhand.repair.layouts.selecting import GroupFilter, RowFilter, listed
from evenhand.repair.layouts.tally import Tally
from evenhand.settings import Limits
from evenhand.tables.options import LayoutOptions
from evenhand.tables.source import Chunk, Source
from evenhand.tables.values import is_missing, tidy


def count_people(
    source: Source,
    options: LayoutOptions,
    group_column: int,
    bins: Mapping[int, Bins],
    limits: Limits,
    notices: list[Notice],
) -> tuple[Tally, dict[str, float]]:
    """The tally, and each group's effective sample size (Kish's)."""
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
    tally = Tally(source, features, limits)
    squares: dict[str, float] = {}
    skipped: Counter[str] = Counter()
    most_alike = 0
    for chunk in rows.chunks():
        labels = [_labels(source, chunk, column, bins.get(column)) for column in features]
        frame = pl.DataFrame(
            {str(n): part for n, part in enumerate([chunk.text(group_column), *labels])}
        ).fill_null("")
        weights = read_weights(source, chunk, weight[0]) if weight else np.ones(len(chunk))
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
                name = tally.group(name)
                tally.add(tuple(map(tidy, cell)), name, total, row)
                squares[name], most_alike = squares.get(name, 0) + square, max(most_alike, people)
    groups.finish(notices)
    for what, count in (+skipped).items():
        notices.append(
            notice("skipped", f"Left out {counted(count, 'row')} with a missing {what}.")
        )
    if most_alike == 1 and all(len(counts) > 1 for counts in tally.counts.values()) and not weight:
        detail = (
            "Each row was read as one person, yet none repeats. If they are cells, add `count=`."
        )
        notices.append(notice("rows-look-like-cells", detail))
    sums = tally.sums()
    return tally, {name: sums[name] ** 2 / square for name, square in squares.items() if square}


def _labels(source: Source, chunk: Chunk, column: int, bins: Bins | None) -> pl.Series:
    """Binned at once, so that a million different incomes are never held."""
    if bins is None:
        return chunk.text(column)
    codes = read_column(bins, source, chunk, column).codes
    return pl.Series(["", *bins.output_labels]).gather(codes + 1)
