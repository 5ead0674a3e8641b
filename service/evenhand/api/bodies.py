"""Reading a JSON body, with every limit checked before the memory is taken."""

import codecs
from collections.abc import AsyncGenerator
from typing import Any

import numpy as np
from pydantic_core import from_json
from starlette.requests import Request

from evenhand.api.problems import MalformedError, MediaTypeError
from evenhand.errors import LimitError, TooLargeError
from evenhand.repair.records import limit_records
from evenhand.settings import Limits

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_SCAN_BYTES = 1 << 20
_RECORD_DEPTH = 3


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
        return from_json(body.removeprefix(codecs.BOM_UTF8), cache_strings="keys")
    except ValueError as error:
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
        limit_records(records, limits)


def _too_large(most: int, setting: str) -> TooLargeError:
    return TooLargeError(
        f"The body is over the limit of {most:,} bytes (EVENHAND_{setting.upper()}). Send it in "
        "parts, or raise the limit."
    )
