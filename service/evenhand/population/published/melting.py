"""From any layout to one long table: labels are filled in, names unpacked and figures stacked."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np
import polars as pl

from evenhand.core.arrays import BoolArray, FloatArray
from evenhand.core.bands import read_band
from evenhand.core.errors import InvalidInputError, LimitError, quoted
from evenhand.core.values import (
    DecimalMark,
    UnreadableValueError,
    find_name,
    fold,
    is_missing,
    number_readings,
    read_number,
    require_name,
    tidy,
)
from evenhand.population import vocabulary as words_for
from evenhand.population.options import LayoutOptions
from evenhand.population.published.header import spread_right
from evenhand.population.published.long_table import Dimension, LongTable, count_combinations
from evenhand.population.published.sheet import Sheet
from evenhand.tables.read.source import ChunkColumn, Source

_MOST_FIGURES = 20_000_000
# The US Census's variables: the table, a line of it, and E for an estimate or M for its margin.
_CENSUS_CODE = re.compile(
    r"([A-Z]{1,2}[0-9]{1,5}[A-Z]{0,3}(?:_C[0-9]{2})?)_([0-9]{3,4})(P?[EM]A?|NA?)"
)
_CENSUS_MEASURES = {"E": "estimate", "N": "estimate", "PE": "percent"}
_PACKING_MARKS = ("; ", " - ", ": ", ", ", " / ", "|", "_", " ")
_FEWEST_PACKED_BANDS = 4


class Layout:
    """A sheet's columns, each as labels or as figures."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self._names = sheet, sheet.source.columns
        self._dimensions: dict[int, Dimension] = {}
        self._filled = {
            c: cells.str.strip_chars() != ""
            for c, cells in enumerate(sheet.body.frame)
            if not _is_empty(cells)
        }
        for column in _twins(sheet, list(self._filled)):
            del self._filled[column]
        if 0 in self._filled and is_row_numbers(sheet.source):
            del self._filled[0]

    def figure_columns(self, options: LayoutOptions) -> list[int]:
        if options.count:
            return [self._column(options.count)]
        named = [*options.group, *options.feature, *(t.partition(":")[0] for t in options.where)]
        labels = {self._column(name) for name in named if find_name(name, self._names) is not None}
        found = [c for c in self._figures_by_default if c not in labels]
        features = [
            self._dimension(self._column(n))
            for n in options.feature
            if find_name(n, self._names) is not None
        ]
        if features and not (options.group or options.groups_in) and self._are_key(features):
            found = [c for c in self._filled if self.sheet.numeric[c] and c not in labels]
        return self._without_codes(found)

    def melt(self, figures: Sequence[int]) -> LongTable:
        sheet, notices = self.sheet, list(self.sheet.notices)
        if len(sheet.body) * len(figures) > _MOST_FIGURES:
            raise LimitError(
                f"The table has more than {_MOST_FIGURES:,} figures. Choose a column with "
                "`count=`, or cut the file down."
            )
        labels = [c for c in self._filled if c not in figures]
        sections, is_heading, own_totals = self._sections(labels, figures)
        rows = np.flatnonzero(~is_heading)
        down = [own.take(rows) for own in sections]
        for column in labels:
            dimension = self._dimension(column)
            if own_totals.any() and dimension.varies:
                texts = (
                    pl.Series(dimension.labels)
                    .gather(dimension.codes)
                    .scatter(np.flatnonzero(own_totals), "Total")
                )
                dimension = replace(
                    Dimension.of(dimension.name, texts), is_named=dimension.is_named
                )
            after = (
                column > min(figures)
                and any(c < min(figures) for c in labels)
                and not self._is_full(column)
            ) or (column > max(figures) and any(c < min(figures) for c in labels))
            down += [
                replace(own, is_remark=after) for own in _unpacked_column(dimension.take(rows))
            ]
        across = _header_dimensions(sheet, figures, down)
        height, width = len(rows), len(figures)
        dimensions = [replace(own, codes=np.repeat(own.codes, width)) for own in down]
        dimensions += [replace(own, codes=np.tile(own.codes, height)) for own in across]
        read = [_read_figures(sheet, column) for column in figures]

        def cell(origin: int) -> tuple[Source, int, int, str]:
            row, column = int(rows[origin // width]), figures[origin % width]
            return sheet.source, int(sheet.body.rows[row]), column, sheet.body.frame[row, column]

        return LongTable(
            _named_apart(dimensions),
            np.column_stack([numbers[rows] for numbers, _ in read]).ravel(),
            np.column_stack([percent[rows] for _, percent in read]).ravel(),
            np.arange(height * width),
            cell,
            (tidy(self._names[figures[0]]) or None) if width == 1 else None,
            notices,
        )

    def _column(self, name: str) -> int:
        found = require_name(name, self._names, "column")
        twins = [c for c in self._filled if self._names[c] == found]
        return twins[0] if len(twins) == 1 else self.sheet.source.column(name)

    def _is_full(self, column: int) -> bool:
        return 2 * self._filled[column].sum() > len(self.sheet.body)

    def _dimension(self, column: int) -> Dimension:
        if column not in self._dimensions:
            name, cells = tidy(self._names[column]), self.sheet.body.text(column)
            if self._is_written_once(column):
                cells = cells.set(~self._filled[column], None).forward_fill().fill_null("")
            found = Dimension.of(name or f"column {column + 1}", cells)
            self._dimensions[column] = replace(
                found, is_named=bool(name), decimal=self.sheet.source.decimal(column)
            )
        return self._dimensions[column]

    def _is_written_once(self, column: int) -> bool:
        """Whether its blanks mean "as above", and not "unknown"."""
        if column not in self._filled or (filled := self._filled[column]).all():
            return False
        cells, later = self.sheet.body.text(column), [c for c in self._filled if c > column]
        inner = [c for c in later[:-1] if self._is_full(c)]
        starts = filled[0] or (
            inner and filled.arg_true()[0] <= self._filled[inner[0]].arg_true()[0]
        )
        if not (inner and starts) or (filled & (cells == cells.shift())).any():
            return False
        # Within each block, the labels to its right must tell the rows apart.
        spread = self.sheet.body.frame.select(map(str, later[:-1])).with_columns(
            block=filled.cum_sum()
        )
        words = [c for c in inner if not self.sheet.numeric[c]]
        if (
            self.sheet.numeric[column]
            and not words
            and not (column == 0 or words_for.names_periods(self._names[column]))
        ):
            return False
        return (
            any(not self._is_full(c) or not self._filled[c].all() for c in later[:-1])
            or not spread.is_duplicated().any()
        )

    def _are_key(self, dimensions: Sequence[Dimension]) -> bool:
        return count_combinations(dimensions, len(self.sheet.body)) == len(self.sheet.body)

    @cached_property
    def _figures_by_default(self) -> list[int]:
        """The last run of numeric columns, less those that are needed to tell the rows apart."""
        frame, numeric = self.sheet.body.frame, self.sheet.numeric
        columns = [
            c
            for c in self._filled
            if self._is_full(c) or c == 0 or (numeric[c] and len(frame) < 10)
        ]
        runs = [
            list(run) for is_numeric, run in groupby(columns, numeric.__getitem__) if is_numeric
        ]
        varying = [
            run
            for run in runs
            if any((frame[:, c] != frame[0, c]).any() for c in self._without_codes(run))
        ]
        run = varying[-1] if varying else max(runs, key=len, default=[])
        run = run[1:] if run[:1] == columns[:1] and len(run) > 1 else run
        labels = [
            self._dimension(c)
            for c in self._filled
            if c not in run and (c < min(run, default=0) or min(run, default=0) == 0)
        ]
        rows = np.flatnonzero(self._filled[run[-1]].to_numpy()) if run else np.arange(0)
        labels = [own.take(rows) for own in labels]
        while len(run) > 1 and (distinct := count_combinations(labels, len(rows))) < len(rows):
            more = self._dimension(run[0]).take(rows)
            is_dimension = 2 * len(more.labels) <= len(rows) and not self._has_sections(labels, run)
            if not is_dimension or (
                more.varies
                and count_combinations([*labels, more], len(rows)) == distinct
                and not words_for.names_codes(more.name)
            ):
                break
            labels, run = [*labels, more], run[1:]
        return run

    def _has_sections(self, labels: Sequence[Dimension], figures: Sequence[int]) -> bool:
        return len(labels) == 1 and bool(
            self._sections([c for c in self._filled if c < figures[0]], figures)[0]
        )

    def _without_codes(self, columns: Sequence[int]) -> list[int]:
        names = {c: tidy(self._names[c]) for c in columns}
        packed = [c for c in columns if _CENSUS_CODE.fullmatch(names[c])]
        if 2 * len(packed) > len(columns):
            return packed
        constant_year = [
            c
            for c in columns
            if words_for.names_periods(names[c]) and words_for.is_year(self.sheet.body.frame[0, c])
        ]
        return [
            c for c in columns if not words_for.names_codes(names[c]) and c not in constant_year
        ] or list(columns[-1:])

    def _sections(
        self, labels: Sequence[int], figures: Sequence[int]
    ) -> tuple[list[Dimension], BoolArray, BoolArray]:
        """The dimensions that headings in the body make, and the rows that are such headings:
        those with no figures, and those that hold their section's total."""
        body, nowhere = self.sheet.body, np.zeros(len(self.sheet.body), bool)
        before = [c for c in labels if c < figures[0]]
        if not before or len(body) > 20_000:
            return [], nowhere, nowhere
        filled = {c: own.to_numpy() for c, own in self._filled.items()}
        count = np.sum([filled[c] for c in before], axis=0)
        cells = body.frame.select(str(c) for c in figures)
        bare = (
            ~cells.select(pl.any_horizontal(pl.all().str.strip_chars() != ""))
            .to_series()
            .to_numpy()
        )
        wordy = (
            ~cells.select(pl.any_horizontal(pl.all().str.contains("[0-9]"))).to_series().to_numpy()
        )
        rows = body.frame.select(str(c) for c in before).rows()
        raw = [next((cell for cell in reversed(row) if cell.strip()), "") for row in rows]
        seen = Counter(map(fold, raw))
        headings, totals = nowhere.copy(), nowhere.copy()
        for row in range(len(body) - 2, -1, -1):
            label, after = tidy(raw[row]), raw[row + 1]
            leads = headings[row + 1] or totals[row + 1] or seen[fold(after)] > 1
            if count[row] != 1 or (
                words_for.is_measure(label)
                and not (bare[row] and words_for.is_year(label) and not words_for.is_year(after))
            ):
                continue
            if bare[row]:
                marked = (
                    (label.isupper() and len(label) > 2)
                    or label.endswith(":")
                    or _indent(after) > _indent(raw[row])
                )
                headings[row] = not words_for.is_unstated(label) and (
                    marked
                    or words_for.is_measure(after)
                    or (
                        leads
                        and (
                            seen[fold(label)] == 1
                            or (
                                _indent(after) >= _indent(raw[row])
                                and self._heads_a_block(row, bare, raw)
                            )
                        )
                    )
                )
            elif len(before) == 1 and seen[fold(label)] == 1:
                totals[row] = seen[fold(after)] > 1 or (
                    totals[row + 1] and words_for.is_total(label)
                )
        totals &= totals.sum() > 1
        # Words alone above more figures say what unit those are in.
        units = (count == 0) & wordy & ~bare
        levels: list[list[str]] = [[""] * len(body) for _ in range(3)]
        for row in np.flatnonzero(headings | totals).tolist():
            depth = next(
                (n for n in range(2) if totals[row] or not (headings | totals)[row + n + 1]), 2
            )
            for level in range(depth + 1):
                levels[level][row:] = [tidy(raw[row]).rstrip(":") if level == depth else ""] * (
                    len(body) - row
                )
        found = [
            replace(Dimension.of("section", own), place="section", is_named=False)
            for own in reversed(levels)
            if any(own)
        ]
        return found, headings | units, totals

    @staticmethod
    def _heads_a_block(row: int, bare: BoolArray, labels: Sequence[str]) -> bool:
        """A label that comes again is a heading only if it never has figures."""
        return all(
            bare[other] for other, label in enumerate(labels) if label == labels[row]
        ) and bare.sum() > labels.count(labels[row])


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


def _indent(label: str) -> int:
    return len(label) - len(label.lstrip(" \xa0."))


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


def _header_dimensions(
    sheet: Sheet, figures: Sequence[int], down: Sequence[Dimension]
) -> list[Dimension]:
    found = []
    corner = tidy(sheet.source.columns[0]).partition("\\")[2]
    for row in sheet.header:
        is_last = row is sheet.header[-1]
        cells = [tidy(row[c]) for c in figures]
        cells = (
            cells
            if is_last and len(sheet.header) == 1
            else spread_right([tidy(cell) for cell in row[figures[0] :]])
        )
        cells = (
            cells
            if len(cells) == len(figures) and len(sheet.header) == 1
            else [cells[c - figures[0]] for c in figures]
        )
        own = next((tidy(cell) for cell in row[: figures[0]] if cell.strip()), "")
        name = corner if is_last else "" if own in map(tidy, sheet.source.columns) else own
        parts = _unpacked_header(cells, needed=not any(d.varies for d in down))
        for labels in parts:
            named = bool(name) and len(parts) == 1
            dimension = Dimension.of(name if named else "header", labels)
            is_coded = bool(_CENSUS_CODE.fullmatch(cells[0]))
            found.append(
                replace(
                    dimension,
                    place="header",
                    is_named=named,
                    is_coded=is_coded,
                    decimal=sheet.source.shown_decimal,
                )
            )
    return [own for own in found if own.varies or (own.is_named and len(figures) > 1)]


def _unpacked_header(names: Sequence[str], *, needed: bool) -> list[Sequence[str]]:
    """`needed` says that nothing else could be the feature."""
    codes = [code for name in names if (code := _CENSUS_CODE.fullmatch(name))]
    if len(codes) == len(names):
        measures = [_CENSUS_MEASURES.get(code[3], f"margin of error ({code[3]})") for code in codes]
        return [[code[1] for code in codes], [code[2] for code in codes], measures]
    names = [re.sub("!!estimate$", "", name, flags=re.IGNORECASE) for name in names]
    if len(names) > 1 and all("!!" in name for name in names):
        parts = _paths(names)
        # Otherwise each whole name is a group.
        if (
            needed
            or len(names) > 40
            or any(len(set(filter(words_for.is_measure, own))) > 1 for own in parts)
        ):
            return parts
    return _split_off_bands(names, 2 if needed else _FEWEST_PACKED_BANDS) or [names]


def _unpacked_column(dimension: Dimension) -> list[Dimension]:
    """Eurostat writes `unit,sex,age\\geo` above `PC,F,Y_LT40`, and others "Men, 20 to 24"."""
    labels, names = dimension.labels, dimension.name.partition("\\")[0].split(",")
    parts: Sequence[Sequence[str]] | None
    if len(labels) > 1_000_000 or not labels:
        return [dimension]
    if (
        is_listed := len(names) > 1
        and " " not in "".join(names)
        and all(label.count(",") == len(names) - 1 for label in labels)
    ):
        parts = list(zip(*(label.split(",") for label in labels), strict=True))
    elif len(labels) > 1 and all("!!" in label for label in labels):
        parts = _paths(labels)
    elif len(labels) > 5000 or not (parts := _split_off_bands(labels, 2)):
        return [
            replace(dimension, name=names[0])
            if "\\" in dimension.name and len(names) == 1
            else dimension
        ]
    found = [
        Dimension.of(names[place] if is_listed else f"{dimension.name} {place + 1}", own)
        for place, own in enumerate(parts)
    ]
    return [replace(own, codes=own.codes[dimension.codes], is_named=is_listed) for own in found]


def _paths(names: Sequence[str]) -> list[Sequence[str]]:
    """The Census's `Total:!!Male:!!Under 5 years`. A shorter path is a total of longer ones."""
    paths = [[tidy(part).rstrip(":") for part in name.split("!!")] for name in names]
    depth = max(map(len, paths))
    return list(zip(*(path + ["Total"] * (depth - len(path)) for path in paths), strict=True))


def _split_off_bands(names: Sequence[str], fewest: int) -> list[Sequence[str]] | None:
    """Names such as "Men 20 to 24" as two lists, if the same bands come with several words."""
    if len(names) < 4 or 2 * sum(map(words_for.is_measure, names[:40])) > len(names[:40]):
        return None
    for mark in _PACKING_MARKS:
        for bands_first in (False, True):
            cuts = [_cut(name, mark, bands_first=bands_first) for name in names]
            pairs = [pair for pair in cuts if pair]
            others, bands = ({fold(pair[side]) for pair in pairs} for side in (0, 1))
            is_whole = all(
                cut or words_for.is_total(name) for cut, name in zip(cuts, names, strict=True)
            )
            is_grid = (
                len(others) > 1
                and len(bands) >= fewest
                and len(pairs) > 0.75 * len(others) * len(bands)
            )
            if (
                is_whole
                and is_grid
                and (
                    any(read_band(b) and not number_readings(b) for b in bands) or len(bands) >= 10
                )
            ):
                return list(zip(*(cut or ("Total", "Total") for cut in cuts), strict=True))
    return None


def _cut(name: str, mark: str, *, bands_first: bool) -> tuple[str, str] | None:
    """The words and the band, which is as long as it can be."""
    parts = name.split(mark)
    for size in range(len(parts) - 1, 0, -1):
        band, rest = (parts[:size], parts[size:]) if bands_first else (parts[-size:], parts[:-size])
        text = (
            "-".join(band)
            if mark == "_" and all(map(str.isdigit, band))
            else (" " if mark == "_" else mark).join(band)
        )
        if read_band(text) or (
            size <= 2 and (words_for.is_total(text) or words_for.is_unstated(text))
        ):
            return mark.join(rest).strip(" ,:;-"), text
    return None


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
    varying = [[own for own in part.dimensions if own.varies] for part in parts]
    for name, own in zip(names, varying, strict=True):
        if len(own) != len(varying[0]) or not own:
            raise InvalidInputError(
                f"The files of {quoted(names[0])} and {quoted(name)} are not tables that are laid "
                "out alike. Send one table for each group, all with the same columns."
            )
    if all(sorted(d.name for d in own) == sorted(d.name for d in varying[0]) for own in varying):
        varying = [[part[d.name] for d in varying[0]] for part in parts]
    files = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    dimensions = [Dimension("file", names, files, "file", is_named=False)]
    for alike in zip(*varying, strict=True):
        joint = Dimension.of(
            "", pl.concat(pl.Series(own.labels).gather(own.codes) for own in alike)
        )
        dimensions.append(replace(alike[0], labels=joint.labels, codes=joint.codes))
    return LongTable(
        _named_apart(dimensions),
        np.concatenate([part.figures for part in parts]),
        np.concatenate([part.is_percent for part in parts]),
        np.concatenate([part.origins for part in parts]) * len(parts) + files,
        lambda origin: parts[origin % len(parts)].cell(origin // len(parts)),
        None,
        list({str(own): own for part in parts for own in part.notices}.values()),
    )
