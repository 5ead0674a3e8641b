"""A table being read, whatever its format: its columns, and its rows a chunk at a time."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, tee
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pydantic_core import to_json

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cancellation import checkpoint
from evenhand.core.columns import RawColumn, bad_cell
from evenhand.core.errors import InvalidInputError, LimitError
from evenhand.core.limits import Limits
from evenhand.core.records import limit_records
from evenhand.core.values import (
    DECIMAL_SAMPLE_SIZE,
    KEY_PADDING,
    NO_KEY_MARKS,
    DecimalMark,
    column_place,
    decimal_sample,
    fold,
    infer_decimal,
    key_text,
    require_name,
    tidy,
)

_UNCONVERTIBLE = pl.exceptions.PolarsError, pl.exceptions.PanicException, OverflowError, ValueError


@dataclass(frozen=True)
class Chunk:
    frame: pl.DataFrame
    """Its columns are named by position, for a file's own names may repeat or be empty."""
    rows: NDArray[np.int64]
    """Each row's number, as a spreadsheet would show it."""
    original: Any = None
    """The JSON objects or the Arrow table that it came from, whose types a writer can keep."""
    unquoted_with: str | None = None
    """A separator with which no cell needs quotes, if one is known."""

    def __len__(self) -> int:
        return len(self.rows)

    def text(self, column: int) -> pl.Series:
        series = self.frame.to_series(column)
        if series.dtype == pl.String:
            return series
        if series.dtype.is_nested():
            nested = (
                v if v is None else to_json(v, bytes_mode="base64").decode()
                for v in self.values(column)
            )
            return pl.Series(series.name, list(nested), pl.String)
        try:
            return series.cast(pl.String)
        except _UNCONVERTIBLE:
            values = [None if value is None else str(value) for value in self.values(column)]
            return pl.Series(series.name, values, pl.String)

    def values(self, column: int) -> list[Any]:
        """Dates that Python cannot hold come as text, or if they are past that too, as numbers."""
        series = self.frame.to_series(column)
        with suppress(*_UNCONVERTIBLE):
            return series.to_list()
        with suppress(*_UNCONVERTIBLE):
            return series.cast(_with_dates_as_text(series.dtype)).to_list()
        return series.to_physical().to_list()

    def row_bytes(self) -> IntArray:
        """Roughly what each row takes in memory."""
        sizes = np.full(len(self), 16 * self.frame.width, np.int64)
        for column, series in enumerate(self.frame):
            if series.dtype == pl.Binary:
                sizes += series.bin.size().fill_null(0).to_numpy().astype(np.int64)
            elif not (series.dtype.is_numeric() or series.dtype.is_temporal()):
                # A number in a list takes 8 bytes or more, and as text it can take 2.
                factor = 4 if series.dtype.is_nested() else 1
                lengths = self.text(column).str.len_bytes().fill_null(0).to_numpy()
                sizes += factor * lengths.astype(np.int64)
        return sizes

    def slice(self, start: int, stop: int | None = None) -> "Chunk":
        original = None if self.original is None else self.original[start:stop]
        return Chunk(self.frame[start:stop], self.rows[start:stop], original, self.unquoted_with)


def _with_dates_as_text(kind: Any) -> Any:
    if isinstance(kind, pl.Struct):
        return pl.Struct({field.name: _with_dates_as_text(field.dtype) for field in kind.fields})
    if isinstance(kind, pl.List | pl.Array):
        return pl.List(_with_dates_as_text(kind.inner))
    return pl.String if kind.is_temporal() else kind


def text_chunk(cells: Sequence[Sequence[str | None]], rows: Sequence[int], width: int) -> Chunk:
    columns = zip(*cells, strict=True) if cells else [()] * width
    series = [pl.Series(str(place), column, pl.String) for place, column in enumerate(columns)]
    return Chunk(pl.DataFrame(series), np.array(rows, np.int64))


