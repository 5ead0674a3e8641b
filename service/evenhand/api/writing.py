"""Writing JSON replies, whole or a piece at a time."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from pydantic_core import to_json
from starlette.responses import Response, StreamingResponse

_ITEMS_PER_PIECE = 4096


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
