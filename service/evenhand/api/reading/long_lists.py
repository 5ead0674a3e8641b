"""The lists that make a body large, checked a piece at a time and kept in a compact form.

As Python objects, records take six times their text, and weights five.
"""

import marshal
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from evenhand.api.problems import FieldErrors
from evenhand.api.reading.json_pieces import Path
from evenhand.api.reading.validation import body_errors, model_in
from evenhand.core.cancellation import checkpoint
from evenhand.core.errors import LimitError
from evenhand.core.limits import MOST_STORED_BYTES, Limits, too_many_weights
from evenhand.core.schema import Strict

_RECORDS: list[Path] = [("records",), ("survey", "records"), ("rows",)]
_NUMBERS: dict[Path, type[np.number[Any]]] = {
    ("weights", "rows"): np.int32,
    ("weights", "cols"): np.int32,
    ("weights", "values"): np.float64,
}
_LEAST_BYTES_PER_WEIGHT = 9


class LongList:
    """Collects the items at one path of a body."""

    def __init__(self, model: type[BaseModel], path: Path, limits: Limits) -> None:
        self._model, self._path, self._limits = model, path, limits
        self._pieces: list[Any] = []
        self._starts = [0]
        self.first: list[Any] = []
        """The first item, which stands for the list while the rest of the body is validated."""
        self.fault: FieldErrors | None = None

    def add(self, items: list[Any]) -> None:
        self.first, start = self.first or items[:1], self._starts[-1]
        self._starts.append(start + len(items))
        self._limit_length()
        if self.fault:
            return
        try:
            valid = _adapter(self._model, self._path).validate_python(items)
        except ValidationError as error:
            self.fault = self._located(error, items, start)
            return
        kind = _NUMBERS.get(self._path)
        self._pieces.append(np.array(valid, kind) if kind else marshal.dumps(items))

    def add_array(self, array: NDArray[Any]) -> None:
        """Numbers from an archive. Reading the map checks their ranges, as it does for any."""
        self.first, self._pieces = array.reshape(-1)[:1].tolist(), [array]

    def whole(self) -> "NDArray[Any] | PackedList":
        pieces, self._pieces = self._pieces, []
        if self._path in _NUMBERS:
            return np.concatenate(pieces) if pieces[1:] else pieces[0]
        is_model = model_in(_list_type(self._model, self._path)) is not None
        return PackedList(
            pieces, self._starts, _adapter(self._model, self._path) if is_model else None
        )

    def _limit_length(self) -> None:
        if self._path in _NUMBERS:
            if self._starts[-1] * _LEAST_BYTES_PER_WEIGHT > MOST_STORED_BYTES:
                raise too_many_weights()
        elif self._starts[-1] > self._limits.max_records:
            raise LimitError(
                f"There are over {self._limits.max_records:,} records, which is the limit for a "
                "request (EVENHAND_MAX_RECORDS). Send them in parts, or as a file.",
                "/" + "/".join(self._path),
            )

    def _located(self, error: ValidationError, items: list[Any], start: int) -> FieldErrors:
        body: Any = dict(enumerate(items, start))
        for name in reversed(self._path):
            body = {name: body}
        faults = [
            fault | {"loc": (*self._path, start + int(fault["loc"][0]), *fault["loc"][1:])}
            for fault in error.errors()
        ]
        return body_errors(faults, body, self._model)


def long_lists_of(model: type[BaseModel], limits: Limits) -> dict[Path, LongList]:
    paths = [path for path in (*_RECORDS, *_NUMBERS) if _list_type(model, path)]
    return {path: LongList(model, path, limits) for path in paths}


class PackedList(Sequence[Any]):
    """Unpacks a piece at a time. Work on it stops, between pieces, if its client has left."""

    def __init__(
        self, pieces: list[bytes], starts: list[int], adapter: TypeAdapter[Any] | None
    ) -> None:
        self._pieces, self._starts, self._adapter = pieces, starts, adapter

    @property
    def size(self) -> int:
        """In bytes."""
        return sum(map(len, self._pieces))

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[Any]:
        for piece in self._pieces:
            yield from self._unpacked(piece)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(self)[index]
        index = range(len(self))[index]
        piece = bisect_right(self._starts, index) - 1
        return self._unpacked(self._pieces[piece])[index - self._starts[piece]]

    def _unpacked(self, piece: bytes) -> Any:
        checkpoint()
        items = marshal.loads(piece)  # only ever what this process has just dumped
        return self._adapter.validate_python(items) if self._adapter else items


@cache
def _adapter(model: type[BaseModel], path: Path) -> TypeAdapter[Any]:
    kind: Any = Annotated[_list_type(model, path), Field(fail_fast=True)]
    return TypeAdapter(kind, config=Strict.model_config)


def _list_type(annotation: Any, path: Path) -> Any:
    """The `list[...]` that a model has at this path, or None."""
    if path:
        model = model_in(annotation)
        field = model.model_fields.get(path[0]) if model else None
        return field and _list_type(field.annotation, path[1:])
    if get_origin(annotation) is list:
        return annotation
    return next(filter(None, (_list_type(part, ()) for part in get_args(annotation))), None)
