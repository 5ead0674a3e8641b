"""Arrow tables and record batches, read and rewritten in their buffers.

Only a column's different values, and its keys, ever become Python objects. The type of each column
of the result depends on the schema alone, so that the batches of one stream fit together.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.columns import ColumnType, RawColumn, bad_cell
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.features import Scalar
from evenhand.core.values import (
    DECIMAL_SAMPLE_ROWS,
    LARGEST_NUMBER,
    PLAIN_NUMBER,
    DecimalMark,
    as_text,
    column_place,
    decimal_sample,
    fold,
    infer_decimal,
    key_text,
)
from evenhand.serving.fitted import Changes, Coded, Replacement, TableRun

# The work on so many rows stays in the processor's cache.
_ROWS_AT_ONCE = 65_536
# Such a key has no padding and is no mark for a blank, so it is hashed as it stands.
_PLAIN_KEY = r"^[\w-]*[0-9][\w-]*$"
# With more decimals than this, Arrow writes a small value with an exponent, as in 0E-10.
_MOST_PLAIN_DECIMALS = 6

# From a row's number, its column, its value and what is wrong with that.
Refusal = Callable[[int, str, object, object], InvalidInputError]


class ArrowColumn(RawColumn):
    def __init__(
        self,
        name: str,
        array: Any,
        decimal: DecimalMark | None,
        refusal: Callable[[int, object, object], InvalidInputError],
    ) -> None:
        self._name = name
        self._array = array
        self._refusal = refusal
        self.decimal = decimal
        self.type = _column_type(array.type)

    def plain_numbers(self, labels: Collection[str] = ()) -> FloatArray:
        array = _readable(self._name, self._array)
        if self.type not in ("integer", "float"):
            is_plain = pc.match_substring_regex(array, f"^{PLAIN_NUMBER}$")
            if self.decimal not in (None, "."):
                is_plain = pc.and_not(is_plain, pc.match_substring(array, "."))
            if labels:
                is_plain = pc.and_not(is_plain, pc.is_in(array, pa.array(labels, array.type)))
            array = pc.if_else(is_plain, array, None)
        numbers = array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return np.where(np.abs(numbers) <= LARGEST_NUMBER, numbers, np.nan)

    def distinct(self, rows: IntArray | None = None) -> tuple[list[object], IntArray]:
        array = self._array if rows is None else self._array.take(rows)
        is_encoded = pa.types.is_dictionary(array.type)
        keys = array.indices if is_encoded else _as_levels(self._name, array)
        encoded = keys.dictionary_encode(null_encoding="encode")
        values = encoded.dictionary
        if is_encoded:
            values = _as_levels(self._name, array.dictionary.take(values))
        return values.to_pylist(), encoded.indices.to_numpy().astype(np.int64)

    def keys(self) -> list[bytes]:
        array = _decoded(self._array)
        if pa.types.is_floating(array.type):
            return [(key_text(value) or "").encode() for value in array.to_pylist()]
        if pa.types.is_temporal(array.type) and not pa.types.is_date(array.type):
            raise InvalidInputError(
                f"The key {quoted(self._name)} is a time, which programs write in different ways, "
                "so its draws would not be the service's. Cast it to text first."
            )
        texts = _as_texts(self._name, array).fill_null("")
        keys: list[bytes] = texts.cast(pa.large_binary()).to_numpy(zero_copy_only=False).tolist()
        is_plain = pc.match_substring_regex(texts, _PLAIN_KEY)
        for row in pc.indices_nonzero(pc.invert(is_plain)).to_pylist():
            keys[row] = (key_text(keys[row].decode()) or "").encode()
        return keys

    def refusal(self, row: int, value: object, reason: object) -> InvalidInputError:
        return self._refusal(row, value, reason)


class ArrowColumns:
    """One batch, which starts at `first_row` of its table."""

    def __init__(
        self,
        batch: Any,
        first_row: int,
        decimal_of: Callable[[int], DecimalMark | None],
        refusal: Refusal,
    ) -> None:
        self._batch = batch
        self._first_row = first_row
        self._decimal_of = decimal_of
        self._refusal = refusal
        self.names: list[str] = batch.schema.names

    def __len__(self) -> int:
        return len(self._batch)

    def column(self, name: str) -> RawColumn:
        place = column_place(name, self.names)
        found = self.names[place]

        def refusal(row: int, value: object, reason: object) -> InvalidInputError:
            return self._refusal(self._first_row + row + 1, found, value, reason)

        return ArrowColumn(found, self._batch.column(place), self._decimal_of(place), refusal)


def applied(run: TableRun, records: Any) -> Any:
    """A table for a table, and a batch for a batch."""
    is_batch = isinstance(records, pa.RecordBatch)
    table = pa.Table.from_batches([records]) if is_batch else records
    decimals: dict[int, DecimalMark] = {}

    def decimal_of(place: int) -> DecimalMark:
        if place not in decimals:
            decimals[place] = _inferred_decimal(table.column(place))
        return decimals[place]

    batches = list(changed_batches(run, _blocks(table), decimal_of, bad_cell))
    return pa.concat_batches(batches) if is_batch else pa.Table.from_batches(batches)


def changed_batches(
    run: TableRun,
    batches: Iterator[Any],
    decimal_of: Callable[[int], DecimalMark | None],
    refusal: Refusal,
) -> Iterator[Any]:
    first_row = 0
    for batch in batches:
        for changes in run.changes(ArrowColumns(batch, first_row, decimal_of, refusal)):
            yield _with_changes(batch, changes)
        first_row += len(batch)


def empty_batch(schema: Any) -> Any:
    return pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)


def with_columns(records: Any, columns: Mapping[str, Any]) -> Any:
    """Each takes the place of the column of its name, or else is added."""
    for name, values in columns.items():
        if name in records.schema.names:
            place = records.schema.names.index(name)
            field = records.schema.field(place)
            field = field.with_type(values.type) if field.type != values.type else field
            records = records.set_column(place, field, values)
        else:
            records = records.append_column(name, values)
    return records


def with_reply(records: Any, reply: bytes, changed: Collection[str]) -> Any:
    """The records with the `changed` columns of the service's reply, which is Parquet."""
    import pyarrow.parquet as pq

    table = pq.read_table(pa.BufferReader(reply))
    wanted = set(map(fold, changed))
    columns = {n: table[n].combine_chunks() for n in table.column_names if fold(n) in wanted}
    for field in records.schema:
        if field.name in columns:
            columns[field.name] = _in_type_if_lossless(field.type, columns[field.name])
    return with_columns(
        records.take(columns["_index"]) if "_index" in columns else records, columns
    )


