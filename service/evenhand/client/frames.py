"""pandas and polars frames: their columns as the service would read them, and new values put back.

Neither library is imported until a frame of its own is at hand.
"""

import io
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evenhand.client.tables import as_texts, column_names, is_odd_type, library_of, takes_parquet
from evenhand.core.arrays import BoolArray, FloatArray, IntArray
from evenhand.core.columns import ColumnType, RawColumn, ValueColumn, bad_cell
from evenhand.core.errors import InvalidInputError
from evenhand.core.values import (
    LARGEST_NUMBER,
    as_text,
    column_place,
    comparable,
    decimal_sample,
    fold,
    infer_decimal,
    key_text,
    tidy,
)
from evenhand.serving.fitted import Changes, Coded, Replacement

_NUMERIC = ("integer", "float")
_TRUTHS = {"true": True, "false": False}


def _is_polars(frame: Any) -> bool:
    return library_of(frame) == "polars"


class FrameColumns:
    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self._is_polars = _is_polars(frame)
        self._labels = column_names(frame)
        self.names = list(map(str, self._labels))

    def __len__(self) -> int:
        return len(self._frame)

    def column(self, name: str) -> RawColumn:
        place = column_place(name, self.names)
        if self._is_polars:
            return _polars_column(self.names[place], self._frame.to_series(place))
        return _pandas_column(self.names[place], self._frame[self._labels[place]])


class _FrameColumn(ValueColumn):
    def refusal(self, row: int, value: object, reason: object) -> InvalidInputError:
        return bad_cell(row + 1, self.name, value, reason)


class _NumberColumn(RawColumn):
    def __init__(
        self, name: str, given: Callable[[], list[object]], numbers: NDArray[Any], whole: bool
    ) -> None:
        """`given` lists the exact values, which only levels and keys need."""
        self.type = "integer" if whole else "float"
        self._name = name
        self._given = given
        self._is_narrow = numbers.dtype.kind == "f" and numbers.dtype.itemsize < 8
        if self._is_narrow:
            # Through its text, a float32 of 0.1 is 0.1 and not 0.10000000149.
            distinct, places = np.unique(numbers, return_inverse=True)
            numbers = distinct.astype(str).astype(np.float64)[places]
        self._numbers = numbers.astype(np.float64, copy=False)

    def plain_numbers(self, labels: Collection[str] = ()) -> FloatArray:
        return np.where(np.abs(self._numbers) <= LARGEST_NUMBER, self._numbers, np.nan)

    def distinct(self, rows: IntArray | None = None) -> tuple[list[object], IntArray]:
        values = self._numbers.tolist() if self._is_narrow else self._given()
        return ValueColumn(self._name, values).distinct(rows)

    def keys(self) -> list[bytes]:
        return [(key_text(value) or "").encode() for value in self._given()]

    def refusal(self, row: int, value: object, reason: object) -> InvalidInputError:
        return bad_cell(row + 1, self._name, value, reason)


def _text_column(name: str, texts: list[str | None], *, boolean: bool = False) -> RawColumn:
    column = _FrameColumn(name, texts)
    column.type = "boolean" if boolean else "text"
    column.decimal = infer_decimal([decimal_sample(texts)], ".") or "."
    return column


def _polars_column(name: str, series: Any) -> RawColumn:
    import polars as pl

    if series.dtype.is_decimal():
        # As a level or a key it is its text, of which a float would lose digits.
        digits = series.cast(pl.String)
        return _NumberColumn(name, digits.to_list, digits.cast(pl.Float64).to_numpy(), False)
    if series.dtype.is_numeric():
        numbers = series.cast(pl.Float64) if series.dtype.is_integer() else series
        return _NumberColumn(name, series.to_list, numbers.to_numpy(), series.dtype.is_integer())
    try:
        texts = series.cast(pl.String).to_list()
    except pl.exceptions.PolarsError:
        texts = [None if value is None else str(value) for value in series.to_list()]
    return _text_column(name, texts, boolean=series.dtype == pl.Boolean)


def _pandas_column(name: str, series: Any) -> RawColumn:
    dtype = series.dtype

    def listed() -> list[Any]:
        array = series.array
        # pandas cannot turn Arrow's string views into an array.
        values = np.array(list(array) if "_view" in str(dtype) else array, object)
        values[array.isna()] = None
        return list(values.tolist())

    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return _NumberColumn(name, listed, series.to_numpy(), dtype.kind != "f")
    kind = dtype.kind
    if is_odd_type(dtype):
        # As the service gets them.
        series = as_texts(series)
        kind = "O"
    elif kind in "iuf":
        stored = getattr(dtype, "numpy_dtype", dtype) if kind == "f" else np.float64
        return _NumberColumn(name, listed, series.to_numpy(stored, na_value=np.nan), kind != "f")
    written = _datetime_text if kind == "M" else as_text
    texts = [None if value is None else written(value) for value in listed()]
    return _text_column(name, texts, boolean=kind == "b")


