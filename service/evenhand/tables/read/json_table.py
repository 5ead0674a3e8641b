"""JSON and JSON Lines, a block at a time.

The file is only cut into whole values here, and jiter parses them. The streaming parsers
that could do both refuse the NaN that Python writes, and ijson alters broken Unicode in silence.
"""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from jiter import from_json
from pydantic_core import to_json

from evenhand.core.errors import InvalidInputError, LimitError
from evenhand.core.limits import MIB, Limits
from evenhand.core.values import is_missing
from evenhand.tables.files import File, start_of
from evenhand.tables.read.source import (
    Chunk,
    Source,
    limit_cells,
    limit_columns,
    limit_rows,
    text_chunk,
)

_CELLS_PER_CHUNK = 200_000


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

    def chunk_of(records: list[dict[str, Any]], first: int) -> Chunk:
        cells = [[_text(record.get(name)) for name in columns] for record in records]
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
    for row, (value, length, alone) in enumerate(_values(file, limits), 1):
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
    datasets = [document, *(part for part in parts if isinstance(part, dict))]
    if any(
        isinstance(dataset.get("dimension"), dict) and "value" in dataset for dataset in datasets
    ):
        raise InvalidInputError(
            "The file is JSON-stat, which is not read. Download the table as CSV, or convert it "
            "with the `pyjstat` package."
        )
    if len(lists) == 1:
        return lists[0]
    if parts and all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        parts = [[part[label] for label in parts[0]] for part in parts]  # pandas's default
    if parts and all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    return [document]


def _values(file: File, limits: Limits) -> Iterator[tuple[Any, int, bool]]:
    """The members of a top-level list, or else the top-level values one after another.

    Each comes with its length, and whether it is the whole file.
    """
    start, size = start_of(file, 4096), file.seek(0, io.SEEK_END)
    in_list = start.lstrip().startswith(b"[")
    offset, row, block = start.index(b"[") + 1 if in_list else 0, 0, b""
    while offset + len(block) < size:
        file.seek(offset + len(block))
        block += file.read(max(MIB, len(block)))
        ends = _value_ends(block)
        alone = not (in_list or row) and len(ends) == 1 and _is_blank_from(file, offset + ends[0])
        for begin, end in pairwise([0, *ends]):
            text, row = block[begin:end].lstrip(), row + 1
            if in_list and row > 1:
                if not text.startswith(b","):
                    raise _broken(row, "a comma is missing")
                text = text[1:]
            try:
                value = from_json(text, cache_mode="keys", catch_duplicate_keys=True)
            except ValueError as error:
                reason = str(error).partition(" at line")[0]
                raise _broken(row, "text is not Unicode" if "hex" in reason else reason) from None
            yield value, end - begin, alone
        if ends:
            offset, block = offset + ends[-1], block[ends[-1] :]
        if len(block) > limits.max_body_bytes:
            raise LimitError(
                f"One JSON value is over {limits.max_body_bytes:,} bytes "
                "(EVENHAND_MAX_BODY_BYTES). Send a plain list, or JSON Lines."
            )
    if block.strip() != (b"]" if in_list else b""):
        raise _broken(row + 1, "a value or the list is not closed, or something follows it")


def _value_ends(block: bytes) -> list[int]:
    """Where each whole object or list ends, in a block that starts between two of them."""
    data = np.frombuffer(block.replace(b"\\\\", b"  ").replace(b'\\"', b"  "), np.uint8)
    outside_strings = ~np.logical_xor.accumulate(data == ord('"'))
    unified = data | 0x20  # turns square brackets into curly ones
    brackets = np.flatnonzero(((unified == ord("{")) | (unified == ord("}"))) & outside_strings)
    closing = unified[brackets] == ord("}")
    depths = np.cumsum(np.where(closing, -1, 1))
    ends: list[int] = (brackets[closing & (depths == 0)] + 1).tolist()
    return ends


def _is_blank_from(file: File, offset: int) -> bool:
    file.seek(offset)
    return not any(block.strip() for block in iter(lambda: file.read(MIB), b""))


def _broken(row: int, reason: str) -> InvalidInputError:
    return InvalidInputError(
        f"The JSON is broken at row {row}: {reason}. It may have been cut short."
    )