def _in_type_if_lossless(kind: Any, values: Any) -> Any:
    """Levels come back as text, even if they were sent as numbers."""
    with suppress(pa.ArrowException):
        typed = values.cast(kind)
        if typed.cast(values.type).equals(values):
            return typed
    return values


def _blocks(table: Any) -> Iterator[Any]:
    """At least one, so that an empty table is checked and gains its columns."""
    if not len(table):
        yield empty_batch(table.schema)
    for start in range(0, len(table), _ROWS_AT_ONCE):
        yield from table.slice(start, _ROWS_AT_ONCE).combine_chunks().to_batches()


def _value_type(kind: Any) -> Any:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _is_text(kind: Any) -> bool:
    return _value_type(kind) in (pa.string(), pa.large_string(), pa.string_view())


def _column_type(kind: Any) -> ColumnType:
    kind = _value_type(kind)
    if pa.types.is_integer(kind):
        return "integer"
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "float"
    return "boolean" if pa.types.is_boolean(kind) else "text"


def _decoded(array: Any) -> Any:
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def _readable(name: str, array: Any) -> Any:
    """As integers, as float64 or as text."""
    array = _decoded(array)
    if pa.types.is_integer(array.type) or pa.types.is_float64(array.type):
        return array
    texts = _as_texts(name, array)
    # Through its text, a float32 of 0.1 is 0.1 and not 0.10000000149.
    return texts.cast(pa.float64()) if _column_type(array.type) == "float" else texts


def _as_levels(name: str, array: Any) -> Any:
    """The service reads a decimal as it is written, so that 2.50 is the level of that text."""
    return _as_texts(name, array) if pa.types.is_decimal(array.type) else _readable(name, array)


def _as_texts(name: str, array: Any) -> Any:
    if array.type in (pa.string(), pa.large_string()):
        return array
    if pa.types.is_decimal(array.type) and array.type.scale > _MOST_PLAIN_DECIMALS:
        texts = array.cast(pa.large_string())
        has_exponent = pc.match_substring(texts, "E").fill_null(False)
        in_full = [format(value, "f") for value in array.filter(has_exponent).to_pylist()]
        return pc.replace_with_mask(texts, has_exponent, pa.array(in_full, texts.type))
    try:
        return array.cast(pa.large_string())
    except pa.ArrowException:
        raise InvalidInputError(
            f"The column {quoted(name)} is of the type {array.type}, which cannot be read as "
            "numbers or as text. Cast it first."
        ) from None


def _inferred_decimal(column: Any) -> DecimalMark:
    if not _is_text(column.type):
        return "."
    texts = column.slice(0, DECIMAL_SAMPLE_ROWS).cast(pa.large_string())
    return infer_decimal([decimal_sample(texts.unique().to_pylist())], ".") or "."


def _with_changes(batch: Any, changes: Changes) -> Any:
    if changes.origins is not None:
        batch = batch.take(changes.origins)
    names = batch.schema.names
    columns = {}
    for name, new in changes.replaced.items():
        place = column_place(name, names)
        columns[names[place]] = _replaced(name, batch.column(place), new)
    return with_columns(batch, columns | {n: _added(new) for n, new in changes.added.items()})


def _picked(choices: Any, picks: IntArray) -> Any:
    return choices.take(pa.array(picks, mask=picks < 0))


def _added(new: Coded | IntArray | FloatArray) -> Any:
    if isinstance(new, Coded):
        return _picked(pa.array(list(new.choices)), new.picks)
    return pa.array(new, from_pandas=True)


def _replaced(name: str, old: Any, new: Replacement) -> Any:
    """The column keeps its type if every value that it can get fits that type."""
    kind = old.type
    old = _decoded(old)
    is_typed = _column_type(old.type) != "text"
    # A number never gets a bin's label.
    choices = new.choices[: new.plain_choices] if is_typed else new.choices
    values = _fitted_to(old.type, choices) if is_typed else None
    if values is None and is_typed and new.numbers is not None:
        values = pa.array(choices, pa.int64() if new.type == "integer" else pa.float64())
        old = _readable(name, old).cast(values.type, safe=False)
    elif values is None:
        old = _as_texts(name, old)
        values = pa.array(new.texts(), old.type)
    merged = pc.if_else(pa.array(new.picks < 0), old, _picked(values, new.picks))
    return merged.dictionary_encode() if pa.types.is_dictionary(kind) else merged


def _fitted_to(kind: Any, choices: Sequence[Scalar]) -> Any:
    """The choices in this type, or None if one of them would not read back as it is."""
    texts = [as_text(choice).lower() for choice in choices]
    with suppress(pa.ArrowException):
        values = pa.array(texts).cast(kind)
        read_back = list(map(as_text, _readable("", values).to_pylist()))
        if read_back == [text.removesuffix(".0") for text in texts]:
            return values
    return None
