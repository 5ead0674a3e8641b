"""Finding a table among a file's rows: its titles, its header, its body and its notes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import and_

import numpy as np
import polars as pl

from evenhand.core.bands import read_band
from evenhand.core.cancellation import checkpoint
from evenhand.core.errors import LimitError
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.values import comparable, find_name, tidy
from evenhand.population.options import LayoutOptions, values_by_column
from evenhand.population.published.header import (
    SAMPLED_CELLS,
    Header,
    Row,
    TopRows,
    holds_data,
    is_caption,
    is_mostly_figures,
    is_numeric,
)
from evenhand.population.published.long_table import Dimension
from evenhand.population.published.sections import as_section
from evenhand.tables.read.source import Chunk, Source
from evenhand.tables.read.surroundings import NOTE, left_out, too_many_cells, words

_FEWEST_SAMPLED_ROWS = 40
_MOST_NOTES = 1000
_MOST_STACKED_ROWS = 100_000
_MOST_CELLS = 30_000_000
# From here on, rows that `where` does not want are dropped as they are read.
_ROWS_ALWAYS_HELD = 1_200_000


@dataclass(frozen=True)
class Sheet:
    source: Source
    """The body, as one chunk, under the columns' names."""
    header: list[list[str]]
    """The rows that tell the columns apart, from the top down."""
    numeric: list[bool]
    """Per column, whether it is mostly numbers."""
    notices: list[Notice]
    blocks: list[Dimension]
    """If the header comes again, under another caption each time: each row's caption."""

    @property
    def body(self) -> Chunk:
        return self.source.first


