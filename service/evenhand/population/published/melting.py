"""From any layout to one long table: labels are filled in, names unpacked and figures stacked."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from evenhand.core.arrays import BoolArray, FloatArray, IntArray
from evenhand.core.errors import InvalidInputError, LimitError, quoted
from evenhand.core.values import (
    DecimalMark,
    UnreadableValueError,
    fold,
    read_number,
    tidy,
)
from evenhand.population import vocabulary as words_for
from evenhand.population.published.header import spread_right
from evenhand.population.published.layout import Layout
from evenhand.population.published.long_table import Dimension, LongTable
from evenhand.population.published.packed_names import CENSUS_CODE, unpacked_column, unpacked_header
from evenhand.population.published.sections import find_sections
from evenhand.population.published.sheet import Sheet
from evenhand.tables.read.source import ChunkColumn, Source

_MOST_FIGURES = 20_000_000


def melt(layout: Layout, figures: Sequence[int]) -> LongTable:
    sheet, width = layout.sheet, len(figures)
    if len(sheet.body) * width > _MOST_FIGURES:
        raise LimitError(
            f"The table has more than {_MOST_FIGURES:,} figures. Choose a column with `count=`, or "
            "cut the file down."
        )
    rows, down = _row_dimensions(layout, figures)
    across = _header_dimensions(
        sheet, figures, has_feature=any(dimension.varies for dimension in down)
    )
    dimensions = [replace(dimension, codes=np.repeat(dimension.codes, width)) for dimension in down]
    dimensions += [
        replace(dimension, codes=np.tile(dimension.codes, len(rows))) for dimension in across
    ]
    read = [_read_figures(sheet, column) for column in figures]

    def cell(origin: int) -> tuple[Source, int, int, str]:
        row, column = int(rows[origin // width]), figures[origin % width]
        return sheet.source, int(sheet.body.rows[row]), column, sheet.body.frame[row, column]

    return LongTable(
        _named_apart(dimensions),
        np.column_stack([numbers[rows] for numbers, _ in read]).ravel(),
        np.column_stack([percent[rows] for _, percent in read]).ravel(),
        np.arange(len(rows) * width),
        cell,
        (tidy(sheet.source.columns[figures[0]]) or None) if width == 1 else None,
        list(sheet.notices),
    )


def _row_dimensions(layout: Layout, figures: Sequence[int]) -> tuple[IntArray, list[Dimension]]:
    """The body's rows that have figures, and their labels."""
    labels = [column for column in layout.columns if column not in figures]
    before = [column for column in labels if column < figures[0]]
    sections = find_sections(layout.sheet.body, before, figures)
    rows = np.flatnonzero(~sections.without_figures)
    found = [dimension.take(rows) for dimension in (*layout.sheet.blocks, *sections.dimensions)]
    for column in labels:
        of_column = layout.dimension(column)
        if sections.totals.any() and column in before:
            codes = np.where(sections.totals, len(of_column.labels), of_column.codes)
            renamed = Dimension.of("", pl.Series([*of_column.labels, "Total"]).gather(codes))
            of_column = replace(of_column, labels=renamed.labels, codes=renamed.codes)
        is_after = column > figures[-1] or (
            column > figures[0] and not layout.is_mostly_filled(column)
        )
        found += [
            replace(part, is_remark=is_after and bool(before))
            for part in unpacked_column(of_column.take(rows))
        ]
    return rows, found


def _header_dimensions(
    sheet: Sheet, figures: Sequence[int], *, has_feature: bool
) -> list[Dimension]:
    found, column_names = [], list(map(tidy, sheet.source.columns))
    for row in sheet.header:
        cells = (
            spread_right(row[figures[0] :])
            if len(sheet.header) > 1
            else list(map(tidy, row[figures[0] :]))
        )
        cells = [cells[column - figures[0]] for column in figures]
        # An upper row may be named in its first cell, and Eurostat's lowest after a backslash.
        name = next(
            (cell for cell in map(tidy, row[: figures[0]]) if cell and cell not in column_names), ""
        )
        name = column_names[0].partition("\\")[2] if row is sheet.header[-1] else name
        parts = unpacked_header(cells, needed=not has_feature)
        is_named = bool(name) and len(parts) == 1
        found += [
            replace(
                Dimension.of(name if is_named else "header", labels),
                place="header",
                is_named=is_named,
                is_coded=bool(CENSUS_CODE.fullmatch(cells[0])),
                decimal=sheet.source.shown_decimal,
            )
            for labels in parts
        ]
    return [
        dimension
        for dimension in found
        if dimension.varies or (dimension.is_named and len(figures) > 1)
    ]


def _read_figures(sheet: Sheet, column: int) -> tuple[FloatArray, BoolArray]:
    raw = ChunkColumn(sheet.source, sheet.body, column)
    numbers, is_percent = raw.plain_numbers(), np.zeros(len(sheet.body), bool)
    if len(odd := np.flatnonzero(np.isnan(numbers))):
        texts, places = raw.distinct(odd)
        numbers[odd] = np.array([_figure(str(text), raw.decimal) for text in texts])[places]
        is_percent[odd] = np.array(["%" in str(text) for text in texts])[places]
    return np.where(numbers < 0, np.nan, numbers), is_percent


def _figure(text: str, decimal: DecimalMark | None) -> float:
    try:
        number = read_number(words_for.without_flag(tidy(text)), decimal)
    except UnreadableValueError:
        return np.nan
    return np.nan if number is None else number


def _named_apart(dimensions: Sequence[Dimension]) -> list[Dimension]:
    seen: Counter[str] = Counter()
    named = []
    for dimension in dimensions:
        seen[fold(dimension.name)] += 1
        count = seen[fold(dimension.name)]
        named.append(
            replace(dimension, name=f"{dimension.name} {count}") if count > 1 else dimension
        )
    return named


def stacked(tables: Mapping[str, LongTable]) -> LongTable:
    """One table from one for each group, which must be laid out alike."""
    names, parts = list(tables), list(tables.values())
    varying = [[dimension for dimension in part.dimensions if dimension.varies] for part in parts]
    for name, of_file in zip(names, varying, strict=True):
        if len(of_file) != len(varying[0]) or not of_file:
            raise InvalidInputError(
                f"The files of {quoted(names[0])} and {quoted(name)} are not tables that are laid "
                "out alike. Send one table for each group, all with the same columns."
            )
    if all(
        sorted(d.name for d in of_file) == sorted(d.name for d in varying[0]) for of_file in varying
    ):
        varying = [[part[d.name] for d in varying[0]] for part in parts]
    files = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    dimensions = [Dimension("file", names, files, "file", is_named=False)]
    for alike in zip(*varying, strict=True):
        joint = Dimension.of(
            "",
            pl.concat(pl.Series(dimension.labels).gather(dimension.codes) for dimension in alike),
        )
        dimensions.append(replace(alike[0], labels=joint.labels, codes=joint.codes))
    return LongTable(
        _named_apart(dimensions),
        np.concatenate([part.figures for part in parts]),
        np.concatenate([part.is_percent for part in parts]),
        np.concatenate([part.origins for part in parts]) * len(parts) + files,
        lambda origin: parts[origin % len(parts)].cell(origin // len(parts)),
        None,
        list({str(found): found for part in parts for found in part.notices}.values()),
    )
