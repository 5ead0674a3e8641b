"""The budget for the memory of large bodies and of fits, and giving memory back to the system."""

import ctypes
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from evenhand.core.cancellation import checkpoint
from evenhand.core.errors import BusyError, ClientLeftError

_PAUSE_SECONDS = 0.02
# The largest requests then go one at a time, and leave room for smaller ones beside them.
_LARGEST_PART = 0.75


class MemoryBudget:
    """One for each API process."""

    def __init__(self, most_bytes: int, patience_seconds: float) -> None:
        self.most_bytes = most_bytes
        self.patience_seconds = patience_seconds
        self.largest_share = int(_LARGEST_PART * most_bytes)
        self.lock = threading.Lock()
        self.held: dict[MemoryShare, int] = {}
        """The oldest first."""
        self.wanting: set[MemoryShare] = set()
        """Those that wait for more."""
        self.queued: set[MemoryShare] = set()
        """Those that wait for something else, which only another holder can give up."""

    def allows(self, share: "MemoryShare", size: int) -> bool:
        more = size - self.held.get(share, 0)
        if more <= 0 or sum(self.held.values()) + more <= self.most_bytes:
            return True
        # If every holder waits, none will ever give anything back. So the oldest goes on.
        holders = [holder for holder in self.held if holder not in self.queued]
        return holders[:1] == [share] and self.wanting.issuperset(holders)


class MemoryShare:
    """What one request holds. It grows and shrinks as the work goes on."""

    def __init__(self, budget: MemoryBudget) -> None:
        self.budget = budget
        self.peak = 0
        self._closed = False

    @property
    def held(self) -> int:
        return self.budget.held.get(self, 0)

    def hold(self, size: int) -> None:
        """This many bytes in all. It blocks until the budget has them."""
        for pause in self.pauses_until_held(size):
            time.sleep(pause)

    def pauses_until_held(self, size: int) -> Iterator[float]:
        """For `hold`, and for a coroutine, which must sleep in another way."""
        deadline = time.monotonic() + self.budget.patience_seconds
        while not self._try_to_hold(size):
            checkpoint()
            if time.monotonic() > deadline:
                raise BusyError(
                    "Other large requests hold the memory that this one needs "
                    "(EVENHAND_BODY_MEMORY_BYTES). Try again shortly, or send less at once."
                )
            yield _PAUSE_SECONDS

    @contextmanager
    def queueing(self) -> Iterator[None]:
        """While the request waits for a turn, those that have one must not wait for it."""
        with self.budget.lock:
            self.budget.queued.add(self)
        try:
            yield
        finally:
            with self.budget.lock:
                self.budget.queued.discard(self)

    def close(self) -> None:
        with self.budget.lock:
            self._closed = True
            self.budget.held.pop(self, None)
            self.budget.wanting.discard(self)

    def _try_to_hold(self, size: int) -> bool:
        budget = self.budget
        if size > budget.most_bytes:
            size = max(budget.largest_share, self.held)
        with budget.lock:
            # A thread can outlive its request, and nothing would give these bytes back.
            if self._closed:
                raise ClientLeftError("The request ended before the work was done.")
            budget.wanting.add(self)
            if not budget.allows(self, size):
                return False
            budget.wanting.remove(self)
            budget.held[self] = size
        self.peak = max(self.peak, size)
        return True


_share: ContextVar[MemoryShare | None] = ContextVar("memory_share", default=None)


@contextmanager
def request_memory(budget: MemoryBudget) -> Iterator[MemoryShare]:
    share = MemoryShare(budget)
    token = _share.set(share)
    try:
        yield share
    finally:
        share.close()
        _share.reset(token)


def memory_share() -> MemoryShare:
    """The share of the request that this thread is working for. Outside one, it has no bound."""
    return _share.get() or MemoryShare(MemoryBudget(sys.maxsize, 0))


def return_freed_memory() -> None:
    """Allocators keep what has been freed, for use again. They give it up only when asked."""
    # A process that has not loaded Arrow has nothing in its pool.
    if pool := getattr(sys.modules.get("pyarrow"), "default_memory_pool", None):
        pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
