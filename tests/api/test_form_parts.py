import asyncio

import httpx
import pytest
from starlette.requests import Request

from evenhand.api.reading.uploads import received_file
from evenhand.core.limits import MIB, Limits


@pytest.mark.parametrize(("size", "expected"), [(4 * MIB, False), (4 * MIB + 1, True)])
@pytest.mark.parametrize("as_form", [False, True])
def test_a_file_reaches_the_disk_only_if_it_is_over_4_mib(as_form, size, expected):
    body = {"files": {"file": b"x" * size}} if as_form else {"content": b"x" * size}
    sent = httpx.Request("POST", "http://localhost/", **body)
    headers = [(name.lower(), value) for name, value in sent.headers.raw]

    async def receive():
        return {"type": "http.request", "body": sent.read()}

    async def is_on_disk():
        request = Request({"type": "http", "headers": headers}, receive)
        async with received_file(request, Limits()) as upload:
            return upload.file.name is not None

    assert asyncio.run(is_on_disk()) == expected
