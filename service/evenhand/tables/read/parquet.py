"""Parquet, a batch at a time, with its types."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from evenhand.core.errors import InvalidInputError
from evenhand.core.limits import MIB, Limits
from evenhand.tables.files import File, too_large_unpacked
from evenhand.tables.read.source import (
    Chunk,
    Source,
    cell_too_long,
    limit_cells,
    limit_columns,
    limit_rows,
)

_CELLS_PER_CHUNK = 1_000_000
_TEXT_BYTES_PER_CHUNK = 64 * MIB


def read_parquet(file: File, limits: Limits) -> Source:
    with _damage():
        plain = pq.ParquetFile(file)
        facts, schema = plain.metadata, plain.schema_arrow
        limit_columns(facts.num_columns, limits)
        limit_rows(facts.num_rows, limits)
        size = sum(facts.row_group(n).total_byte_size for n in range(facts.num_row_groups))
        _limit_size(size, limits)
        if not schema.names:
            raise InvalidInputError("The Parquet file has no columns.")
        # One long value can stand in a million rows, so text is measured before it is expanded.
        texts = [field.name for field in schema if _is_text(field.type)]
        packed = pq.ParquetFile(file, read_dictionary=texts, buffer_size=MIB, pre_buffer=False)

    def chunks() -> Iterator[Chunk]:
        first, expanded = 1, 0
        with _damage():
            if not facts.num_rows:
                yield _chunk(schema.empty_table(), first)
            for batch in packed.iter_batches(max(_CELLS_PER_CHUNK // len(schema), 1)):
                batch.validate(full=True)
                widest, text_bytes = _measure_text(batch, first, limits)
                expanded += text_bytes
                _limit_size(expanded, limits)
                step = max(_TEXT_BYTES_PER_CHUNK // (widest + 1), 1)
                for start in range(0, len(batch), step):
                    table = pa.Table.from_batches([batch.slice(start, step)]).cast(schema)
                    chunk = _chunk(table, first)
                    first += len(chunk)
                    limit_rows(first - 1, limits)
                    limit_cells(chunk, limits)
                    yield chunk

    return Source("parquet", list(schema.names), chunks())


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def _limit_size(size: int, limits: Limits) -> None:
    if size > limits.max_decompressed_bytes:
        raise too_large_unpacked(limits.max_decompressed_bytes, "MAX_DECOMPRESSED_BYTES")


def _measure_text(batch: pa.RecordBatch, first: int, limits: Limits) -> tuple[int, int]:
    """The most bytes of text that a row can have, and the bytes of all rows together."""
    widest = total = 0
    for column in batch.columns:
        if isinstance(column, pa.DictionaryArray) and _is_text(column.dictionary.type):
            lengths = pc.binary_length(column.dictionary).take(column.indices)
            longest = pc.max(lengths).as_py() or 0
            if longest > 4 * limits.max_cell_length:
                raise cell_too_long(first, limits)
            widest, total = widest + longest, total + (pc.sum(lengths).as_py() or 0)
    return widest, total


def _chunk(table: pa.Table, first: int) -> Chunk:
    frame = pl.DataFrame(table.rename_columns([str(place) for place in range(table.num_columns)]))
    return Chunk(frame, np.arange(len(frame)) + first, table)


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (
        pa.ArrowException,
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OSError,
        ValueError,
        KeyError,
    ):
        raise InvalidInputError(
            "The Parquet file is cut short or damaged, or has a type that cannot be read. "
            "Write it again."
        ) from None
