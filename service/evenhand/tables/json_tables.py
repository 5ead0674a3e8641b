"""JSON and JSON Lines. Lists and lines are read a record at a time."""

import codecs
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pydantic_core import to_json

from evenhand.errors import InvalidInputError, LimitError
from evenhand.settings import MIB, Limits
from evenhand.tables.source import (
    Chunk,
    Source,
    limit_cells,
    limit_columns,
    limit_rows,
    text_chunk,
)
from evenhand.tables.spool import File
from evenhand.tables.values import is_missing

_CELLS_PER_CHUNK = 200_000
_SPACE = re.compile(r"\s*")
_DECODER = json.JSONDecoder()
_LOOKS_LIKE_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*(?:[{\[]|\]\s*$))')


def looks_like_json(start: bytes) -> bool:
    return bool(_LOOKS_LIKE_JSON.match(start))


def read_json_table(file: File, limits: Limits) -> Source:
    # A first pass finds every field, for later records may have some that the first lacks.
    columns: dict[str, None] = {}
    for count, (record, _) in enumerate(_records(file, limits), 1):
        if not record.keys() <= columns.keys():
            columns |= dict.fromkeys(record)
            limit_columns(len(columns), limits)
        limit_rows(count, limits)
    if not columns:
        raise InvalidInputError("The JSON file holds no records. Send a list of objects.")
    if re.search("[\ud800-\udfff]", "".join(columns)):
        raise InvalidInputError("A field's name in the JSON file is not Unicode. Rename it.")

    def chunk_of(records: list[dict[str, Any]], first: int) -> Chunk:
        try:
            to_json(records)
            cells = [[_text(record.get(name)) for name in columns] for record in records]
        except ValueError:
            raise InvalidInputError(
                f"From row {first} on there is text that is not Unicode, or very deep nesting."
            ) from None
        chunk = text_chunk(cells, range(first, first + len(records)), len(columns))
        limit_cells(chunk, limits)
        return replace(chunk, original=records)

    def chunks() -> Iterator[Chunk]:
        records, first, size = [], 1, 0
        for record, length in _records(file, limits):
            records.append(record)
            size += length
            if len(records) * len(columns) >= _CELLS_PER_CHUNK or size > 4 * MIB:
                yield chunk_of(records, first)
                records, first, size = [], first + len(records), 0
        yield chunk_of(records, first)

    return Source("json", list(columns), chunks(), usual_decimal=None)


def _text(value: Any) -> str | None:
    if isinstance(value, str):
        return value
    return None if is_missing(value) else to_json(value).decode()


def _records(file: File, limits: Limits) -> Iterator[tuple[dict[str, Any], int]]:
    """Each record, with its length in the file."""
    header: list[str] | None = None
    for row, (value, length, alone) in enumerate(_Values(file, limits), 1):
        if isinstance(value, dict) and header is None:
            yield from ((record, 0) for record in _unwrapped(value)) if alone else [(value, length)]
        elif isinstance(value, list) and row == 1:
            header = list(map(str, value))  # the form of the US Census's API
        elif isinstance(value, list) and header and len(value) == len(set(header)):
            yield dict(zip(header, value, strict=False)), length
        else:
            raise InvalidInputError(
                f"Row {row} of the JSON file is not like the others. Send a list of objects, or "
                "one object on each line."
            )


def _unwrapped(document: dict[str, Any]) -> list[dict[str, Any]]:
    """The records of a file that is one object: under a key, by column, or the object itself."""
    parts = list(document.values())
    lists = [p for p in parts if isinstance(p, list) and p and all(isinstance(r, dict) for r in p)]
    if "tables" in document and "counts" in str(document["tables"])[:100_000]:
        raise InvalidInputError("This is a population's own JSON. Send it to POST /v1/populations.")
    if len(lists) == 1:
        return lists[0]
    if parts and all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        parts = [[part[label] for label in parts[0]] for part in parts]  # pandas's default
    if parts and all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    return [document]


class _Values:
    """The members of a top-level list, or else the top-level values one after another."""

    def __init__(self, file: File, limits: Limits) -> None:
        self._file, self._limits = file, limits
        self._decoder = codecs.getincrementaldecoder("utf-8")()
        self._text, self._at, self._offset, self._count = "", 0, 0, 0

    def __iter__(self) -> Iterator[tuple[Any, int, bool]]:
        """Each value, its length, and whether it is the whole file."""
        if self._peek() != "[":
            while self._peek():
                value, length = self._value()
                yield value, length, self._count == 1 and not self._peek()
            return
        expected = "["
        while self._peek() == expected:
            self._at += 1
            if expected == "[" and self._peek() == "]":
                break
            yield *self._value(), False
            expected = ","
        closed = self._peek() == "]"
        self._at += 1
        if not closed or self._peek():
            raise self._broken("the list is not closed, or something follows it")

    def _more(self) -> bool:
        self._file.seek(self._offset)
        block = self._file.read(max(MIB, len(self._text) - self._at))
        self._offset += len(block)
        self._text, self._at = self._text[self._at :] + self._decoder.decode(block), 0
        return bool(block)

    def _peek(self) -> str:
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._at = space.end()
            if self._at < len(self._text) or not self._more():
                return self._text[self._at : self._at + 1]

    def _value(self) -> tuple[Any, int]:
        self._peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                cut_off = error.pos > len(self._text) - 20 or "Unterminated" in error.msg
                if cut_off and len(self._text) - self._at > self._limits.max_body_bytes:
                    raise LimitError(
                        f"One JSON value is over {self._limits.max_body_bytes:,} bytes "
                        "(EVENHAND_MAX_BODY_BYTES). Send a plain list, or JSON Lines."
                    ) from None
                if not cut_off or not self._more():
                    raise self._broken(error.msg.lower()) from None
            except (RecursionError, ValueError):
                raise self._broken("it nests too deep, or a number is too long") from None
            else:
                length, self._at, self._count = end - self._at, end, self._count + 1
                return value, length

    def _broken(self, reason: str) -> InvalidInputError:
        return InvalidInputError(
            f"The JSON is broken at row {self._count + 1}: {reason}. It may have been cut short."
        )