def _datetime_text(moment: Any) -> str:
    """As the service writes it, for a time may be a key."""
    digits = {"s": "milli", "ms": "milli", "us": "micro", "ns": "nano"}
    unit = digits.get(getattr(moment, "unit", ""))
    return str(moment.isoformat(" ", f"{unit}seconds") if unit else moment)


@dataclass(frozen=True)
class NewColumn:
    type: ColumnType
    values: NDArray[Any]
    """Floats if the type is numeric, and otherwise objects. NaN and None keep the old value."""

    @classmethod
    def of(cls, values: Sequence[Any]) -> "NewColumn":
        kinds = set(map(type, values)) - {type(None)}
        if kinds <= {int, float}:
            return cls("float" if float in kinds else "integer", np.array(values, np.float64))
        if kinds == {bool}:
            return cls("boolean", np.array(values, object))
        return cls("text", np.array([v if v is None else as_text(v) for v in values], object))

    @property
    def kept(self) -> BoolArray:
        kept: BoolArray = (
            np.isnan(self.values)
            if self.type in _NUMERIC
            else np.equal(self.values, np.array(None))
        )
        return kept

    def distinct(self) -> list[Any]:
        return list(dict.fromkeys(self.values[~self.kept].tolist()))

    def translated(self, kind: ColumnType, meanings: Mapping[Any, Any]) -> "NewColumn":
        values = list(map(meanings.get, self.values.tolist()))
        return NewColumn(kind, np.array(values, np.float64 if kind in _NUMERIC else object))


def with_changes(frame: Any, pieces: Sequence[Changes]) -> Any:
    """A copy of the frame with the changes that were worked out in this process."""
    columns = FrameColumns(frame)
    as_text = {name for name in pieces[0].replaced if _would_lose_text(columns, name, pieces)}
    parts = [
        {
            columns.names[column_place(name, columns.names)]: _replaced(new, name in as_text)
            for name, new in piece.replaced.items()
        }
        | {name: _added(new) for name, new in piece.added.items()}
        for piece in pieces
    ]
    return _with_columns(
        frame,
        {
            name: NewColumn(first.type, np.concatenate([part[name].values for part in parts]))
            for name, first in parts[0].items()
        },
    )


def _would_lose_text(columns: FrameColumns, name: str, pieces: Sequence[Changes]) -> bool:
    """Whether a row that keeps its value has text there, which numbers cannot hold."""
    for piece in pieces:
        new = piece.replaced[name]
        if new.numbers is not None and len(rows := np.flatnonzero(np.isnan(new.numbers))):
            raw = columns.column(name)
            values = raw.distinct(rows if piece.origins is None else piece.origins[rows])[0]
            if any(isinstance(value, str) and tidy(value) for value in values):
                return True
    return False


def _replaced(new: Replacement, as_text: bool) -> NewColumn:
    if new.numbers is not None and not as_text:
        return NewColumn(new.type, new.numbers)
    return NewColumn("text", np.array([*new.texts(), None], object)[new.picks])


def _added(new: Coded | IntArray | FloatArray) -> NewColumn:
    if isinstance(new, Coded):
        choices = NewColumn.of([*new.choices, None])
        return NewColumn(choices.type, choices.values[new.picks])
    return NewColumn("float" if new.dtype.kind == "f" else "integer", new.astype(np.float64))


def with_reply(frame: Any, reply: bytes, changed: Collection[str]) -> Any:
    """A copy of the frame with the `changed` columns of the service's reply."""
    wanted = set(map(fold, changed))
    if _is_polars(frame):
        import polars as pl

        table = pl.read_parquet(io.BytesIO(reply))
        found = {s.name: _from_array(s.to_numpy(), s.dtype.is_integer()) for s in table}
    elif takes_parquet(frame):
        import pyarrow as pa
        import pyarrow.parquet as pq

        arrow = pq.read_table(pa.BufferReader(reply))
        found = {
            name: _from_array(column.to_numpy(), pa.types.is_integer(column.type))
            for name, column in zip(arrow.column_names, arrow.columns, strict=True)
            if fold(name) in wanted
        }
    else:
        rows = json.loads(reply)
        names = rows[0] if rows else [name for name in changed if name.startswith("_")]
        found = {name: NewColumn.of([row[name] for row in rows]) for name in names}
    return _with_columns(frame, {name: new for name, new in found.items() if fold(name) in wanted})


def _from_array(values: NDArray[Any], whole: bool) -> NewColumn:
    if values.dtype.kind in "iuf":
        return NewColumn("integer" if whole else "float", values.astype(np.float64))
    return (
        NewColumn.of(values.tolist()) if len(values) else NewColumn("text", values.astype(object))
    )


def _with_columns(frame: Any, columns: Mapping[str, NewColumn]) -> Any:
    """The frame keeps its index, its other columns, and each type in which the new values fit."""
    origins = columns["_index"].values.astype(np.int64) if "_index" in columns else slice(None)
    if _is_polars(frame):
        rows = frame[origins]
        return rows.with_columns(
            _polars_series(rows.get_column(name, default=None), new).alias(name)
            for name, new in columns.items()
        )
    import pandas as pd

    rows = frame.iloc[origins] if "_index" in columns else frame
    labels = {str(label): label for label in column_names(frame)}
    replaced = {labels[name]: new for name, new in columns.items() if name in labels}
    added = {name: _pandas_array(new) for name, new in columns.items() if name not in labels}
    # Adding them one at a time would take a third of the time of deciding one row.
    joined = pd.concat([rows, pd.DataFrame(added, rows.index, copy=False)], axis="columns")
    joined.attrs = rows.attrs
    joined.columns.name = rows.columns.name
    for label, new in replaced.items():
        values = _pandas_series(rows[label].reset_index(drop=True), new)
        joined[label] = pd.Series(values.array, rows.index, values.dtype)
    return joined


