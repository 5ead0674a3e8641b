"""What a request may hold, and for how long: memory, temporary files, and its connection."""

import asyncio
import gc
import threading
from contextlib import ExitStack

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evenhand.core.cancellation import client_left
from evenhand.core.errors import StalledError
from evenhand.core.limits import MIB
from evenhand.core.memory import (
    MemoryBudget,
    MemoryShare,
    memory_share,
    request_memory,
    return_freed_memory,
)
from evenhand.core.spool import SpoolBudget, request_share
from evenhand.settings import Settings

_HELD = "evenhand.held"
# What smaller requests free is soon used again.
_WORTH_RETURNING_BYTES = 32 * MIB
# By then the request's error, if it had one, has been answered and dropped.
_RETURNING_AFTER_SECONDS = 0.5
# RFC 9110 lets a list be sent as several lines.
_LISTS = (b"accept", b"if-match", b"if-none-match", b"prefer")


class Admission:
    """Whatever a request holds is given back here, however the request ends."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._idle_seconds = app, settings.idle_timeout_seconds
        self._spool = SpoolBudget(settings.max_spool_bytes)
        self._memory = MemoryBudget(settings.body_memory_bytes, settings.max_wait_seconds)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        arriving = True

        async def timed_receive() -> Message:
            nonlocal arriving
            if not arriving:
                return await receive()  # only waiting to hear that the client has left
            message = await receive_within(receive, self._idle_seconds)
            arriving = message.get("more_body", False)
            return message

        async def timed_send(message: Message) -> None:
            try:
                async with asyncio.timeout(self._idle_seconds):
                    await send(message)
            except TimeoutError:
                raise StalledError("The client stopped reading the reply.") from None

        scope["headers"] = _with_lists_joined(scope["headers"])
        with (
            request_share(self._spool),
            request_memory(self._memory) as memory,
            ExitStack() as held,
        ):
            scope[_HELD] = held
            held.push(
                lambda _kind, error, _trace: _return_soon(memory, has_failed=error is not None)
            )
            return await self._app(scope, timed_receive, timed_send)


async def receive_within(receive: Receive, seconds: float) -> Message:
    try:
        async with asyncio.timeout(seconds):
            return await receive()
    except TimeoutError:
        raise StalledError(
            f"None of the body arrived for {seconds:g} s (EVENHAND_IDLE_TIMEOUT_SECONDS). Send it "
            "again."
        ) from None


def held_by(request: Request) -> ExitStack:
    """It is closed once the whole reply has been sent, or the request has failed."""
    held: ExitStack = request.scope[_HELD]
    return held


async def reserve_memory(size: int) -> None:
    """Wait until the budget has this many bytes in all for the request's body, and hold them."""
    share = memory_share()
    for pause in share.pauses_until_held(min(size, share.budget.largest_share)):
        await asyncio.sleep(pause)


def stop_if_client_leaves(request: Request) -> None:
    """From now on, the request's work ends at its next checkpoint if nobody waits for it.

    The body must have been read.
    """
    left = threading.Event()

    async def watch() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        left.set()

    held = held_by(request)
    held.callback(client_left.reset, client_left.set(left))
    held.callback(asyncio.ensure_future(watch()).cancel)
    held.callback(left.set)


def _return_soon(share: MemoryShare, *, has_failed: bool) -> None:
    def give_back() -> None:
        if has_failed:
            gc.collect()  # a traceback forms cycles, which hold the request's data
        return_freed_memory()

    if share.peak >= _WORTH_RETURNING_BYTES:
        timer = threading.Timer(_RETURNING_AFTER_SECONDS, give_back)
        timer.daemon = True
        timer.start()


def _with_lists_joined(headers: list[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    if len(dict(headers)) == len(headers):
        return headers
    lists = {name: [value for header, value in headers if header == name] for name in _LISTS}
    joined = [(name, b", ".join(values)) for name, values in lists.items() if values]
    return [line for line in headers if line[0] not in lists] + joined
