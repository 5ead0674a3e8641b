"""CSV and its kin, a block at a time.

Polars parses a block that is regular. It is lenient in ways that would misread others (a stray
quote, a short row), so those go to the standard library's strict reader.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import polars as pl

from evenhand.core.errors import InvalidInputError
from evenhand.core.limits import MIB, Limits
from evenhand.core.notices import Notice
from evenhand.core.values import DecimalMark, fold
from evenhand.tables.files import File, start_of
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.read.source import (
    Chunk,
    Source,
    cell_too_long,
    limit_cells,
    limit_columns,
    limit_rows,
)
from evenhand.tables.read.surroundings import (
    HEAD_ROWS,
    find_header,
    refuse_if_empty,
    squared,
    without_notes,
)

BLOCK_BYTES = 8 * MIB
LONGEST_ROW_BYTES = 16 * MIB
_SAMPLE_BYTES = MIB // 4
_MOST_CELLS_PER_CHUNK = 1_000_000
# Each row costs over 100 bytes as it is read, however short it is.
_MOST_ROWS_PER_CHUNK = 500_000
_MOST_BROKEN_ROWS = 50
# Semicolons are what spreadsheets use where the comma is the decimal mark.
_USUAL_DECIMAL: dict[str, DecimalMark] = {",": ".", ";": "either"}
_QUOTE, _LF, _CR = b'"\n\r'

_CANDIDATES = "\t;,|"
_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_EXCEL_HINT = re.compile(rb'"?sep=([^\r\n"])"?[^\w\r\n]*(?:\r\n|\r|\n)', re.IGNORECASE)

# Cell length is checked against a setting, which this process-wide limit would pre-empt.
csv.field_size_limit(2**31 - 1)


@dataclass(frozen=True)
class Dialect:
    separator: str
    padded: bool = False
    """Whether spaces stand between separators and quotes."""

    def rows(self, lines: Iterator[str]) -> Iterator[list[str]]:
        if self.padded:
            after_quote = re.compile(f'" +(?=[{re.escape(self.separator)}\r\n]|$)')
            lines = (after_quote.sub('"', line) for line in lines)
        return csv.reader(
            lines, delimiter=self.separator, strict=True, skipinitialspace=self.padded
        )


def read_delimited(
    file: File,
    options: ReadOptions,
    wanted: Collection[str],
    limits: Limits,
    notices: list[Notice],
    *,
    as_grid: bool,
) -> Source:
    sample = start_of(file, _SAMPLE_BYTES)
    hinted, offset = excel_hint(sample)
    text = sample[offset:].decode(errors="ignore")
    dialect = find_dialect(text, options.separator or hinted, wanted)
    broken: dict[int, InvalidInputError] = {}
    head = _Reader(file, dialect, limits, offset, broken).head(
        min(HEAD_ROWS, 200 + (options.header_row or 0))
    )
    reader = _Reader(file, dialect, limits, offset, broken if as_grid else None)
    row_names = not options.column and _has_row_names(text, head)
    if row_names:
        head[0].insert(0, "")
    if as_grid:
        refuse_if_empty(head)
        columns = [""] * max(len(options.column), *map(len, head))
        limit_columns(len(columns), limits)
        reader.head(len(head))
        first = squared(head, 1, len(columns))
        chunks: Iterator[Chunk] = chain([first], reader.chunks(len(columns), _usual_width(head)))
    else:
        columns, skipped = find_header(head, wanted, options, notices)
        limit_columns(len(columns), limits)
        reader.head(skipped)
        rows = reader.chunks(len(columns), len(columns))
        chunks = without_notes(rows, skipped, columns, wanted, notices)
    usual = _USUAL_DECIMAL.get(dialect.separator)
    return Source("text", columns, chunks, usual, separator=dialect.separator, broken_rows=broken)


def _usual_width(head: list[list[str]]) -> int:
    return max(Counter(map(len, head)).most_common(1)[0][0], 1)


def _has_row_names(text: str, head: list[list[str]]) -> bool:
    """R writes each row's name in quotes before it, and nothing for them in the header."""
    header, *rows = [row for row in head if row] or [[]]
    return (
        bool(rows and head[0])
        and all(line.startswith('"') for line in text.splitlines()[:2])
        and all(len(row) == len(header) + 1 for row in rows)
        and len({row[0] for row in rows}) == len(rows)
        # An unquoted 20,000 also adds a cell, and so does a separator at the end of each line.
        and not any(
            all(re.fullmatch("0[0-9]{2}", c) for c in cells) for cells in zip(*rows, strict=True)
        )
        and any(row[-1].strip() for row in rows)
        and (len(header) > 1 or rows[0][0] == "1")
    )


