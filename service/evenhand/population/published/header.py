"""Finding a table's header among a file's first rows.

The figures are found first. The header is what stands above them: of those rows, as many as are
needed to tell the columns of figures apart. Any others are titles.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise

from evenhand.core.bands import read_band
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.notices import Notice
from evenhand.core.values import fold, is_missing, number_readings, tidy
from evenhand.population import vocabulary as words_for
from evenhand.population.options import LayoutOptions
from evenhand.tables.read.surroundings import NOTE, is_prose, left_out, words

Row = Sequence[str | None]
SAMPLED_CELLS = 6000
_MOST_HEADER_ROWS = 8


class _Kind(Enum):
    BLANK, NUMBER, MARK, WORDS = range(4)


@dataclass(frozen=True)
class Header:
    rows: list[list[str]]
    """From the top down."""
    names: list[str]
    width: int
    """How many cells its longest row has."""
    end: int
    """The place of the first row after it."""


class TopRows:
    """A file's first rows that are not empty, and their numbers."""

    def __init__(self, rows: Sequence[Row], numbers: Sequence[int]) -> None:
        self._rows, self._numbers = rows, numbers
        self.figures = _columns_of_figures(rows)

    def header(self, options: LayoutOptions, notices: list[Notice]) -> Header:
        block = self._block(options)
        is_given = options.header_row or options.header_rows
        used = block if is_given else self._telling_columns_apart(block)
        end = block[-1] + 1 if block else 0
        unused = {p: words(self._rows[p]) for p in range(end) if p not in used}
        top = min(used, default=end)
        if titles := {self._numbers[p]: text for p, text in unused.items() if p < top}:
            notices.append(left_out("title-left-out", "above the table", titles, records=False))
        if units := {self._numbers[p]: text for p, text in unused.items() if p > top}:
            where = "of the header, below the columns' names"
            notices.append(left_out("header-rows-left-out", where, units, records=False))
        if options.column:
            names = [*options.column, *[""] * (len(self._rows[0]) - len(options.column))]
            return Header([names], names, len(options.column), end)
        rows = [[cell or "" for cell in self._rows[place]] for place in used]
        # A column of labels may be named on any of the rows, and the lowest name is its own.
        upwards = [
            self._rows[place]
            for place in reversed(block)
            if place >= used[0] or self._spans_figures(place)
        ]
        names = [
            heading
            if column in self.figures or heading.strip()
            else next((cell for row in upwards if (cell := row[column]) and cell.strip()), "")
            for column, heading in enumerate(rows[-1])
        ]
        width = max(sum(cell is not None for cell in self._rows[place]) for place in used)
        return Header(rows, names, width, end)

    def rows_before(self, place: int) -> Sequence[Row]:
        return self._rows[:place]

    def _block(self, options: LayoutOptions) -> list[int]:
        """The rows that may be the header."""
        if options.header_row:
            if options.header_row not in self._numbers:
                raise InvalidInputError(
                    f"Row {options.header_row} is empty, so it cannot be the `header_row`."
                )
            top = self._numbers.index(options.header_row)
            return list(range(top, min(top + (options.header_rows or 1), len(self._rows))))
        start = self._first_row_of_figures()
        if options.column:
            return self._wide_rows_above(start) or list(range(start))
        named = set(map(fold, [*options.feature, *filter(None, [options.count])]))
        naming = [
            p for p, row in enumerate(self._rows) if named and named <= {fold(c or "") for c in row}
        ]
        if naming and naming[0] >= start:
            start = naming[0] + 1
        elif self._is_header_of_numbers(start):
            start += 1
        block = self._wide_rows_above(start)
        if not block:  # one name alone, perhaps with the first section's heading below it
            is_indented = start < len(self._rows) and (self._rows[start][0] or "")[:1].isspace()
            block = [max(min(start, len(self._rows)) - 1 - is_indented, 0) * bool(self.figures)]
        if naming and not set(naming) & set(block):
            block = naming[:1]
        if options.header_rows:
            top = block[-options.header_rows :][0]
            return list(range(top, min(top + options.header_rows, len(self._rows))))
        return block

    def _first_row_of_figures(self) -> int:
        rows = self._rows
        data = [p for p, row in enumerate(rows) if holds_data(row, self.figures)]
        # Years above a row of names are the top of the header.
        data = [
            p
            for p in data
            if not (
                is_caption(rows[p])
                or (
                    self._has_only_years(p)
                    and p + 1 not in data
                    and p + 1 < len(rows)
                    and self._is_wide(p + 1)
                )
            )
        ]
        whole = [p for p in data if self._spans_figures(p) and _Kind.WORDS not in self._kinds(p)]
        start = min(whole or data, default=1)
        # A row with a gap or a slip in it must be refused, and not be taken for the header.
        while start and self._wide_rows_above(start - 1) and self._is_row_with_a_slip(start - 1):
            start -= 1
        return start

    def _is_row_with_a_slip(self, place: int) -> bool:
        row, label = self._rows[place], self._label(place)
        has_figures = (
            holds_data(row, self.figures)
            and not is_caption(row)
            and not self._has_only_years(place)
        )
        return (
            bool(label) and self._is_wide(place) and (has_figures or read_band(label) is not None)
        )

    def _is_header_of_numbers(self, place: int) -> bool:
        """Whether the first row of numbers names the columns, as years or scores do."""
        if place >= len(self._rows) or not self.figures:
            return False
        above, label = self._wide_rows_above(place), self._label(place)
        is_value = words_for.is_measure(label) or words_for.is_total(label)
        is_value |= bool(label) and label in map(self._label, range(place + 1, len(self._rows)))
        if self._is_scale(place) and self._count_distinct(above) < len(self.figures):
            return True
        if above:
            is_unfinished = self._count_distinct(above) < len(self.figures) and not is_value
            is_whole = all(self._spans_figures(p) and self._label(p) for p in above)
            if self._has_only_years(place) and len(self.figures) > 2 and not is_value:
                return True
            return is_unfinished and (self._has_only_years(place) or not is_whole)
        if len(self.figures) == 1 and not self._has_only_years(place):
            if place:
                return False  # the row above names the labels, and not the figures
            is_value = True
        if is_value and _Kind.WORDS not in self._kinds(place):
            raise InvalidInputError(
                f"The first row, {quoted(label)} and so on, holds counts, not names. If the file "
                "has no header, name each column in order: `column=age&column=A&column=B`."
            )
        return True

    def _wide_rows_above(self, place: int) -> list[int]:
        """The nearest unbroken run of rows that reach the figures. Section headings may follow
        it."""
        found = [p for p in range(min(place, len(self._rows))) if self._is_wide(p)][-1:]
        while found and found[0] and len(found) < _MOST_HEADER_ROWS:
            upper = found[0] - 1
            if not self._is_wide(upper) or self._numbers[upper] + 1 != self._numbers[found[0]]:
                break
            found.insert(0, upper)
        return found

    def _is_wide(self, place: int) -> bool:
        row = self._rows[place]
        filled = _filled_columns(row)
        if NOTE.match(row[0] or "") or is_caption(row) or self._is_sentence(place):
            return False
        # The one column of figures may have no name.
        reach = min(self.figures, default=1) - (len(filled) > 1 and len(self.figures) == 1)
        return max(filled, default=0) >= max(reach, 1)

    def _is_sentence(self, place: int) -> bool:
        """One that its commas have split, and not a header that was typed with spaces."""
        row, below = self._rows[place], self._rows[place + 1 : place + 2]
        if len(_filled_columns(row)) < 2 or not is_prose(row) or all(map(is_prose, below)):
            return False
        heads_the_figures = (
            holds_data(below[0], self.figures)
            and self._spans_figures(place)
            and not self._has_only_years(place + 1)
        )
        return not heads_the_figures or any(
            self._spans_figures(upper) and not is_prose(self._rows[upper]) for upper in range(place)
        )

    def _telling_columns_apart(self, block: Sequence[int]) -> list[int]:
        def is_units(place: int) -> bool:
            cells = filter(str.strip, self._cells(place))
            return not self._label(place) and all(map(words_for.is_unit, cells))

        used: list[int] = []
        for place in sorted(block, key=lambda place: (is_units(place), -place)):
            if not used or self._count_distinct([*used, place]) > self._count_distinct(used):
                used.append(place)
        for place in list(used):
            others = [other for other in used if other != place]
            if others and self._count_distinct(others) == self._count_distinct(used):
                used = others
        return sorted(used)

    def _count_distinct(self, places: Sequence[int]) -> int:
        rows = (map(fold, spread_right(self._cells(place))) for place in places)
        return len(set(zip(*rows, strict=True)))

    def _cells(self, place: int) -> list[str]:
        return [self._rows[place][column] or "" for column in self.figures]

    def _kinds(self, place: int) -> set[_Kind]:
        return set(map(_kind, self._cells(place)))

    def _spans_figures(self, place: int) -> bool:
        return _Kind.BLANK not in self._kinds(place)

    def _has_only_years(self, place: int) -> bool:
        """In round steps, as counts near 2,000 are not."""
        cells = [cell for cell in self._cells(place) if _kind(cell) == _Kind.NUMBER]
        if not cells or not all(map(words_for.is_year, cells)):
            return False
        steps = {b - a for a, b in pairwise(sorted({int(tidy(cell)[:4]) for cell in cells}))}
        return steps <= {1, 2, 5, 10}

    def _is_scale(self, place: int) -> bool:
        """Such as the ages 0, 1, 2, 3 and so on."""
        numbers = [
            int(cell)
            for cell in map(tidy, self._cells(place))
            if cell.isdecimal() and len(cell) < 5
        ]
        return len(numbers) > 5 and len({b - a for a, b in pairwise(numbers)} - {0}) == 1

    def _label(self, place: int) -> str:
        """The last of the cells before the figures."""
        cells = self._rows[place][: max(min(self.figures, default=1), 1)]
        return next((tidy(cell) for cell in reversed(cells) if cell and cell.strip()), "")


