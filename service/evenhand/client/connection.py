"""Sending a request, again if that is safe, and turning refusals into errors."""

import os
import random
import ssl
import time
from collections.abc import Callable
from functools import cache
from http import HTTPStatus
from typing import Any, TypeVar

import httpx

from evenhand.client.errors import ApiError, UnreachableError

Result = TypeVar("Result")
DEFAULT_TIMEOUT_SECONDS = 600
_LONGEST_PAUSE = 30
_PROXY_ADVICE: dict[int, str] = {
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: (
        "The request is larger than the proxy allows. Raise its limit (`client_max_body_size` in "
        "nginx), or send less at a time."
    ),
    HTTPStatus.BAD_GATEWAY: (
        "It could not reach the service, or could not use its reply. Check that `evenhand serve` "
        "is running at the address that the proxy has (`proxy_pass` in nginx), and read the "
        "service's log."
    ),
    HTTPStatus.GATEWAY_TIMEOUT: (
        "It stopped waiting for the service, and a large fit or file can take minutes. Raise the "
        "proxy's time limit (`proxy_read_timeout` in nginx). The client's `timeout=` does not "
        "change that."
    ),
}


def tls_context() -> ssl.SSLContext:
    """Shared, because loading the certificates takes longer than a small request."""
    return _tls_context_for(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))


@cache
def _tls_context_for(_file: str | None, _folder: str | None) -> ssl.SSLContext:
    return httpx.create_ssl_context()


class Connection:
    def __init__(self, http: httpx.Client, retries: int) -> None:
        self.http, self._retries = http, retries

    def json(self, method: str, path: str, *, repeatable: bool = True, **request: Any) -> Any:
        def parsed(reply: httpx.Response) -> Any:
            return reply.json() if reply.read() else None

        return self.send(method, path, parsed, repeatable=repeatable, **request)

    def send(
        self,
        method: str,
        path: str,
        take: Callable[[httpx.Response], Result],
        *,
        repeatable: bool = True,
        **request: Any,
    ) -> Result:
        """`repeatable` says that doing it twice does no harm. If not, it is sent again only when
        the service cannot have acted on it."""
        attempt = 0
        while True:
            last, pause = attempt == self._retries, 0.25 * 2**attempt
            if hasattr(request.get("content"), "seek"):
                request["content"].seek(0)
            try:
                with self.http.stream(method, path, **request) as reply:
                    if reply.is_success:
                        return take(reply)
                    busy = (429, 502, 503, 504) if repeatable else (429,)
                    if last or reply.status_code not in busy:
                        raise ApiError(_problem(reply))
                    if (asked := reply.headers.get("retry-after", "")).isdecimal():
                        pause = max(pause, int(asked))
            except httpx.TransportError as error:
                unsent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
                if last or not (repeatable or unsent):
                    raise UnreachableError(self._why_silent(error)) from error
            time.sleep(min(pause, _LONGEST_PAUSE) * random.uniform(1, 1.25))
            attempt += 1

    def _why_silent(self, error: httpx.TransportError) -> str:
        where = self.http.base_url.copy_with(userinfo=b"")
        # The time allowed for connecting is fixed, so `timeout=` would not help there.
        if isinstance(error, httpx.ReadTimeout | httpx.WriteTimeout | httpx.PoolTimeout):
            return (
                f"Evenhand at {where} was silent for {self.http.timeout.read:g} s, so the client "
                "stopped waiting. A large fit or file can take longer: raise `timeout=`, which is "
                "in seconds."
            )
        return (
            f"No answer from Evenhand at {where} ({error}). Check the URL, and that "
            "`evenhand serve` is running."
        )


def _problem(reply: httpx.Response) -> dict[str, Any]:
    reply.read()
    if reply.headers.get("content-type") == "application/problem+json":
        return dict(reply.json())
    # Evenhand's refusals are all problem details, so something else wrote this page.
    status = reply.status_code
    title = reply.reason_phrase
    if status in _PROXY_ADVICE:
        detail = f"A proxy answered {status} {title} in Evenhand's place. {_PROXY_ADVICE[status]}"
    else:
        detail = f"The server answered {status} {title}. Is this the URL of an Evenhand service?"
    return {"type": "about:blank", "title": title, "status": status, "detail": detail, "errors": []}
