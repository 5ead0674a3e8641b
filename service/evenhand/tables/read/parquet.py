"""Parquet, a batch at a time, with its types."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from evenhand.core.arrays import IntArray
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

_VALUES_PER_BATCH = 1_000_000
_MOST_UNEVEN_ROWS = 4096
_BYTES_PER_CHUNK = 16 * MIB
_VALUE_BYTES = 16
_LARGEST_NESTED_CELL = 32 * MIB


def read_parquet(file: File, limits: Limits) -> Source:
    with _damage():
        plain = pq.ParquetFile(file)
        facts, schema = plain.metadata, plain.schema_arrow
        limit_columns(facts.num_columns, limits)
        limit_rows(facts.num_rows, limits)
        groups = [facts.row_group(place) for place in range(facts.num_row_groups)]
        _limit_size(sum(group.total_byte_size for group in groups), limits)
        if not schema.names:
            raise InvalidInputError("The Parquet file has no columns.")

    def chunks() -> Iterator[Chunk]:
        first, expanded = 1, 0
        with _damage():
            if not facts.num_rows:
                yield _chunk(schema.empty_table(), first)
            for batch in _batches(file, plain):
                batch.validate(full=True)
                sizes = _row_sizes(batch, first, limits)
                expanded += int(sizes.sum()) - _VALUE_BYTES * len(batch) * len(schema)
                _limit_size(expanded, limits)
                pieces = np.flatnonzero(np.diff(np.cumsum(sizes) // _BYTES_PER_CHUNK)) + 1
                for start, stop in pairwise([0, *pieces.tolist(), len(batch)]):
                    table = pa.Table.from_batches([batch.slice(start, stop - start)])
                    chunk = _chunk(_as_written(table, schema), first)
                    first += len(chunk)
                    limit_rows(first - 1, limits)
                    limit_cells(chunk, limits)
                    yield chunk

    return Source("parquet", list(schema.names), chunks())


def _batches(file: File, plain: pq.ParquetFile) -> Iterator[pa.RecordBatch]:
    """One long text can stand in a million rows, so it stays in its dictionary until it has been
    measured. Lists and delta-coded texts cannot, so their batches start small and grow."""
    facts = plain.metadata
    parts = [
        [facts.row_group(group).column(column) for group in range(facts.num_row_groups)]
        for column in range(facts.num_columns)
    ]
    texts = [chunks for chunks in parts if chunks and chunks[0].physical_type == "BYTE_ARRAY"]
    delta = {
        chunks[0].path_in_schema
        for chunks in texts
        if any("DELTA" in str(p.encodings) for p in chunks)
    }
    coded = [chunks[0].path_in_schema for chunks in texts if chunks[0].path_in_schema not in delta]
    tops = [
        field.name for field in plain.schema_arrow if _is_text(field.type) or field.type.num_fields
    ]
    coded = [path for path in coded if path in tops or path.partition(".")[0] in tops]
    packed = pq.ParquetFile(
        file, metadata=facts, read_dictionary=coded, buffer_size=MIB, pre_buffer=False
    )
    uneven = bool(delta) or any(field.type.num_fields for field in plain.schema_arrow)
    # Arrow cannot join the nested dictionaries of two row groups.
    groups = [[group] for group in range(facts.num_row_groups)] if uneven else [None]
    for group in groups:
        rows = facts.row_group(group[0]).num_rows if group else 1
        values = sum(chunks[group[0]].num_values for chunks in parts) if group else len(parts)
        most = max(_VALUES_PER_BATCH * rows // max(values, 1), 1)
        most = min(most, _MOST_UNEVEN_ROWS) if uneven else most
        for batch in packed.iter_batches(min(most, 16) if uneven else most, row_groups=group):
            if uneven:
                fitting = len(batch) * _BYTES_PER_CHUNK // max(batch.nbytes, 1)
                packed.reader.set_batch_size(max(min(4 * len(batch), most, fitting), 1))
            if len(batch):
                yield batch


def _as_written(table: pa.Table, schema: pa.Schema) -> pa.Table:
    columns = [
        column if column.type == field.type else column.cast(field.type)
        for column, field in zip(table.columns, schema, strict=True)
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def _limit_size(size: int, limits: Limits) -> None:
    if size > limits.max_decompressed_bytes:
        raise too_large_unpacked(limits.max_decompressed_bytes, "MAX_DECOMPRESSED_BYTES")


def _row_sizes(batch: pa.RecordBatch, first: int, limits: Limits) -> IntArray:
    """About how many bytes each row takes once it is expanded."""
    sizes = np.zeros(len(batch), np.int64)
    for column in batch.columns:
        cell_sizes = _sizes(column)
        if cell_sizes.max() > (
            _LARGEST_NESTED_CELL
            if column.type.num_fields
            else 4 * limits.max_cell_length + _VALUE_BYTES
        ):
            raise cell_too_long(first + int(cell_sizes.argmax()), limits)
        sizes += cell_sizes
    return sizes


def _sizes(values: pa.Array) -> IntArray:
    sizes = np.full(len(values), _VALUE_BYTES, np.int64)
    if isinstance(values, pa.DictionaryArray) and _is_text(values.dictionary.type):
        sizes += pc.binary_length(values.dictionary).take(values.indices).fill_null(0).to_numpy()
    elif _is_text(values.type):
        sizes += pc.binary_length(values).fill_null(0).to_numpy()
    elif isinstance(values, pa.StructArray):
        sizes += sum(map(_sizes, values.flatten()))
    elif isinstance(values, pa.ListArray | pa.LargeListArray):
        sizes += np.diff(np.append(0, np.cumsum(_sizes(values.values)))[values.offsets.to_numpy()])
    elif isinstance(values, pa.FixedSizeListArray):
        sizes *= 1 + values.type.list_size
    elif pa.types.is_fixed_size_binary(values.type):
        sizes += values.type.byte_width
    return sizes


def _chunk(table: pa.Table, first: int) -> Chunk:
    frame = pl.DataFrame(
        [_series(column).alias(str(place)) for place, column in enumerate(table.columns)]
    )
    return Chunk(frame, np.arange(len(frame)) + first, table)


def _series(column: pa.ChunkedArray) -> pl.Series:
    if isinstance(column.type, pa.BaseExtensionType):
        column = pa.chunked_array(
            [part.storage for part in column.chunks], column.type.storage_type
        )
    if "decimal256" not in str(column.type):
        with suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return pl.Series(column)
    # Polars lacks this type. The column itself is still there for a Parquet result.
    return pl.Series([v if v is None else str(v) for v in column.to_pylist()], dtype=pl.String)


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