@dataclass
class Source:
    kind: str
    columns: list[str]
    _chunks: Iterator[Chunk]
    usual_decimal: DecimalMark | None = "."
    """What the format suggests, where the numbers themselves do not tell."""
    given_decimal: DecimalMark | None = None
    separator: str = ","
    cell_formats: dict[int, dict[str, str]] = field(default_factory=dict)
    """Of a workbook: per column, the number format of each type of cell that is not a number."""
    text_cells: set[tuple[int, int]] = field(default_factory=set)
    """The row and column of each cell that looks like such a type, but is text."""
    broken_rows: dict[int, InvalidInputError] = field(default_factory=dict)
    """Of a grid: the rows that could not be split into cells, which is no fault in a footnote."""
    _decimals: dict[int, DecimalMark | None] = field(default_factory=dict)

    @cached_property
    def first(self) -> Chunk:
        chunk = next(self._chunks, None)
        return text_chunk([], [], len(self.columns)) if chunk is None else chunk

    def chunks(self) -> Iterator[Chunk]:
        """At least one, though it may be empty."""
        for chunk in chain([self.first], self._chunks):
            checkpoint()
            yield chunk

    def chunks_kept(self) -> Iterator[Chunk]:
        """As `chunks`, which will then give these again."""
        first = self.first
        self._chunks, again = tee(self._chunks)
        return chain([first], again)

    def with_rows(self, columns: list[str], rows: Chunk) -> "Source":
        return Source(self.kind, columns, iter([rows]), self.usual_decimal, self.given_decimal)

    def from_row(self, start: int) -> "Source":
        """Without the first few rows, which are all in the first chunk."""
        return replace(self, _chunks=chain([self.first.slice(start)], self._chunks), _decimals={})

    def column(self, name: str) -> int:
        return column_place(name, self.columns)

    def blocks(self) -> Iterator["ChunkColumns"]:
        return (ChunkColumns(self, chunk) for chunk in self.chunks())

    def gathered(self, names: Collection[str], most_rows: int) -> "ChunkColumns":
        """Every row as one block, in which only these columns keep their values."""
        folded = set(map(fold, names))
        wanted = {str(place) for place, name in enumerate(self.columns) if fold(name) in folded}
        frames, rows, count = [], [], 0
        for chunk in self.chunks():
            limit_records(count := count + len(chunk), most_rows)
            unwanted = (pl.lit(None).alias(n) for n in chunk.frame.columns if n not in wanted)
            frames.append(chunk.frame.with_columns(unwanted))
            rows.append(chunk.rows)
        return ChunkColumns(self, Chunk(pl.concat(frames), np.concatenate(rows)))

    def decimal(self, column: int) -> DecimalMark | None:
        """How to read `1,234` and `1.234` in this column."""
        if self.given_decimal or self.first.frame.dtypes[column] != pl.String:
            return self.given_decimal or "."
        if column not in self._decimals:
            mark = infer_decimal([self._sample(column)], self.usual_decimal)
            # JSON's own numbers sit beside its text, and always have points.
            mark = None if self.kind == "json" else mark or self.shown_decimal
            self._decimals[column] = mark or self.usual_decimal
        return self._decimals[column]

    @cached_property
    def shown_decimal(self) -> DecimalMark | None:
        """The mark that the option gives or the numbers prove, if any."""
        if self.given_decimal or self.kind in ("json", "parquet"):
            return self.given_decimal
        samples = [self._sample(column, 100) for column in range(min(len(self.columns), 50))]
        return infer_decimal(samples, self.usual_decimal)

    def bad_cell(self, row: int, column: int, value: object, reason: object) -> InvalidInputError:
        return bad_cell(row, tidy(self.columns[column]) or column + 1, value, reason)

    def _sample(self, column: int, most: int = DECIMAL_SAMPLE_SIZE) -> list[str]:
        return decimal_sample(self.first.slice(0, 20 * most).text(column).to_list(), most)


