"""Which of a sheet's columns hold labels, and which hold figures."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np
import polars as pl

from evenhand.core.values import find_name, fold, is_missing, number_readings, require_name, tidy
from evenhand.population import vocabulary as words_for
from evenhand.population.options import LayoutOptions
from evenhand.population.published.long_table import Dimension, count_combinations
from evenhand.population.published.packed_names import CENSUS_CODE
from evenhand.population.published.sections import find_sections
from evenhand.population.published.sheet import Sheet
from evenhand.tables.read.headerless import refuse_if_headerless
from evenhand.tables.read.source import Source

_MOST_UNNAMED_VALUES = 250


class Layout:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self._names, self._height = sheet, sheet.source.columns, len(sheet.body)
        columns = [c for c, cells in enumerate(sheet.body.frame) if not _is_empty(cells)]
        unwanted = [*_twins(sheet, columns), *[0] * is_row_numbers(sheet.source)]
        self.columns = [column for column in columns if column not in unwanted]
        self._filled = {c: sheet.body.text(c).str.strip_chars() != "" for c in self.columns}
        self._dimensions: dict[int, Dimension] = {}

    def figure_columns(self, options: LayoutOptions) -> list[int]:
        if options.count:
            return [self._column(options.count)]
        chosen = [text.partition(":")[0] for text in options.where]
        labels, features = (
            self._among([*options.group, *options.feature, *chosen]),
            self._among(options.feature),
        )
        found = self._figures_by_default
        if features and not (options.group or options.groups_in) and self._are_key(features):
            found = [column for column in self.columns if self.sheet.numeric[column]]
        return self._without_codes([column for column in found if column not in labels])

    def dimension(self, column: int) -> Dimension:
        if column not in self._dimensions:
            name, cells = tidy(self._names[column]), self.sheet.body.text(column)
            if self._is_written_once(column):
                cells = cells.set(~self._filled[column], None).forward_fill().fill_null("")
            self._dimensions[column] = replace(
                Dimension.of(name or f"column {column + 1}", cells),
                is_named=bool(name),
                decimal=self.sheet.source.decimal(column),
            )
        return self._dimensions[column]

    def is_mostly_filled(self, column: int) -> bool:
        return 2 * self._filled[column].sum() > self._height

    def _among(self, names: Sequence[str]) -> list[int]:
        return [self._column(name) for name in names if find_name(name, self._names) is not None]

    def _column(self, name: str) -> int:
        if find_name(name, self._names) is None:
            refuse_if_headerless(self.sheet.source, [name])
        found = require_name(name, self._names, "column")
        named = [column for column in self.columns if self._names[column] == found]
        return named[0] if len(named) == 1 else self.sheet.source.column(name)

    def _are_key(self, columns: Sequence[int]) -> bool:
        return count_combinations(list(map(self.dimension, columns)), self._height) == self._height

    def _is_written_once(self, column: int) -> bool:
        """Whether its blanks mean "as above", and not "unknown"."""
        if column not in self._filled or (filled := self._filled[column]).all():
            return False
        cells, later = self.sheet.body.text(column), [c for c in self.columns if c > column][:-1]
        inner = list(filter(self.is_mostly_filled, later))
        if not inner or (filled & (cells == cells.shift())).any():
            return False
        if filled.arg_true()[0] > self._filled[inner[0]].arg_true()[0]:
            return False
        may_be_figures = all(self.sheet.numeric[c] for c in (column, *inner)) and column > 0
        if may_be_figures and not words_for.names_periods(self._names[column]):
            return False
        # Under each label, the columns to its right must tell the rows apart.
        blocks = self.sheet.body.frame[:, later].with_columns(block=filled.cum_sum())
        return not blocks.is_duplicated().any() or not all(self._filled[c].all() for c in later)

    @cached_property
    def _figures_by_default(self) -> list[int]:
        """The last run of numeric columns, less those that are needed to tell the rows apart."""
        run = self._last_numeric_run()
        if len(run) < 2:
            return run
        before = [column for column in self.columns if column < run[0]]
        if not before:
            before, run = run[:1], run[1:]
        rows = np.flatnonzero(self._filled[run[-1]].to_numpy())
        sections = [*self.sheet.blocks, *find_sections(self.sheet.body, before, run).dimensions]
        labels = [dimension.take(rows) for dimension in (*sections, *map(self.dimension, before))]
        while len(run) > 1 and (distinct := count_combinations(labels, len(rows))) < len(rows):
            more = self.dimension(run[0]).take(rows)
            most = (
                len(rows) / 2
                if words_for.names_quantity(more.name)
                else min(len(rows) / 2, _MOST_UNNAMED_VALUES)
            )
            helps = (
                len(more.labels) <= most
                and count_combinations([*labels, more], len(rows)) > distinct
            )
            if not (helps or not more.varies or words_for.names_codes(more.name)):
                break
            labels, run = [*labels, more], run[1:]
        return run

    def _last_numeric_run(self) -> list[int]:
        """Flags between columns of figures do not break a run, and constants do not make one."""
        frame, numeric = self.sheet.body.frame, self.sheet.numeric
        columns = [
            column
            for column in self.columns
            if self.is_mostly_filled(column)
            or column == 0
            or (numeric[column] and self._height < 10)
        ]
        runs = [
            list(run) for is_numeric, run in groupby(columns, numeric.__getitem__) if is_numeric
        ]
        varying = [
            run
            for run in runs
            if any((frame[:, c] != frame[0, c]).any() for c in self._without_codes(run))
        ]
        return varying[-1] if varying else max(runs, key=len, default=[])

    def _without_codes(self, columns: Sequence[int]) -> list[int]:
        variables = [c for c in columns if CENSUS_CODE.fullmatch(tidy(self._names[c]))]
        if 2 * len(variables) > len(columns):
            return variables

        def is_code(column: int) -> bool:
            name, cells = self._names[column], self.sheet.body.frame[:200, column]
            is_period = words_for.names_periods(name) and all(map(words_for.is_year, cells))
            return is_period or words_for.names_codes(name)

        return [column for column in columns if not is_code(column)] or list(columns[-1:])


def is_row_numbers(source: Source) -> bool:
    """Whether the first column is the one that pandas and R write first."""
    name = tidy(source.columns[0])
    if name not in ("", "Unnamed: 0", "__index_level_0__") or len(source.columns) < 4:
        return False
    first, second = (
        source.first.text(c).head(1000).fill_null("").str.strip_chars().to_list() for c in (0, 1)
    )
    counts_up = any(first == list(map(str, range(start, start + len(first)))) for start in (0, 1))
    # Unless nothing else could be the feature: a scale may well count up from 0 or 1.
    return counts_up and (bool(name) or not all(map(number_readings, second)))


def _is_empty(cells: pl.Series) -> bool:
    return all(map(is_missing, cells.head(20))) and all(map(is_missing, cells.unique().head(20)))


def _twins(sheet: Sheet, columns: Sequence[int]) -> list[int]:
    """Those that repeat an earlier column, name and all."""
    firsts: dict[tuple[str, ...], int] = {}
    places = {c: firsts.setdefault(tuple(fold(row[c]) for row in sheet.header), c) for c in columns}
    frame, named = (
        sheet.body.frame,
        [c for c in columns if all(row[c].strip() for row in sheet.header)],
    )
    return [c for c in named if places[c] != c and frame[:, c].equals(frame[:, places[c]])]
