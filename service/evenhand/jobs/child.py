"""A child process that solves one task after another, and can be killed at any moment.

It stays alive between tasks, so a job does not pay for loading the solver. It is spawned, not
forked, because a fork after BLAS has started its threads can hang.
"""

import gc
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from queue import Empty, SimpleQueue
from typing import Any

from evenhand.core.errors import EvenhandError
from evenhand.core.memory import return_freed_memory
from evenhand.core.startup import lasting_imports
from evenhand.jobs.parcel import Parcel, receive_parcel

_TICK_SECONDS = 0.1


class ChildDiedError(Exception):
    def __init__(self, exit_code: int | None) -> None:
        self.was_terminated = exit_code == -signal.SIGTERM
        """Whether somebody asked it to stop. For want of memory, the kernel sends SIGKILL."""


class ChildFaultError(Exception):
    """A bug in the child. Its message is safe to log."""


class Child:
    """`entry` is "module:function"; only the child imports it. It takes `(*task, progress)`."""

    def __init__(self, entry: str) -> None:
        self._entry = entry
        self._running: tuple[BaseProcess, Connection] | None = None

    def start(self) -> Connection:
        if self._running and not self._running[0].is_alive():
            self.kill()
        if self._running is None:
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(self._entry, theirs), daemon=True)
            process.start()
            theirs.close()
            self._running = (process, ours)
        return self._running[1]

    def run(self, task: Parcel, watch: Callable[[Any], None]) -> Any:
        """`watch` gets the latest progress several times a second. If it raises, the work stops."""
        pipe, progress, watched_at = self.start(), None, 0.0
        messages: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        # A large task or result blocks the pipe for as long as the child is slow to take its turn.
        talker = threading.Thread(target=_exchange, args=(pipe, task, messages), daemon=True)
        talker.start()
        try:
            while True:
                with suppress(Empty):
                    kind, message = messages.get(timeout=_TICK_SECONDS)
                    if kind == "closed":
                        raise ChildDiedError(self.kill())
                    if kind == "broken":
                        raise message
                    if kind != "progress":
                        break
                    progress = message
                # Progress that has piled up meanwhile is outdated.
                if messages.empty() or time.monotonic() - watched_at > _TICK_SECONDS:
                    watch(progress)
                    watched_at = time.monotonic()
        except BaseException:
            if self._running:
                self._running[0].kill()
            talker.join()  # before its pipe is closed
            self.kill()
            raise
        if kind == "error":
            raise message
        return message

    def kill(self) -> int | None:
        """Its exit code, which still tells how it ended if it had died already."""
        if self._running is None:
            return None
        process, pipe = self._running
        self._running = None
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode


def _exchange(pipe: Connection, task: Parcel, messages: SimpleQueue[tuple[str, Any]]) -> None:
    try:
        task.send(pipe)
        while (message := pipe.recv())[0] == "progress":
            messages.put(message)
    except (EOFError, OSError):
        message = "closed", None
    except Exception as error:
        message = "broken", error
    messages.put(message)


def _serve(entry: str, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    module, name = entry.split(":")
    with lasting_imports():
        work = getattr(import_module(module), name)
    # Requests come before solves. Loading at that priority would take minutes on a busy machine.
    if hasattr(os, "nice"):
        os.nice(10)
    while True:
        try:
            # No name holds the task once it is done, for it may hold records.
            pipe.send(_attempt(work, receive_parcel(pipe), pipe))
        except EOFError:
            return
        gc.collect()
        return_freed_memory()


def _attempt(work: Callable[..., Any], task: tuple[Any, ...], pipe: Connection) -> tuple[str, Any]:
    try:
        return "result", work(*task, lambda progress: pipe.send(("progress", progress)))
    except (EvenhandError, MemoryError) as error:
        return "error", error if isinstance(error, EvenhandError) else MemoryError()
    except Exception as error:
        # Without the message, which may quote a record.
        places = "".join(traceback.format_tb(error.__traceback__))
        return "error", ChildFaultError(f"{type(error).__qualname__} in:\n{places}")


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