def _filled_columns(row: Row) -> list[int]:
    return [column for column, cell in enumerate(row) if _kind(cell) != _Kind.BLANK]


def _kind(cell: str | None) -> _Kind:
    if cell and cell.isdigit():
        return _Kind.NUMBER
    if not (text := tidy(cell or "")):
        return _Kind.BLANK
    if number_readings(words_for.without_flag(text)):
        return _Kind.NUMBER
    return _Kind.MARK if is_missing(text) or words_for.stands_for_no_figure(text) else _Kind.WORDS


def holds_data(row: Row, figures: Sequence[int]) -> bool:
    kinds = {_kind(row[column]) for column in figures}
    is_sentence = is_prose(row) and _Kind.WORDS in kinds
    if is_sentence or NOTE.match(row[0] or ""):
        return False
    marks = [row[column] or "" for column in figures if _kind(row[column]) == _Kind.MARK]
    # "F" and "N" are marks among figures, but alone they are names.
    return _Kind.NUMBER in kinds or (_Kind.WORDS not in kinds and not all(map(str.isalpha, marks)))


def is_mostly_figures(row: Row, figures: Sequence[int]) -> bool:
    return 2 * sum(_kind(row[c]) in (_Kind.NUMBER, _Kind.MARK) for c in figures) > len(figures)


