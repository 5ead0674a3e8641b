"""The outer two ASGI middlewares, which every request passes through before FastAPI sees it."""

import asyncio
import random
import re
import time
from types import SimpleNamespace

from pydantic import ValidationError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evenhand import logs
from evenhand.api.entry.admission import receive_within
from evenhand.api.entry.guard import Guard
from evenhand.api.problems import translate
from evenhand.api.process.metrics import Metrics
from evenhand.api.reading.json_bodies import dump, parse_json
from evenhand.api.routes.applying import DecisionRequest, ProjectionRequest
from evenhand.app.applying import apply_to_records
from evenhand.core.cancellation import client_left
from evenhand.core.errors import ClientLeftError
from evenhand.logs import AccessLog
from evenhand.settings import Settings

_SAFE_ID = re.compile(rb"[\w.:-]{1,128}")
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})

_APPLYING = re.compile(r"/v1/(?:maps/([^/]+)/project|policies/([^/]+)/decide)")
# By the pattern's group: the kind, the body's model, and the route as logs and metrics name it.
_FAST_ROUTES: dict[int | None, tuple[str, type[ProjectionRequest | DecisionRequest], object]] = {
    1: ("map", ProjectionRequest, SimpleNamespace(path="/v1/maps/{map_id}/project")),
    2: ("policy", DecisionRequest, SimpleNamespace(path="/v1/policies/{policy_id}/decide")),
}
_MOST_BYTES = 16_384
_JSON = b"application/json"


class RequestMiddleware:
    """Gives a request its id, checks its key, translates its error, and logs and counts it."""

    def __init__(self, app: ASGIApp, settings: Settings, metrics: Metrics) -> None:
        self._app, self._guard, self._metrics = app, Guard(settings), metrics
        self._log = AccessLog() if settings.log_level in ("debug", "info") else None
        self._ids = random.Random()  # they need only differ, and the system's source is slow

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)  # the server's whole life
            return self._log.flush() if self._log else None
        started, headers, status = time.perf_counter(), dict(scope["headers"]), 0
        if (method := scope["method"]) == "HEAD":
            scope = {**scope, "method": "GET"}  # the server still sees HEAD, and drops the body
        offered = headers.get(b"x-request-id")
        request_id = (
            offered.decode()
            if offered and _SAFE_ID.fullmatch(offered)
            else self._ids.randbytes(8).hex()
        )
        logs.request_id.set(request_id)
        client_left.set(None)  # the server may hand on the context of a connection's last request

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
        except (Exception, asyncio.CancelledError) as error:
            if not status:
                await translate(error)(scope, receive, send_marked)
            elif not isinstance(error, ClientLeftError):
                raise  # the server drops the connection, so the reply cannot pass for whole
        finally:
            # Other requests' replies go first, and then all are counted together.
            seconds = time.perf_counter() - started
            loop = asyncio.get_running_loop()
            loop.call_soon(self._record, scope, method, request_id, status, seconds)
        return None

    def _record(
        self, scope: Scope, method: str, request_id: str, status: int, seconds: float
    ) -> None:
        # The route's pattern, never the path or the query, which are the user's text.
        route = getattr(scope.get("route"), "path", "none")
        method = method if method in _METHODS else "other"
        self._metrics.count_request(method, route, status, seconds)
        if self._log:
            self._log.add(request_id, method, route, status, seconds)


class FastPath:
    """Answers the commonest request: a few records, through a map or a policy in memory.

    FastAPI's routing and dependencies cost more than the work does. This runs the same
    parser, model and use case as the route, and leaves to the route whatever is not plainly valid.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._idle_seconds = app, settings.idle_timeout_seconds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = _APPLYING.fullmatch(scope.get("path", ""))
        if not (path and _is_small_json(scope)):
            return await self._app(scope, receive, send)
        first = await receive_within(receive, self._idle_seconds)
        # Under load, these two pauses let the requests that arrived together take each step
        # together, while its code is in the processor's caches. That saves a seventh of their time.
        await asyncio.sleep(0)
        reply = None if first.get("more_body", True) else _answer(scope, path, first["body"])
        if reply is None:
            return await self._app(scope, _starting_with(first, receive), send)
        await asyncio.sleep(0)
        headers = [(b"content-type", _JSON), (b"content-length", b"%d" % len(reply))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": reply})


def _is_small_json(scope: Scope) -> bool:
    headers = dict(scope["headers"])
    length = headers.get(b"content-length", b"")
    return (
        scope["method"] == "POST"
        and not scope["query_string"]
        and headers.get(b"content-type", b"").partition(b";")[0] == _JSON
        and length.isdigit()
        and int(length) <= _MOST_BYTES
    )


def _answer(scope: Scope, path: re.Match[str], body: bytes) -> bytes | None:
    state = scope["app"].state
    service, (kind, model, route) = state.service, _FAST_ROUTES[path.lastindex]
    loaded = service.registry.peek(kind, path[1] or path[2])
    if loaded is None or len(body) > service.settings.max_body_bytes:
        return None
    scope["route"] = route
    try:
        request = model.model_validate(parse_json(body, service.settings))
    except ValidationError:
        return None
    if not request.is_quick:
        return None
    run = apply_to_records(service, loaded, request.records, request)
    state.metrics.count_records(kind, run.statuses)
    return dump({f"{kind}_id": loaded.id, "rows": list(run.rows()), "warnings": run.notices})


def _starting_with(first: Message, receive: Receive) -> Receive:
    unread = [first]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
