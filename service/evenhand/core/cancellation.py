"""Stopping long work, at its next checkpoint, once the client that asked for it has left."""

import threading
from contextvars import ContextVar

from evenhand.core.errors import ClientLeftError

client_left: ContextVar[threading.Event | None] = ContextVar("client_left", default=None)


def checkpoint() -> None:
    if (left := client_left.get()) is not None and left.is_set():
        raise ClientLeftError("The connection closed before the work was done.")