def is_caption(row: Row) -> bool:
    """Such as "Year:,2024", above or below a table."""
    return (
        (row[0] or "").rstrip().endswith(":")
        and not words_for.is_total(row[0] or "")
        and sum(_kind(cell) != _Kind.BLANK for cell in row) == 2
        and not words_for.is_measure(row[0] or "")
        and words_for.is_year(words(row[1:]))
    )


def is_numeric(cells: Sequence[str | None]) -> bool:
    kinds: Counter[_Kind] = Counter()
    others = []
    for cell, count in Counter(cells).items():
        kinds[kind := _kind(cell)] += count
        others += [cell or ""] * (kind in (_Kind.WORDS, _Kind.MARK))
    if kinds[_Kind.NUMBER] + kinds[_Kind.MARK] < max(kinds[_Kind.WORDS], 1):
        return False
    are_names = kinds[_Kind.WORDS] or any(cell.strip().isalpha() for cell in others)
    return not any(map(read_band, others)) and bool(kinds[_Kind.NUMBER] or not are_names)


def spread_right(cells: Sequence[str]) -> list[str]:
    """A heading that spans several columns is written only above the first."""
    spread = [""]
    for cell in cells:
        spread.append(tidy(cell) or spread[-1])
    return spread[1:]


def _columns_of_figures(rows: Sequence[Row]) -> list[int]:
    """Those that are mostly numbers, in the rows that have the usual number of numbers."""
    counts = [sum(_kind(cell) == _Kind.NUMBER for cell in row[1:]) for row in rows]
    if not any(counts):
        numbers = sum(_kind(row[0]) == _Kind.NUMBER for row in rows)
        return [0] if 2 * numbers >= len(rows) > 1 else []
    usual = Counter(counts)
    most = max(usual, key=lambda count: usual[count] * count)
    data = [row for row, count in zip(rows, counts, strict=True) if 2 * count >= most]
    numeric = [
        column
        for column, cells in enumerate(zip(*data, strict=True))
        if column
        and is_numeric(cells)
        and 2 * sum(_kind(cell) != _Kind.BLANK for cell in cells) >= len(cells)
    ]
    # Numbers that stand before a column of words, as codes and years do, are labels too.
    worded = [
        c
        for c, cells in enumerate(zip(*data, strict=True))
        if c not in numeric and all(_kind(cell) == _Kind.WORDS for cell in cells[1:] or cells)
    ]
    last_label = max((c for c in worded if c < max(numeric, default=0)), default=0)
    after = [column for column in numeric if column > last_label]
    return after if len(data) > 2 else numeric