class SheetReader:
    """The header is found from the first rows, before the rest is read."""

    def __init__(self, grid: Source, options: LayoutOptions, notices: list[Notice]) -> None:
        self._grid, self._options, self._notices = grid, options, notices
        sampled = max(SAMPLED_CELLS // len(grid.columns), _FEWEST_SAMPLED_ROWS)
        first = _as_text(grid.first.slice(0, sampled + (options.header_row or 0)))
        self._top = TopRows(first.frame.rows(), first.rows.tolist())
        self._header = Header([grid.columns], grid.columns, len(grid.columns), 0)
        if grid.kind in ("text", "workbook"):
            self._header = self._top.header(options, notices)

    def first_rows(self, count: int) -> Sheet | None:
        """None if the table has no more than these."""
        chunks = []
        for chunk in self._grid.chunks_kept():
            chunks.append(_as_text(chunk))
            if sum(map(len, chunks)) > self._header.end + count + _MOST_NOTES:
                return self._sheet(
                    _joined(chunks).slice(self._header.end, self._header.end + count), []
                )
        return None

    def whole(self) -> Sheet:
        rows, notices = (
            _joined(list(self._wanted_chunks())).slice(self._header.end),
            list(self._notices),
        )
        end = _end_of_body(rows, self._top.figures)
        body, notes = rows.slice(0, end), rows.slice(end)
        for number, error in self._grid.broken_rows.items():
            line = notes.frame[0, 0] if len(notes) and notes.rows[0] == number else ""
            if number in body.rows or (re.search(r"[0-9][\W]*$", line) and not NOTE.match(line)):
                raise error
        if len(notes):
            texts = dict(zip(notes.rows.tolist(), map(words, notes.frame.rows()), strict=True))
            notices.append(left_out("note-left-out", "below the table", texts, records=False))
        body, captions = self._without_repeated_headers(body)
        self._refuse_long_rows(body)
        if (
            len(body) < _ROWS_ALWAYS_HELD
            and len(body)
            and (empty := int(np.ptp(body.rows)) + 1 - len(body))
        ):
            notices.append(
                notice("empty-rows-left-out", f"Left out {counted(empty, 'empty row')}.")
            )
        return replace(
            self._sheet(body, notices), blocks=[as_section(captions)] if captions else []
        )

    def _sheet(self, body: Chunk, notices: list[Notice]) -> Sheet:
        source = self._grid.with_rows(
            self._header.names, Chunk(body.frame.fill_null(""), body.rows)
        )
        sample = body.frame.gather_every(1 + len(body) * body.frame.width // (4 * SAMPLED_CELLS))
        if self._grid.kind == "parquet":
            source.given_decimal = source.given_decimal or "."
        numeric = [is_numeric(series.to_list()) for series in sample]
        return Sheet(source, self._header.rows, numeric, notices, [])

    def _wanted_chunks(self) -> Iterator[Chunk]:
        held, filters = 0, None
        for chunk in map(_as_text, self._grid.chunks()):
            checkpoint()
            if filters is None:
                filters = self._filters(chunk.slice(self._header.end, self._header.end + 100))
            for column, values in filters.items() if held > _ROWS_ALWAYS_HELD else ():
                texts = chunk.text(column).fill_null("")
                keep = texts.is_in([t for t in texts.unique() if comparable(t) in values])
                chunk = Chunk(chunk.frame.filter(keep), chunk.rows[keep.to_numpy()])
            if (held := held + len(chunk)) * chunk.frame.width > _MOST_CELLS:
                raise LimitError(
                    f"The table has more than {_MOST_CELLS:,} cells. Choose a part with `where=`, "
                    "or if each row is one person, name the `group` and the `feature`."
                )
            yield chunk

    def _filters(self, start: Chunk) -> dict[int, set[str]]:
        """A row cannot be dropped early if a label that is written once may stand on it."""
        plain = [
            t for t in self._options.where if find_name(t.partition(":")[0], self._header.names)
        ]
        wanted = values_by_column("where", plain, self._header.names)
        filled = np.cumprod(
            [(column.fill_null("").str.strip_chars() != "").all() for column in start.frame]
        )
        return {
            c: values
            for name, values in wanted.items()
            if filled[c := self._header.names.index(name)]
        }

    def _without_repeated_headers(self, body: Chunk) -> tuple[Chunk, list[str]]:
        """Tables that stand under one another as one, and the caption of each row's own."""
        figures = self._top.figures
        if not figures or not 0 < len(body) <= _MOST_STACKED_ROWS:
            return body, []
        same = (body.text(c).fill_null("") == self._header.rows[-1][c] for c in [0, *figures])
        if not (starts := reduce(and_, same).arg_true().to_list()):
            return body, []
        rows, keep = body.frame.rows(), np.ones(len(body), bool)
        above = [self._top.rows_before(self._header.end)]
        for start in starts:
            top = start
            while top and not is_mostly_figures(rows[top - 1], figures):
                top -= 1
            keep[top : start + 1] = False
            above.append(rows[top : start + 1])
        cells = [
            [tidy(cell) for row in rows_above[::-1] for cell in row if cell] for rows_above in above
        ]
        shared = set.intersection(*map(set, cells))
        names = [next((cell for cell in of_block if cell not in shared), "") for of_block in cells]
        blocks = np.searchsorted(starts, np.flatnonzero(keep))
        return Chunk(body.frame.filter(keep), body.rows[keep]), [
            names[block] for block in blocks
        ] if any(names) else []

    def _refuse_long_rows(self, body: Chunk) -> None:
        beyond = [
            c
            for c in range(self._header.width, body.frame.width)
            if (body.text(c).str.strip_chars() != "").any()
        ]
        # Offices may leave the one column of figures unnamed.
        if beyond and self._top.figures != beyond:
            row = int((body.text(beyond[-1]).str.strip_chars() != "").arg_true()[0])
            raise too_many_cells(int(body.rows[row]), beyond[-1] + 1, self._header.width)


def _as_text(chunk: Chunk) -> Chunk:
    return Chunk(pl.DataFrame(list(map(chunk.text, range(chunk.frame.width)))), chunk.rows)


def _joined(chunks: Sequence[Chunk]) -> Chunk:
    return Chunk(pl.concat(c.frame for c in chunks), np.concatenate([c.rows for c in chunks]))


def _end_of_body(rows: Chunk, figures: Sequence[int]) -> int:
    first = max(len(rows) - _MOST_NOTES, 0)
    tail = rows.frame[first:].rows()
    gaps = np.diff(rows.rows[first:], prepend=rows.rows[first : first + 1] - 1) > 1

    def is_note(place: int) -> bool:
        is_captioned = is_caption(tail[place]) and bool(gaps[max(place - 5, 0) : place + 1].any())
        return is_captioned or not holds_data(tail[place], figures)

    end = len(tail)
    while end and figures and is_note(end - 1):
        end -= 1
    # A last row whose figures are missing belongs to the table, which is then refused.
    while end < len(tail) and _lacks_only_figures(tail[end], after_gap=gaps[end]):
        end += 1
    return first + end


def _lacks_only_figures(row: Row, *, after_gap: bool) -> bool:
    label = next((tidy(cell) for cell in row[:2] if cell and cell.strip()), "")
    if NOTE.match(label) or label.endswith(":") or not any(map(str.isalnum, label)):
        return False
    if label.isdigit() and any(len((cell or "").split()) > 3 for cell in row[1:]):
        return False  # a numbered footnote
    is_brief = len(label.split()) <= 2 and len(words(row).split()) <= len(row) + 1
    return read_band(label) is not None or (is_brief and not after_gap)
