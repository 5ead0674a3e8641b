"""JSON bodies: read with every limit checked before the memory is taken, and written in pieces."""

import codecs
from collections.abc import AsyncGenerator, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from jiter import from_json
from pydantic_core import to_json
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from evenhand.core.errors import (
    InvalidInputError,
    LimitError,
    MalformedError,
    MediaTypeError,
    TooLargeError,
)
from evenhand.core.limits import Limits
from evenhand.core.records import limit_records

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_SCAN_BYTES = 1 << 20
_RECORD_DEPTH = 3

_ITEMS_PER_PIECE = 4096


async def limited_stream(
    request: Request, limits: Limits, setting: str
) -> AsyncGenerator[bytes, None]:
    most, declared = getattr(limits, setting), request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > most:
        raise _too_large(most, setting)
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > most:
            raise _too_large(most, setting)
        yield chunk


async def read_json(request: Request, limits: Limits, setting: str = "max_body_bytes") -> Any:
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type != "application/json" and not media_type.endswith("+json"):
        raise MediaTypeError("Send JSON, with the header `Content-Type: application/json`.")
    body = b"".join([chunk async for chunk in limited_stream(request, limits, setting)])
    return parse_json(body, limits)


def parse_json(body: bytes, limits: Limits) -> Any:
    if body.count(b"{") + body.count(b"[") > limits.max_nesting:
        _limit_structure(body, limits)
    try:
        # NaN gets through here so that validation can say where it is.
        return from_json(
            body.removeprefix(codecs.BOM_UTF8), cache_mode="keys", catch_duplicate_keys=True
        )
    except ValueError as error:
        if "duplicate key" in str(error):
            raise InvalidInputError(
                f"A field is given twice: {str(error)[:300]}. Keep one."
            ) from None
        raise MalformedError(f"The body is not JSON in UTF-8: {error}.") from None


def _limit_structure(body: bytes, limits: Limits) -> None:
    """Measure depth and count records from the brackets alone."""
    structure = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    # Neighbouring quotes hide nothing, and dropping them leaves little to scan.
    structure = structure.replace(b'""', b"")
    depth = quotes = records = 0
    for start in range(0, len(structure), _SCAN_BYTES):
        marks = np.frombuffer(structure[start : start + _SCAN_BYTES], np.uint8)
        quoted = quotes + np.cumsum(marks == ord('"'))
        quotes, marks = int(quoted[-1]), marks[(quoted % 2 == 0) & (marks != ord('"'))]
        if not len(marks):
            continue
        depths = depth + np.cumsum(np.where((marks == ord("{")) | (marks == ord("[")), 1, -1))
        if depths.max() > limits.max_nesting:
            raise LimitError(
                f"The body nests more than {limits.max_nesting} levels deep "
                "(EVENHAND_MAX_NESTING). Flatten it."
            )
        depth = int(depths[-1])
        records += int(((marks == ord("{")) & (depths == _RECORD_DEPTH)).sum())
    if b'"records"' in body:
        limit_records(records, limits.max_records)


def _too_large(most: int, setting: str) -> TooLargeError:
    return TooLargeError(
        f"The body is over the limit of {most:,} bytes (EVENHAND_{setting.upper()}). Send it in "
        "parts, or raise the limit."
    )


def dump(document: Any) -> bytes:
    return to_json(document, inf_nan_mode="null")


class Json(Response):
    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return dump(content)


def streamed(document: dict[str, Any]) -> StreamingResponse:
    """For replies that can be far larger than their request."""
    return StreamingResponse(json_chunks(document), media_type="application/json")


def json_chunks(value: Any) -> Iterator[bytes]:
    """Arrays and iterators inside dicts are written in pieces, never held as one list."""
    if isinstance(value, dict):
        for place, (key, member) in enumerate(value.items()):
            yield (b"," if place else b"{") + dump(key) + b":"
            yield from json_chunks(member)
        yield b"}" if value else b"{}"
    elif isinstance(value, np.ndarray):
        step = 16 * _ITEMS_PER_PIECE
        yield from _list_of(value[top : top + step].tolist() for top in range(0, len(value), step))
    elif isinstance(value, Iterator):
        yield from _list_of(iter(lambda: list(islice(value, _ITEMS_PER_PIECE)), []))
    else:
        yield dump(value)


def _list_of(pieces: Iterable[list[Any]]) -> Iterator[bytes]:
    yield b"["
    for place, piece in enumerate(pieces):
        yield (b"," if place else b"") + dump(piece)[1:-1]
    yield b"]"
