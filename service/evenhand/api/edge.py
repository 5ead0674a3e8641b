"""What every request passes through: its id, the guard, error translation and its log line."""

import logging
import os
import re
import sys
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evenhand import logs
from evenhand.api.guard import Guard
from evenhand.api.metrics import Metrics
from evenhand.api.problems import translate
from evenhand.settings import Settings

log = logging.getLogger(__name__)

_SAFE_ID = re.compile(rb"[\w.:-]{1,128}")
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})


class Edge:
    def __init__(self, app: ASGIApp, settings: Settings, metrics: Metrics) -> None:
        self._app, self._guard, self._metrics = app, Guard(settings), metrics
        self._logs_requests = settings.log_level in ("debug", "info")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, headers, status = time.perf_counter(), dict(scope["headers"]), 0
        offered = headers.get(b"x-request-id")
        request_id = (
            offered.decode() if offered and _SAFE_ID.fullmatch(offered) else os.urandom(8).hex()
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
        if self._logs_requests:
            # Written directly: `logging` would cost more than projecting a record does.
            line = logs.log_line(
                "info",
                "request",
                request_id=request_id,
                method=method,
                route=route,
                status=status,
                milliseconds=round(seconds * 1000, 2),
            )
            sys.stderr.write(line + "\n")
