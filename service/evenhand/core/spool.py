"""The budget for bytes that requests hold in temporary files."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from evenhand.core.errors import BusyError, ClientLeftError, TooLargeError


class SpoolBudget:
    """One for each API process."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes, self.used, self.lock = most_bytes, 0, threading.Lock()


class SpoolShare:
    """What one request holds."""

    def __init__(self, budget: SpoolBudget) -> None:
        self._budget, self._held, self._closed = budget, 0, False

    def require_room(self, size: int) -> None:
        budget = self._budget
        if self._held + size > budget.most_bytes:
            raise TooLargeError(
                f"The file, its unpacked copy and the reply would take over {budget.most_bytes:,} "
                "bytes of temporary space (EVENHAND_MAX_SPOOL_BYTES). Send it in parts."
            )
        if budget.used + size > budget.most_bytes:
            raise BusyError(
                "Other requests hold the temporary space that this one needs "
                "(EVENHAND_MAX_SPOOL_BYTES). Try again shortly."
            )

    def take(self, size: int) -> None:
        with self._budget.lock:
            # A thread can outlive its request, and nothing would give these bytes back.
            if self._closed:
                raise ClientLeftError("The request ended before the work was done.")
            self.require_room(size)
            self._budget.used += size
            self._held += size

    def give_back(self, size: int) -> None:
        with self._budget.lock:
            size = min(size, self._held)
            self._budget.used -= size
            self._held -= size

    def close(self) -> None:
        with self._budget.lock:
            self._closed = True
        self.give_back(self._held)


_share: ContextVar[SpoolShare | None] = ContextVar("spool_share", default=None)


@contextmanager
def request_share(budget: SpoolBudget) -> Iterator[None]:
    token = _share.set(share := SpoolShare(budget))
    try:
        yield
    finally:
        share.close()
        _share.reset(token)


def spool() -> SpoolShare:
    """The share of the request that this thread is working for. Outside one, it has no bound."""
    return _share.get() or SpoolShare(SpoolBudget(sys.maxsize))