def _pandas_array(new: NewColumn) -> Any:
    import pandas as pd

    if new.type == "text":
        return pd.Series(new.values, dtype=str).array
    if new.type != "integer":
        return new.values.astype(np.float64)
    return pd.array(new.values, "Int64") if new.kept.any() else new.values.astype(np.int64)


def _like(new: NewColumn, old: ColumnType) -> NewColumn:
    """Levels are text, but go back to being numbers or booleans if they came as such."""
    if new.type != "text" or old == "text":
        return new
    texts = new.distinct()
    if old == "boolean":
        truths = {text: _TRUTHS.get(text.lower()) for text in texts}
        return new if None in truths.values() else new.translated("boolean", truths)
    try:
        numbers = {text: float(text) for text in texts}
    except ValueError:
        return new
    if any(as_text(number) != text.removesuffix(".0") for text, number in numbers.items()):
        return new
    whole = old == "integer" and all(number.is_integer() for number in numbers.values())
    return new.translated("integer" if whole else "float", numbers)


def _fits(new: NewColumn, dtype: Any) -> bool:
    values = np.unique(new.values[~new.kept])
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return bool((values.astype(dtype).astype(str).astype(np.float64) == values).all())
    if dtype.kind in "iu" and new.type == "integer":
        return bool(((values >= np.iinfo(dtype).min) & (values <= np.iinfo(dtype).max)).all())
    return False


def _among(new: NewColumn, categories: Sequence[Any]) -> dict[Any, Any]:
    """For each new value, the category that means the same, or None."""
    known = {comparable(as_text(c)): c for c in categories} | {as_text(c): c for c in categories}
    texts = {value: as_text(value) for value in new.distinct()}
    return {value: known.get(text, known.get(comparable(text))) for value, text in texts.items()}


def _pandas_series(old: Any, new: NewColumn) -> Any:
    import pandas as pd

    if isinstance(old.dtype, pd.CategoricalDtype):
        among = _among(new, old.cat.categories.tolist())
        absent = [value for value, category in among.items() if category is None]
        if not absent or new.type == "text":
            old = old.cat.add_categories(absent)
            values = new.translated("text", among | {value: value for value in absent}).values
            return pd.Series(values, dtype=object).astype(old.dtype).where(~new.kept, old)
    held: dict[str, ColumnType] = {"integer": "integer", "floating": "float", "boolean": "boolean"}
    was = held.get(pd.api.types.infer_dtype(old), "text")
    if (new := _like(new, was)).type in _NUMERIC:
        if was in _NUMERIC:
            old_numbers = old.to_numpy(np.float64, na_value=np.nan)
            new = NewColumn(new.type, np.where(new.kept, old_numbers, new.values))
        stored, numbers = getattr(old.dtype, "numpy_dtype", old.dtype), pd.Series(new.values)
        if isinstance(stored, np.dtype) and _fits(new, stored):
            return numbers.astype(old.dtype)
        nullable = stored is not old.dtype and old.dtype.kind in "iuf"
        whole = new.type == "integer" and (nullable or not new.kept.any())
        name = "Int64" if whole else "Float64"
        return numbers.astype(name if nullable else name.lower())
    values = pd.Series(new.values, dtype=object).where(~new.kept, old.astype(object))
    same = (
        old.dtype.kind == "b" if new.type == "boolean" else pd.api.types.is_string_dtype(old.dtype)
    )
    return values.astype(old.dtype) if same else values


def _polars_series(old: Any, new: NewColumn) -> Any:
    import polars as pl

    if old is not None and isinstance(old.dtype, pl.Enum):
        among = _among(new, old.dtype.categories.to_list())
        if None not in among.values():
            texts = pl.Series(new.translated("text", among).values.tolist(), dtype=old.dtype)
            return texts.fill_null(old)
    if old is not None:
        new = _like(new, _polars_column("", old.clear()).type)
    if new.type in _NUMERIC:
        numbers = pl.Series(new.values, nan_to_null=True)
        if old is not None and old.dtype.is_numeric():
            if _fits(new, old.clear().to_numpy().dtype):
                return numbers.cast(old.dtype).fill_null(old)
            numbers = numbers.fill_null(old.cast(pl.Float64))
        return numbers.cast(pl.Int64) if new.type == "integer" else numbers
    values = pl.Series(new.values.tolist(), dtype=pl.String if new.type == "text" else pl.Boolean)
    if old is None:
        return values
    values = values.fill_null(old.cast(values.dtype))
    return values.cast(old.dtype) if old.dtype == pl.Categorical else values
