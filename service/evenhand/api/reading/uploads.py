"""Receiving files, as the raw body or as the parts of a form."""

import errno
import re
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from email.message import Message
from typing import Any, NamedTuple

from python_multipart.exceptions import FormParserError
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from evenhand.api.reading.json_bodies import declared_size, limited_stream
from evenhand.core.errors import InvalidInputError, MalformedError, UnavailableError, quoted
from evenhand.core.limits import Limits
from evenhand.core.spool import spool
from evenhand.core.values import tidy
from evenhand.tables.files import MOST_IN_MEMORY_BYTES, File, scratch_file

BINARY = {"type": "string", "format": "binary"}


class Upload(NamedTuple):
    field: str
    name: str | None
    file: File


class _FormParser(MultiPartParser):
    spool_max_size = MOST_IN_MEMORY_BYTES


def file_body(example: str) -> dict[str, Any]:
    """The OpenAPI request body, which FastAPI cannot infer for a route that reads its own."""
    form = {"type": "object", "properties": {"file": BINARY}, "required": ["file"]}
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": example},
        "application/octet-stream": {"schema": BINARY},
        "multipart/form-data": {"schema": form},
    }
    about = "CSV, TSV, xlsx, Parquet, JSON or JSON Lines, gzipped or not, under any content type."
    return {"requestBody": {"required": True, "description": about, "content": content}}


@asynccontextmanager
async def received_file(request: Request, limits: Limits) -> AsyncIterator[Upload]:
    async with received_files(request, limits, "file") as files:
        if len(files) != 1:
            raise InvalidInputError(
                "Send one whole file, with a file name, in the form field `file`."
            )
        yield files[0]


@asynccontextmanager
async def received_files(
    request: Request, limits: Limits, *fields: str
) -> AsyncIterator[list[Upload]]:
    """The files in these fields of a form. A body that is no form is a file in the first field."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        async with spooled(request, limits, "max_file_bytes") as file:
            yield [Upload(fields[0], _named_in_header(request), file)]
        return
    stream = _counted_stream(request, limits, "max_file_bytes")
    with _full_disk():
        try:
            form = await _FormParser(
                request.headers, stream, max_files=limits.max_groups + 4
            ).parse()
        except (MultiPartException, FormParserError):
            raise MalformedError(
                f"The multipart body is broken. Send each file as in curl -F {fields[0]}=@FILE."
            ) from None
        try:
            yield [_upload(name, part, fields) for name, part in form.multi_items()]
        finally:
            for _, part in form.multi_items():
                if isinstance(part, UploadFile):
                    part.file.close()


@asynccontextmanager
async def spooled(request: Request, limits: Limits, setting: str) -> AsyncIterator[File]:
    """The raw body, in a scratch file."""
    with _full_disk(), scratch_file() as file:
        async for chunk in _counted_stream(request, limits, setting):
            file.write(chunk)
        yield file


async def _counted_stream(
    request: Request, limits: Limits, setting: str
) -> AsyncGenerator[bytes, None]:
    """Space is taken as the bytes come, so an upload that stalls holds only what it has sent."""
    share = spool()
    if (size := declared_size(request)) <= getattr(limits, setting):
        share.require_room(size)
    async for chunk in limited_stream(request, limits, setting):
        share.take(len(chunk))
        yield chunk


@contextmanager
def _full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise UnavailableError("The service has no room for this file now. Try later.") from None


def _upload(name: str, part: UploadFile | str, fields: Sequence[str]) -> Upload:
    if name not in fields:
        only = " and ".join(f"`{field}`" for field in fields)
        raise InvalidInputError(
            f"The form has a field {quoted(name)}. Send only {only}; options go in the query."
        )
    if isinstance(part, str):
        raise InvalidInputError(
            f"Send one whole file, with a file name, in the form field `{name}`."
        )
    return Upload(name, _file_name(part.filename), part.file)


def _named_in_header(request: Request) -> str | None:
    """A raw body may be named by `Content-Disposition: attachment; filename=...`."""
    header = Message()
    header["content-disposition"] = request.headers.get("content-disposition", "")
    try:
        return _file_name(header.get_filename())
    except ValueError:
        return None


def _file_name(given: str | None) -> str | None:
    name = re.split(r"[/\\]", given or "")[-1]
    return "".join(filter(str.isprintable, tidy(name)))[:200] or None
