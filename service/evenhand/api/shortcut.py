"""A short way for the commonest request: a few records, through a map that is in memory.

FastAPI's routing and dependencies cost more than the projection does. This runs the same parser,
model and function as the route, and hands to the route whatever is not plainly in order.
"""

from types import SimpleNamespace

from pydantic import ValidationError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evenhand.api.bodies import parse_json
from evenhand.api.routes.projection import ProjectionRequest, is_quick, project
from evenhand.api.writing import dump

_START, _END = "/v1/maps/", "/project"
_ROUTE = SimpleNamespace(path=f"{_START}{{map_id}}{_END}")
_MOST_BYTES = 16_384
_JSON = b"application/json"


class Shortcut:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "")
        if not (path.endswith(_END) and path.startswith(_START) and _is_small_json(scope)):
            return await self._app(scope, receive, send)
        first = await receive()
        reply = None if first.get("more_body", True) else _answer(scope, first["body"])
        if reply is None:
            return await self._app(scope, _starting_with(first, receive), send)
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


def _answer(scope: Scope, body: bytes) -> bytes | None:
    state = scope["app"].state
    service = state.service
    hot = service.hot_maps.peek(scope["path"][len(_START) : -len(_END)])
    if hot is None or len(body) > service.settings.max_body_bytes:
        return None
    scope["route"] = _ROUTE
    try:
        request = ProjectionRequest.model_validate(parse_json(body, service.settings))
    except ValidationError:
        return None
    return dump(project(service, state.metrics, hot, request)) if is_quick(request) else None


def _starting_with(first: Message, receive: Receive) -> Receive:
    unread = [first]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