class _Reader:
    """If `broken` is given, a line that cannot be split is noted there, and read as one cell."""

    def __init__(
        self,
        file: File,
        dialect: Dialect,
        limits: Limits,
        offset: int,
        broken: dict[int, InvalidInputError] | None,
    ) -> None:
        self._broken = broken
        self._file, self._dialect, self._limits, self._offset = file, dialect, limits, offset
        self._size = file.seek(0, io.SEEK_END)
        self._rows_read, self._block_bytes = 0, BLOCK_BYTES

    def head(self, count: int) -> list[list[str]]:
        rows: list[list[str]] = []
        while len(rows) < count and self._offset < min(self._size, LONGEST_ROW_BYTES):
            rows += self._strict_rows(count - len(rows), _SAMPLE_BYTES)
        return rows

    def chunks(self, width: int, usual_width: int) -> Iterator[Chunk]:
        while self._offset < self._size:
            first = self._rows_read + 1
            chunk = None if self._dialect.padded else self._regular_chunk(usual_width)
            if chunk is not None and width > usual_width:
                lacking = (pl.lit(None, pl.String).alias(str(c)) for c in range(usual_width, width))
                chunk = Chunk(chunk.frame.with_columns(lacking), chunk.rows)
            if chunk is None:
                rows = self._strict_rows(max(_MOST_CELLS_PER_CHUNK // width, 100), MIB)
                chunk = squared(rows, first, width)
            limit_rows(self._rows_read, self._limits)
            yield chunk

    def _block(self, size: int) -> tuple[bytes, bool]:
        """Whole lines from the offset on, and whether they reach the end of the file."""
        self._file.seek(self._offset)
        block = self._file.read(size)
        if self._offset + len(block) >= self._size:
            return block, True
        # A CR at the very end may be half of a CRLF.
        return block[: (block.rfind(b"\n") + 1) or (block.rfind(b"\r", 0, -1) + 1)], False

    def _regular_chunk(self, width: int) -> Chunk | None:
        block, _ = self._block(self._block_bytes)
        length, lines, longest = _regular_part(block, ord(self._dialect.separator), width)
        if not lines:
            return None
        self._block_bytes = min(BLOCK_BYTES, length * _MOST_ROWS_PER_CHUNK // lines)
        try:
            frame = pl.read_csv(
                block[:length],
                has_header=False,
                separator=self._dialect.separator,
                schema=dict.fromkeys(map(str, range(width)), pl.String),
            )
        except pl.exceptions.PolarsError:
            return None
        if len(frame) != lines:
            return None
        if any(series.has_nulls() for series in frame):
            frame = frame.fill_null("")
        # With no quote in the block, no cell can hold one, nor a separator or a line end.
        unquoted_with = None if _QUOTE in block else self._dialect.separator
        chunk = Chunk(frame, np.arange(lines) + self._rows_read + 1, unquoted_with=unquoted_with)
        self._offset, self._rows_read = self._offset + length, self._rows_read + lines
        if longest > self._limits.max_cell_length:
            limit_cells(chunk, self._limits)
        if width > 1 and (frame[:, 0] < "!").any():
            filled = frame.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series()
            chunk = Chunk(frame.filter(filled), chunk.rows[filled.to_numpy()])
        return chunk

    def _strict_rows(self, most: int, size: int) -> list[list[str]]:
        """At least one row, and all that end within the next `size` bytes."""
        while True:
            block, last = self._block(size)
            if rows := self._parse(block, most, last=last):
                return rows
            if size >= LONGEST_ROW_BYTES:
                raise cell_too_long(self._rows_read + 1, self._limits)
            size *= 4

    def _parse(self, block: bytes, most: int, *, last: bool) -> list[list[str]]:
        rows, start, taken, ran_out = [], self._offset, 0, False
        separator = self._dialect.separator.encode()

        def lines() -> Iterator[str]:
            nonlocal taken, ran_out
            for line in block.splitlines(keepends=True):
                if len(line) > self._limits.max_cell_length and _QUOTE not in line:
                    limit_columns(line.count(separator) + 1, self._limits)
                taken += len(line)
                yield line.decode().removesuffix("\x1a")  # DOS's end-of-file mark
            ran_out = True

        try:
            for row in islice(self._dialect.rows(lines()), most):
                self._offset, self._rows_read = start + taken, self._rows_read + 1
                if max(map(len, row), default=0) > self._limits.max_cell_length:
                    raise cell_too_long(self._rows_read, self._limits)
                rows.append(row)
        except csv.Error:
            if last or not ran_out:
                error = InvalidInputError(
                    f"In row {self._rows_read + 1}, a quote is never closed, or text follows the "
                    'closing quote. Write a quote inside a cell as "". If this is the last row, '
                    "the file may have been cut short."
                )
                if self._broken is None or len(self._broken) >= _MOST_BROKEN_ROWS:
                    raise next(iter((self._broken or {}).values()), error) from None
                line = block[self._offset - start :].splitlines(keepends=True)[0]
                self._offset, self._rows_read = self._offset + len(line), self._rows_read + 1
                self._broken[self._rows_read] = error
                rows.append([line.decode().strip()[: self._limits.max_cell_length]])
        return rows


def _regular_part(block: bytes, separator: int, width: int) -> tuple[int, int, int]:
    """The bytes and rows of the block's whole rows, and its longest row; zeros if any is odd.

    Regular means that every row has `width` cells, and that quotes only enclose whole cells.
    """
    data = np.frombuffer(block, np.uint8)
    ends, breaks = np.flatnonzero(data == _LF), data == separator
    if _QUOTE in block:
        is_quote = data == _QUOTE
        outside = ~np.logical_xor.accumulate(is_quote)
        ends, breaks = ends[outside[ends]], breaks & outside
        quotes = np.flatnonzero(is_quote[: ends[-1] if len(ends) else 0])
        opening, closing = quotes[::2], quotes[1::2]
        before, after = data[opening[opening > 0] - 1], data[closing + 1]
        if not np.isin(before, (separator, _LF, _QUOTE)).all():
            return 0, 0, 0
        if not np.isin(after, (separator, _LF, _CR, _QUOTE)).all():
            return 0, 0, 0
    if not len(ends) or block.startswith(b"\xef\xbb\xbf"):
        return 0, 0, 0
    ends = ends[:_MOST_ROWS_PER_CHUNK]
    length, lengths = int(ends[-1]) + 1, np.diff(ends, prepend=-1)
    crlf = data[ends - 1] == _CR
    lone_cr = _CR in block and np.count_nonzero(data[:length] == _CR) != np.count_nonzero(crlf)
    # Polars refuses a long row, so with the right total no row can be short.
    ragged = np.count_nonzero(breaks[:length]) != len(ends) * (width - 1)
    if lone_cr or ragged or (lengths - crlf).min() <= 1:
        return 0, 0, 0
    return length, len(ends), int(lengths.max())


def excel_hint(start: bytes) -> tuple[str | None, int]:
    """The separator that a first line such as `sep=;` names, and that line's length."""
    hint = _EXCEL_HINT.match(start)
    return (hint[1].decode("latin-1"), hint.end()) if hint else (None, 0)


def find_dialect(sample: str, given: str | None, wanted: Collection[str]) -> Dialect:
    if given is not None:
        given = _WORDS.get(given.lower(), given)
        if len(given) != 1 or not given.isascii() or given in '"\r\n\0':
            raise InvalidInputError("`separator` takes one plain character, such as `;`, or `tab`.")
    names = set(map(fold, wanted))
    paddings = (False, True) if re.search(' "|" ', sample) else (False,)
    scores = {
        dialect: _score(dialect, sample, names)
        for dialect in (Dialect(s, padded) for s in given or _CANDIDATES for padded in paddings)
    }
    best = max(scores, key=scores.__getitem__)
    if given is None and scores[best][1] == 0:
        # One column. A comma inside it is then a decimal or a thousands mark, not a separator.
        return Dialect("\t")
    return best


def _score(dialect: Dialect, sample: str, names: set[str]) -> tuple[int, float]:
    """How many wanted names it finds in one row, and how well rows agree with a header's width."""
    rows = []
    with suppress(csv.Error):
        for row in islice(dialect.rows(io.StringIO(sample, newline="")), 200):
            rows.append(row)
    widths = [len(row) for row in rows]
    found, named_width = max(
        ((len(names.intersection(map(fold, row))), len(row)) for row in rows[:100]), default=(0, 0)
    )
    counts = Counter(width for width in widths if width > 1)
    if not counts or (found and named_width == 1):
        return found, 0
    width = named_width if found else max(counts, key=lambda width: (counts[width], width))
    stray_quotes = sum(cell.lstrip().startswith('"') for row in rows for cell in row)
    return found, counts[width] - stray_quotes / (1 + stray_quotes) / 2
