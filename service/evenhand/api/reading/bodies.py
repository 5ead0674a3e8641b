"""Reading a request's JSON body. A large one is read off the event loop, within a budget."""

from collections.abc import AsyncIterator
from typing import IO, Any

import numpy as np
from pydantic import BaseModel, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from evenhand.api.entry.admission import reserve_memory, stop_if_client_leaves
from evenhand.api.reading.json_bodies import declared_size, limited_stream, parse_json, too_large
from evenhand.api.reading.json_pieces import PieceParser, at_path
from evenhand.api.reading.long_lists import long_lists_of
from evenhand.api.reading.uploads import spooled
from evenhand.api.reading.validation import body_errors
from evenhand.core.errors import MediaTypeError
from evenhand.core.limits import MIB, MOST_STORED_BYTES, Limits, too_many_weights
from evenhand.serving.archive import ZIP_MEDIA_TYPE, read_archive, unpacked_size

# This much takes the event loop a few hundredths of a second.
_LARGE_BYTES = MIB
_PIECE_BYTES = MIB // 4
_ZIP_TYPES = (ZIP_MEDIA_TYPE, "application/octet-stream", "application/x-zip-compressed")
# An archive has 12 bytes for each weight, where the database has 10, or 11 for 9.
_MOST_UNPACKED_BYTES = MOST_STORED_BYTES * 13 // 10


async def read_body(request: Request, model: type[BaseModel], limits: Limits) -> Any:
    """The parsed JSON, for FastAPI to validate; or, of a large body, the validated model."""
    setting = getattr(model, "size_limit", "max_body_bytes")
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    is_export = "format_version" in model.model_fields
    if is_export and media_type in _ZIP_TYPES:
        return await _read_zip(request, model, limits, setting)
    if media_type != "application/json" and not media_type.endswith("+json"):
        other = f", or a compact export with `Content-Type: {ZIP_MEDIA_TYPE}`" * is_export
        raise MediaTypeError(f"Send JSON, with the header `Content-Type: application/json`{other}.")
    stream = limited_stream(request, limits, setting)
    start = await _next_bytes(stream, _LARGE_BYTES)
    if len(start) < _LARGE_BYTES:
        return parse_json(start, limits)
    body = _LargeBody(model, limits)
    declared = declared_size(request)
    received = 0
    while start:
        # A body that comes in chunks has no declared size, so its share grows as it arrives.
        received += len(start)
        await reserve_memory(body.memory_for(max(declared, received)))
        await run_in_threadpool(body.parser.feed, start)
        start = await _next_bytes(stream, _PIECE_BYTES)
    stop_if_client_leaves(request)
    return await run_in_threadpool(lambda: body.validated(body.parser.finish()))


async def _next_bytes(stream: AsyncIterator[bytes], least: int) -> bytes:
    chunks, size = [], 0
    while size < least and (chunk := await anext(stream, None)) is not None:
        chunks.append(chunk)
        size += len(chunk)
    return b"".join(chunks)


async def _read_zip(request: Request, model: type[BaseModel], limits: Limits, setting: str) -> Any:
    async with spooled(request, limits, setting) as file:
        size = await run_in_threadpool(unpacked_size, file)
        if size > getattr(limits, setting):
            raise too_large(limits, setting)
        if size > _MOST_UNPACKED_BYTES:
            raise too_many_weights()
        body = _LargeBody(model, limits)
        await reserve_memory(body.memory_for(size))
        stop_if_client_leaves(request)
        return await run_in_threadpool(body.of_archive, file)


class _LargeBody:
    def __init__(self, model: type[BaseModel], limits: Limits) -> None:
        self._model, self._lists = model, long_lists_of(model, limits)
        self.parser = PieceParser(
            limits, {path: long_list.add for path, long_list in self._lists.items()}
        )

    def memory_for(self, size: int) -> int:
        """Long lists are packed. Anything else, such as a table's cells, is Python objects."""
        return size * (10 if self._lists else 40)

    def validated(self, document: Any) -> BaseModel:
        """Each long list is checked already, and joins the model once the rest has been."""
        filled = {path: long_list for path, long_list in self._lists.items() if long_list.first}
        for path, long_list in filled.items():
            at_path(document, path[:-1])[path[-1]] = long_list.first
        try:
            body = self._model.model_validate(document)
        except ValidationError as error:
            raise body_errors(error.errors(), document, self._model) from None
        for path, long_list in filled.items():
            if long_list.fault:
                raise long_list.fault
            holder = body
            for name in path[:-1]:
                holder = getattr(holder, name)
            setattr(holder, path[-1], long_list.whole())
        return body

    def of_archive(self, file: IO[bytes]) -> BaseModel:
        document = read_archive(file, self._parse)
        for path, long_list in self._lists.items():
            if isinstance(array := at_path(document, path), np.ndarray):
                long_list.add_array(array)
        for name, value in document.items() if isinstance(document, dict) else ():
            if isinstance(value, np.ndarray):
                self.parser.count(value.size, len(value) * (value.ndim > 1))
                document[name] = [row.tolist() for row in value]
        return self.validated(document)

    def _parse(self, member: IO[bytes]) -> Any:
        while text := member.read(_PIECE_BYTES):
            self.parser.feed(text)
        return self.parser.finish()
