"""What surrounds a table in a sheet or a text file: titles above, notes below, empty rows."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import polars as pl

from evenhand.core.bands import read_band
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.values import fold, number_readings, tidy
from evenhand.tables.read.header_rows import further_header_rows
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.read.source import Chunk, text_chunk

Row = Sequence[str]
HEAD_ROWS = 1000
_MOST_NOTES = 60
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt):?")
NOTE = re.compile(
    r"\s*(?:(?:data )?(?:sources?|(?:foot)?notes?|quelle|fuente|fonte|hinweis)\b[^:]{0,20}:|"
    r"(?:[*†#]+|\(\w\)|\[\w+( \d+)?\]) ?\w+ \w|©|```$|copyright\b|\(\d+ rows?( affected)?\)$|"
    r"(?:generated|exported|created|printed|downloaded|extracted|last updated) \w)",
    re.IGNORECASE,
)


def find_header(
    head: Sequence[Row], wanted: Collection[str], options: ReadOptions, notices: list[Notice]
) -> tuple[list[str], int]:
    """The columns' names, and how many rows to skip to reach the data."""
    filled = [_filled(row) for row in head]
    refuse_if_empty(head)
    if options.header_row and options.header_row > len(head):
        raise InvalidInputError(f"`header_row` is past the file's {counted(len(head), 'row')}.")
    if options.header_row:
        place = options.header_row - 1
    else:
        place = _row_naming(head, wanted)
        if place < 0 or options.column:
            place = _first_full_row(head, filled, skip_captions=not (wanted or options.column))
    if titles := {number: words(row) for number, row in enumerate(head[:place], 1) if _filled(row)}:
        notices.append(left_out("title-left-out", "above the table", titles, records=bool(wanted)))
    if not options.column:
        if not filled[place]:
            raise InvalidInputError(f"Row {place + 1} is empty, so it cannot be the `header_row`.")
        return list(head[place]), _end_of_header(head, filled, place, options, notices)
    repeats_names = list(map(fold, head[place])) == list(map(fold, options.column))
    return list(options.column), place + (
        options.header_rows or bool(options.header_row or repeats_names)
    )


def _end_of_header(
    head: Sequence[Row],
    filled: Sequence[int],
    names: int,
    options: ReadOptions,
    notices: list[Notice],
) -> int:
    """`names` is the place of the row that gives the columns' names."""
    if options.header_rows is None:
        return names + 1 + further_header_rows(head[names + 1 :], notices)
    # The wanted names may be on a later row of the header, and no record must go with the rest.
    top = names if options.header_row else _first_full_row(head, filled, skip_captions=False)
    if not top <= names < top + options.header_rows:
        top = names
    return top + options.header_rows


def refuse_if_empty(head: Sequence[Row]) -> None:
    if not any(map(_filled, head)):
        raise InvalidInputError("The file is empty. With curl, send it as --data-binary @FILE.")


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def words(row: Sequence[str | None]) -> str:
    return ", ".join(tidy(cell) for cell in row if cell and cell.strip())


def _row_naming(head: Sequence[Row], wanted: Collection[str]) -> int:
    names = set(map(fold, wanted))
    if not names:
        return -1
    scores = [(len(names.intersection(map(fold, row))), _filled(row)) for row in head[:100]]
    best = max(scores, key=lambda score: (score[0], score[1] > 1))
    return scores.index(best) if best[0] else -1


def _first_full_row(head: Sequence[Row], filled: Sequence[int], *, skip_captions: bool) -> int:
    sizes = Counter(size for size in filled if size > 1)
    if not sizes:
        return next(place for place, size in enumerate(filled) if size)
    # Weighted by size, so that many short notes do not outvote a small table.
    usual = max(sizes, key=lambda size: (sizes[size] * size**2, size))
    place = next(
        place
        for place, (row, size) in enumerate(zip(head, filled, strict=True))
        if size > 1 and size + (not row[0].strip()) >= usual
    )
    # A title with commas in it, or an upper header, is followed by a row with no numbers.
    while skip_captions and (is_prose(head[place]) or not _has_numbers(head[place])):
        after = next((later for later in range(place + 1, len(head)) if filled[later]), None)
        if after is None or filled[after] < max(usual - 1, 2) or not _is_caption(head[after]):
            break
        if not any(map(_has_numbers, head[after : after + 3])):
            break
        place = after
    return place


def _has_numbers(row: Row) -> bool:
    return any(map(number_readings, row[1:]))


def is_prose(row: Sequence[str | None]) -> bool:
    """Unquoted commas split a sentence, but leave a space at the start of each later part."""
    return all(cell.startswith(" ") for cell in row[1:] if cell)


def _is_caption(row: Row) -> bool:
    names = [fold(cell) for cell in row[1:] if cell.strip()]
    distinct = len(set(names)) == len(names) and all(re.search(r"\w\w\w", name) for name in names)
    return distinct and not _has_numbers(row) and read_band(row[0]) is None


