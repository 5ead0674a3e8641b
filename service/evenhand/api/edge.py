"""What every request passes through: its id, the guard, error translation and its log line."""

import random
import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evenhand import logs
from evenhand.api.access_log import AccessLog
from evenhand.api.guard import Guard
from evenhand.api.metrics import Metrics
from evenhand.api.problems import translate
from evenhand.settings import Settings

_SAFE_ID = re.compile(rb"[\w.:-]{1,128}")
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})


class Edge:
    def __init__(self, app: ASGIApp, settings: Settings, metrics: Metrics) -> None:
        self._app, self._guard, self._metrics = app, Guard(settings), metrics
        self._log = AccessLog() if settings.log_level in ("debug", "info") else None
        self._ids = random.Random()  # they need only differ, and the system's source is slow

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)  # the server's whole life
            return self._log.flush() if self._log else None
        started, headers, status = time.perf_counter(), dict(scope["headers"]), 0
        offered = headers.get(b"x-request-id")
        request_id = (
            offered.decode()
            if offered and _SAFE_ID.fullmatch(offered)
            else self._ids.randbytes(8).hex()
        )
        logs.request_id.set(request_id)

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = (
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                )
                message["headers"] = [*message["headers"], *marks]
            await send(message)

        try:
            self._guard.check(scope["method"], scope["path"], headers)
            await self._app(scope, receive, send_marked)
        except Exception as error:
            if status:
                raise  # the server drops the connection, so the reply cannot pass for whole
            await translate(error)(scope, receive, send_marked)
        finally:
            self._record(scope, request_id, status, time.perf_counter() - started)
        return None

    def _record(self, scope: Scope, request_id: str, status: int, seconds: float) -> None:
        # The route's pattern, never the path or the query, which are the user's text.
        route = getattr(scope.get("route"), "path", "none")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self._metrics.count_request(method, route, status, seconds)
        if self._log:
            self._log.add(request_id, method, route, status, seconds)
