"""Letting held replies go when the server is told to stop.

Uvicorn waits for open requests before it tells the application, and a request that is waiting
for a job would keep it waiting for minutes.
"""

import signal
import threading
from collections.abc import Callable
from functools import partial
from types import FrameType

from fastapi import FastAPI


def notice_shutdown(app: FastAPI) -> None:
    def mark(then: Callable[..., object], number: int, frame: FrameType | None) -> None:
        app.state.closing = True
        then(number, frame)

    app.state.closing = False
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(servers_handler := signal.getsignal(number)):
                signal.signal(number, partial(mark, servers_handler))
