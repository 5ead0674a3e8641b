"""Receiving a file, as the raw body or as the multipart field `file`."""

import errno
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from anyio import to_thread
from python_multipart.exceptions import FormParserError
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from evenhand.api.json_bodies import limited_stream
from evenhand.core.errors import InvalidInputError, MalformedError, UnavailableError, quoted
from evenhand.core.limits import Limits
from evenhand.tables.files import File, scratch_file

Result = TypeVar("Result")

_BINARY = {"type": "string", "format": "binary"}


def file_body(example: str) -> dict[str, Any]:
    """The OpenAPI request body, which FastAPI cannot infer for a route that reads its own."""
    form = {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": example},
        "application/octet-stream": {"schema": _BINARY},
        "multipart/form-data": {"schema": form},
    }
    about = "CSV, TSV, xlsx, Parquet, JSON or JSON Lines, gzipped or not, under any content type."
    return {"requestBody": {"required": True, "description": about, "content": content}}


@asynccontextmanager
async def received_file(request: Request, limits: Limits) -> AsyncIterator[File]:
    stream = limited_stream(request, limits, "max_file_bytes")
    try:
        if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
            try:
                form = await MultiPartParser(request.headers, stream, max_files=4).parse()
            except (MultiPartException, FormParserError):
                raise MalformedError(
                    "The multipart body is broken. Send one file field: curl -F file=@FILE."
                ) from None
            try:
                yield _only_file(form.multi_items())
            finally:
                await form.close()
        else:
            with scratch_file() as file:
                async for chunk in stream:
                    file.write(chunk)
                yield file
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise UnavailableError("The service has no room for this file now. Try later.") from None


def _only_file(fields: list[tuple[str, UploadFile | str]]) -> File:
    for name, _ in fields:
        if name != "file":
            raise InvalidInputError(
                f"The form has a field {quoted(name)}. Send only `file`; options go in the query."
            )
    if len(fields) != 1 or isinstance(upload := fields[0][1], str):
        raise InvalidInputError("Send one whole file, with a file name, in the form field `file`.")
    return upload.file


async def in_turn(request: Request, work: Callable[[], Result]) -> Result:
    """Only a few files are worked on at once, which bounds the memory that they take."""
    return await to_thread.run_sync(work, limiter=request.app.state.file_turns)
