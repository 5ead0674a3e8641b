"""What this process is serving: the fitted things in its memory, and the traffic through them."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sqlalchemy.exc import IntegrityError

from evenhand.core.errors import UnavailableError
from evenhand.serving.fitted import Fitted
from evenhand.serving.formats import unpack
from evenhand.store import aliases, resources, traffic
from evenhand.store.database import Database

_LOADS_AT_ONCE = 4
_QUICK_LOAD_SECONDS = 0.05


@dataclass
class Loaded:
    id: str
    fitted: Fitted[Any]
    used_at: float


class Registry:
    """Bounded in bytes. What is fitted never changes, so only a delete or a moved alias can
    outdate it. `refresh` looks for those, off the requests' path, so serving outlives the database.
    """

    def __init__(self, database: Database, most_bytes: int) -> None:
        self._database, self._most_bytes = database, most_bytes
        self._loaded: dict[str, Loaded] = {}
        self._aliases: dict[str, str] = {}
        # One load per id, which every request for it shares, and which delays no other id.
        self._loads: dict[tuple[str, str], Future[Loaded]] = {}
        self._loaders = ThreadPoolExecutor(_LOADS_AT_ONCE, "loader")
        self._changing = threading.RLock()

    def peek(self, kind: str, reference: str) -> Loaded | None:
        """Never blocks, so the event loop may call it."""
        loaded = self._loaded.get(self._aliases.get(reference, reference))
        if loaded is None or loaded.fitted.kind != kind:
            return None
        loaded.used_at = time.monotonic()
        return loaded

    def get(self, kind: str, reference: str) -> Loaded:
        return self.peek(kind, reference) or self.request(kind, reference).result()

    def request(self, kind: str, reference: str) -> Future[Loaded]:
        """Start to load it, so that the caller can wait without holding a thread."""
        with self._database.reading() as session:
            fitted_id = aliases.resolve(session, kind, reference)
        if fitted_id != reference:
            self._aliases[reference] = fitted_id
        return self._start_loading(kind, fitted_id)

    def prepare_move(self, name: str, kind: str, fitted_id: str) -> Future[Loaded]:
        """Load an alias's next target, while its present one stays in memory and serves."""
        return self._start_loading(kind, fitted_id, spared=self._aliases.get(f"@{name}"))

    def move_alias(self, name: str, fitted_id: str) -> None:
        with self._changing:
            old, self._aliases[f"@{name}"] = self._aliases.get(f"@{name}"), fitted_id
            if left := self._loaded.get(old or ""):
                left.used_at = 0  # so that it is the first to go, unless it is used again
            self._make_room(keep=fitted_id)

    def forget_alias(self, name: str) -> None:
        self._aliases.pop(f"@{name}", None)

    def forget(self, fitted_id: str) -> None:
        self._loaded.pop(fitted_id, None)

    def refresh(self) -> None:
        if held := set(self._loaded.copy()):
            with self._database.reading() as session:
                for gone in held - resources.existing(session, held):
                    self.forget(gone)
        if believed := {alias[1:]: target for alias, target in self._aliases.copy().items()}:
            with self._database.reading() as session:
                targets = aliases.targets(session, believed)
            for name, old in believed.items() - targets.items():
                self._follow(name, old, targets.get(name))

    def close(self) -> None:
        self._loaders.shutdown(wait=False, cancel_futures=True)

    def _follow(self, name: str, old: str, new: str | None) -> None:
        """A move that another process made. If the load is slow, a later refresh completes it."""
        if new is None or old not in self._loaded or aliases.kind_of(new) != aliases.kind_of(old):
            return self.forget_alias(name)
        load = self.prepare_move(name, aliases.kind_of(new), new)
        if wait([load], _QUICK_LOAD_SECONDS).done:
            with self._changing:
                if load.exception():
                    self.forget_alias(name)
                elif self._aliases.get(f"@{name}") == old:
                    self.move_alias(name, new)
        return None

    def _start_loading(
        self, kind: str, fitted_id: str, spared: str | None = None
    ) -> Future[Loaded]:
        with self._changing:
            if loaded := self.peek(kind, fitted_id):
                ready: Future[Loaded] = Future()
                ready.set_result(loaded)
                return ready
            if (kind, fitted_id) not in self._loads:
                load = self._loaders.submit(self._load, kind, fitted_id, spared)
                self._loads[kind, fitted_id] = load
            return self._loads[kind, fitted_id]

    def _load(self, kind: str, fitted_id: str, spared: str | None) -> Loaded:
        try:
            with self._database.reading() as session:
                content = resources.content(session, kind, fitted_id)
            loaded = Loaded(fitted_id, unpack(kind, content), time.monotonic())
            with self._changing:
                self._loaded[fitted_id] = loaded
                self._make_room(keep=fitted_id, spared=spared)
            return loaded
        finally:
            with self._changing:
                del self._loads[kind, fitted_id]

    def _make_room(self, keep: str, spared: str | None = None) -> None:
        """Drop what was used longest ago. `spared` stays too, outside the bound, until the move."""
        room = self._most_bytes
        held = sorted(
            self._loaded.copy().values(), key=lambda loaded: (loaded.id != keep, -loaded.used_at)
        )
        for loaded in held:
            if loaded.id == keep or (loaded.id != spared and loaded.fitted.size_in_bytes <= room):
                room -= loaded.fitted.size_in_bytes
            elif loaded.id != spared:
                self.forget(loaded.id)


class LiveTraffic:
    """Counts of records per cell, kept in memory and added to the database now and then."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._pending: defaultdict[str, defaultdict[int, int]] = _no_counts()
        self._counting, self._flushing = threading.Lock(), threading.Lock()

    def count(self, fitted_id: str, counts: Iterable[tuple[int, int]]) -> None:
        """`counts` are pairs of a cell and a number of records."""
        with self._counting:
            pending = self._pending[fitted_id]
            for cell, count in counts:
                pending[cell] += count

    def flush(self) -> None:
        with self._flushing:
            with self._counting:
                pending, self._pending = self._pending, _no_counts()
            for fitted_id, counts in pending.items():
                try:
                    # The foreign key refuses the counts of a map that has been deleted.
                    with suppress(IntegrityError), self._database.writing() as session:
                        if counts:
                            traffic.add(session, fitted_id, counts)
                except UnavailableError:
                    self.count(fitted_id, counts.items())

    def forget_old(self) -> None:
        with self._database.writing() as session:
            traffic.forget_old(session)


def _no_counts() -> defaultdict[str, defaultdict[int, int]]:
    return defaultdict(lambda: defaultdict(int))