@dataclass(frozen=True)
class ChunkColumns:
    """A chunk, as the `Columns` that features and maps read."""

    source: Source
    chunk: Chunk

    @property
    def names(self) -> list[str]:
        return self.source.columns

    def __len__(self) -> int:
        return len(self.chunk)

    def column(self, name: str) -> RawColumn:
        """A column that is there twice is read once, and is refused if the two differ."""
        found = require_name(name, self.names, "column")
        first, *twins = (place for place, other in enumerate(self.names) if other == found)
        if not all(self.chunk.text(twin).equals(self.chunk.text(first)) for twin in twins):
            self.source.column(name)
        return ChunkColumn(self.source, self.chunk, first)


class ChunkColumn(RawColumn):
    def __init__(self, source: Source, chunk: Chunk, place: int) -> None:
        self._source, self._chunk, self._place = source, chunk, place
        self._series = chunk.frame.to_series(place)
        self.decimal, kind = source.decimal(place), self._series.dtype
        if kind.is_numeric():
            self.type = "integer" if kind.is_integer() else "float"
        elif kind == pl.Boolean:
            self.type = "boolean"

    def plain_numbers(self, labels: Collection[str] = ()) -> FloatArray:
        series = self._series
        # Through its text, a float32 of 0.1 is 0.1 and not 0.10000000149.
        if not (series.dtype.is_integer() or series.dtype == pl.Float64):
            series = self._chunk.text(self._place)
        numbers = series.cast(pl.Float64, strict=False).to_numpy(writable=True)
        numbers[~(np.abs(numbers) <= 1e100)] = np.nan
        if self.type == "text":
            if self.decimal not in (None, "."):
                numbers[series.str.contains(".", literal=True).fill_null(False).to_numpy()] = np.nan
            if labels:
                numbers[series.is_in(list(labels)).fill_null(False).to_numpy()] = np.nan
        return numbers

    def distinct(self, rows: IntArray | None = None) -> tuple[list[object], IntArray]:
        texts = self._chunk.text(self._place).fill_null("")
        texts = texts if rows is None else texts.gather(rows)
        # Arrow finds the values and the places in one pass, where polars takes two.
        coded = texts.to_arrow(compat_level=pl.CompatLevel.newest()).dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)

    def keys(self) -> list[bytes]:
        if self._series.dtype.is_float():
            return [(key_text(value) or "").encode() for value in self._series.to_list()]
        keys = self._chunk.text(self._place).fill_null("").str.strip_chars(KEY_PADDING)
        if keys.str.ends_with(".0").any():
            keys = keys.str.replace(r"^(-?[0-9]+)\.0$", "${1}")
        if str(keys.min()) < "0" or str(keys.max()) >= ":":  # not all start with a digit
            keys = keys.set(keys.str.to_lowercase().is_in(list(NO_KEY_MARKS)), "")
        return keys.cast(pl.Binary).to_list()

    def refusal(self, row: int, value: object, reason: object) -> InvalidInputError:
        return self._source.bad_cell(self._chunk.rows[row], self._place, value, reason)


def limit_columns(count: int, limits: Limits) -> None:
    if count > limits.max_columns:
        raise LimitError(
            f"The file has {count:,} columns; the limit is {limits.max_columns:,} "
            "(EVENHAND_MAX_COLUMNS). Leave out those that you do not need. If you sent it with "
            "curl, use --data-binary: -d drops the line ends."
        )


def limit_rows(count: int, limits: Limits) -> None:
    if count > limits.max_file_rows:
        raise LimitError(
            f"The file has more than {limits.max_file_rows:,} rows (EVENHAND_MAX_FILE_ROWS). "
            "Send it in parts."
        )


def cell_too_long(row: int, limits: Limits) -> LimitError:
    return LimitError(
        f"From row {row} there is a cell of more than {limits.max_cell_length:,} characters "
        "(EVENHAND_MAX_CELL_LENGTH). Look for a quote that is never closed, or drop that column."
    )


def limit_cells(chunk: Chunk, limits: Limits) -> None:
    for series in chunk.frame.select(pl.col(pl.String)):
        if (series.str.len_bytes() > limits.max_cell_length).any():
            too_long = (series.str.len_chars() > limits.max_cell_length).arg_true()
            if len(too_long):
                raise cell_too_long(int(chunk.rows[too_long[0]]), limits)
