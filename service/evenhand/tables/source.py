"""A table being read, whatever its format: its columns, and its rows a chunk at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pydantic_core import to_json

from evenhand.errors import InvalidInputError, LimitError, quoted
from evenhand.settings import Limits
from evenhand.tables.names import require_name
from evenhand.tables.notation import infer_decimal
from evenhand.tables.values import DecimalMark, fold, tidy

_SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class Chunk:
    frame: pl.DataFrame
    """Its columns are named by position, for a file's own names may repeat or be empty."""
    rows: NDArray[np.int64]
    """Each row's number, as a spreadsheet would show it."""
    original: Any = None
    """The JSON objects or the Arrow table that it came from, whose types a writer can keep."""

    def __len__(self) -> int:
        return len(self.rows)

    def text(self, column: int) -> pl.Series:
        series = self.frame.to_series(column)
        if series.dtype == pl.String:
            return series
        if series.dtype.is_nested():
            nested = (
                v if v is None else to_json(v, bytes_mode="base64").decode()
                for v in series.to_list()
            )
            return pl.Series(series.name, list(nested), pl.String)
        try:
            return series.cast(pl.String)
        except pl.exceptions.PolarsError:
            values = [None if value is None else str(value) for value in series.to_list()]
            return pl.Series(series.name, values, pl.String)

    def slice(self, start: int, stop: int | None = None) -> "Chunk":
        original = None if self.original is None else self.original[start:stop]
        return Chunk(self.frame[start:stop], self.rows[start:stop], original)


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
    _decimals: dict[int, DecimalMark | None] = field(default_factory=dict)

    @cached_property
    def first(self) -> Chunk:
        chunk = next(self._chunks, None)
        return text_chunk([], [], len(self.columns)) if chunk is None else chunk

    def chunks(self) -> Iterator[Chunk]:
        """At least one, though it may be empty."""
        return chain([self.first], self._chunks)

    def column(self, name: str) -> int:
        found = require_name(name, self.columns, "column")
        if sum(fold(column) == fold(found) for column in self.columns if column == found) > 1:
            raise InvalidInputError(f"Two columns are named {quoted(found)}. Rename one of them.")
        return self.columns.index(found)

    def decimal(self, column: int) -> DecimalMark | None:
        """How to read `1,234` and `1.234` in this column."""
        if self.given_decimal or self.first.frame.dtypes[column] != pl.String:
            return self.given_decimal or "."
        if column not in self._decimals:
            own = infer_decimal([self._sample(column)], self.usual_decimal)
            # JSON's own numbers sit beside its text, and always have points.
            own = None if self.kind == "json" else own or self.shown_decimal
            self._decimals[column] = own or self.usual_decimal
        return self._decimals[column]

    @cached_property
    def shown_decimal(self) -> DecimalMark | None:
        """The mark that the option gives or the numbers prove, if any."""
        if self.given_decimal or self.kind in ("json", "parquet"):
            return self.given_decimal
        samples = [self._sample(column, 100) for column in range(min(len(self.columns), 50))]
        return infer_decimal(samples, self.usual_decimal)

    def bad_cell(self, row: int, column: int, value: object, reason: object) -> InvalidInputError:
        name = quoted(tidy(self.columns[column])) if tidy(self.columns[column]) else column + 1
        shown = quoted(value) if value is not None and tidy(str(value)) else "the empty cell"
        return InvalidInputError(f"In row {row}, column {name}: {shown} {reason}.")

    def _sample(self, column: int, most: int = _SAMPLE_ROWS) -> list[str]:
        head = self.first.slice(0, 20 * most).text(column)
        return head.drop_nulls().unique(maintain_order=True).head(most).to_list()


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
