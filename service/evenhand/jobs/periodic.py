"""A thread that repeats a task, and outlives the task's failures."""

import logging
import threading
from collections.abc import Callable

from evenhand.core.errors import UnavailableError

log = logging.getLogger(__name__)


class Periodic:
    def __init__(self, name: str, work: Callable[[], object], every_seconds: float) -> None:
        self._work, self._every_seconds = work, every_seconds
        self._due, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._repeat, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def hurry(self) -> None:
        self._due.set()

    def stop(self) -> None:
        self._stopping = True
        self._due.set()
        self._thread.join(timeout=15)

    def _repeat(self) -> None:
        was_down = False
        while not self._stopping:
            try:
                self._work()
                was_down = False
            except UnavailableError as error:
                if not was_down:
                    log.warning("%s is waiting: %s", self._thread.name, error.detail)
                was_down = True
            except Exception:
                log.exception("%s failed", self._thread.name)
            self._due.wait(self._every_seconds)
            self._due.clear()