def squared(rows: Sequence[Row], first: int, width: int) -> Chunk:
    """Rows of any length as a chunk. The cells that a short row lacks are null, not empty."""
    kept: list[Sequence[str | None]] = []
    numbers = []
    for number, row in enumerate(rows, first):
        if len(row) > width and _filled(row[width:]):
            if not NOTE.match(row[0]):
                raise too_many_cells(number, len(row), width)
            row = [",".join(row)]
        if row and (width == 1 or any(cell.strip() for cell in row)):
            kept.append(row if len(row) == width else [*row[:width], *[None] * (width - len(row))])
            numbers.append(number)
    return text_chunk(kept, numbers, width)


def too_many_cells(row: int, count: int, width: int) -> InvalidInputError:
    return InvalidInputError(
        f"Row {row} has {count} cells, but the header has {width}. Put quotes round cells that "
        "hold the separator, or set `separator` or `header_row`."
    )


def without_notes(
    chunks: Iterator[Chunk],
    header_row: int,
    columns: Row,
    wanted: Collection[str],
    notices: list[Notice],
) -> Iterator[Chunk]:
    """Holds each chunk back until the next is known, for only the very last rows can be notes."""
    held, short, rows = None, 0, 0
    for chunk in chunks:
        if held is not None and len(chunk) <= _MOST_NOTES:
            frame = pl.concat([held.frame, chunk.frame])
            held = Chunk(frame, np.concatenate([held.rows, chunk.rows]))
            continue
        if held is not None:
            short, rows = short + held.frame[:, -1].null_count(), rows + len(held)
            yield held
        held = chunk
    if held is None:
        return
    names, records = set(map(fold, wanted)), bool(wanted)
    start = _start_of_notes(held, [c for c, name in enumerate(columns) if fold(name) in names])
    last = held.slice(start)
    if notes := dict(zip(last.rows.tolist(), map(words, last.frame.rows()), strict=True)):
        notices.append(left_out("note-left-out", "below the table", notes, records=records))
    if records and start > 3 and _ends_in_total(held.frame[:start], is_whole=not rows):
        start -= 1
        notices.append(notice("total-left-out", f"Left out the total in row {held.rows[start]}."))
    held = held.slice(0, start)
    if short := short + held.frame[:, -1].null_count():
        detail = (
            f"{counted(short, 'row')} ended before the last column; the rest was read as empty."
        )
        notices.append(notice("short-rows", detail))
    if len(held) and (empty := int(held.rows[-1]) - header_row - rows - len(held)):
        notices.append(notice("empty-rows-left-out", f"Left out {counted(empty, 'empty row')}."))
    yield held


def _start_of_notes(chunk: Chunk, wanted: Sequence[int]) -> int:
    start = len(chunk)
    for place in range(len(chunk) - 1, max(len(chunk) - _MOST_NOTES, 0), -1):
        first, *others = chunk.frame.row(place)
        filled = [cell for cell in others if cell and cell.strip()]
        marked = bool(NOTE.match(first or ""))
        after_gap = chunk.rows[place] - chunk.rows[place - 1] > 1
        short = bool(others) and others[-1] is None
        sentence = len((first or "").split()) > 2 and read_band(first) is None
        prose = is_prose([first, *others]) and (marked or sentence)
        if filled and not prose and not (short and not any(map(number_readings, filled))):
            break
        if any(_can_be_read(chunk.frame.to_series(column), place) for column in wanted):
            break
        if marked or (sentence and (after_gap or (short and not filled))):
            start = place
    return start


def _can_be_read(cells: pl.Series, place: int) -> bool:
    """Whether a cell is of its column's kind: a number, a band, or else a value like the others."""
    cell, others = cells[place] or "", cells[max(place - 1000, 0) : place].drop_nulls().to_list()
    if not cell.strip():
        return False
    if number_readings(cell) or read_band(cell) or fold(cell) in map(fold, others):
        return True
    # A note starts in the first column, where it cannot be told from a new level.
    return cells.name != "0" and not any(map(number_readings, others))


def _ends_in_total(frame: pl.DataFrame, *, is_whole: bool) -> bool:
    """Whether the last row is a spreadsheet's sum, and not someone who is called Total."""
    first, *others = [fold(cell) for cell in frame.row(-1) if cell and cell.strip()] or [""]
    if not (_TOTAL.fullmatch(first) and all(map(number_readings, others))):
        return False
    for cells in (column.fill_null("") for column in frame if number_readings(column[-1] or "")):
        readings = [
            (number_readings(cell), count) for cell, count in cells[:-1].value_counts().rows()
        ]
        for mark, total in number_readings(cells[-1]).items():
            above = sum(by_mark.get(mark, 0) * count for by_mark, count in readings)
            if above and (abs(total / above - 1) < 1e-3 if is_whole else total / above > 1):
                return True
    return False


def left_out(code: str, where: str, texts: dict[int, str], *, records: bool) -> Notice:
    """Warnings are stored, so a row that might be someone's record is only pointed at."""
    shown = [f"row {number}" if records else quoted(text, 100) for number, text in texts.items()]
    return notice(code, f"Left out {counted(len(texts), 'row')} {where}: {'; '.join(shown[:3])}.")
