"""What this process is serving: the fitted things in its memory, and the traffic through them."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sqlalchemy.exc import IntegrityError

from evenhand.core.errors import UnavailableError
from evenhand.serving.fitted import Fitted
from evenhand.serving.formats import unpack
from evenhand.store import aliases, resources, traffic
from evenhand.store.database import Database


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
        self._loading = threading.Lock()

    def peek(self, kind: str, reference: str) -> Loaded | None:
        """Never blocks, so the event loop may call it."""
        loaded = self._loaded.get(self._aliases.get(reference, reference))
        if loaded is None or loaded.fitted.kind != kind:
            return None
        loaded.used_at = time.monotonic()
        return loaded

    def get(self, kind: str, reference: str) -> Loaded:
        if loaded := self.peek(kind, reference):
            return loaded
        with self._database.reading() as session:
            fitted_id = aliases.resolve(session, kind, reference)
        if fitted_id != reference:
            self._aliases[reference] = fitted_id
        return self.peek(kind, fitted_id) or self._load(kind, fitted_id)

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
                for name, _ in believed.items() - aliases.targets(session, believed).items():
                    self.forget_alias(name)

    def _load(self, kind: str, fitted_id: str) -> Loaded:
        # One at a time, so that many requests for a large map do not each load a copy.
        with self._loading:
            if loaded := self.peek(kind, fitted_id):
                return loaded
            with self._database.reading() as session:
                content = resources.get(session, kind, fitted_id, content=True).content
            loaded = Loaded(fitted_id, unpack(kind, content), time.monotonic())
            room = self._most_bytes - loaded.fitted.size_in_bytes
            for other in sorted(self._loaded.copy().values(), key=lambda other: -other.used_at):
                room -= other.fitted.size_in_bytes
                if room < 0:
                    self.forget(other.id)
            self._loaded[fitted_id] = loaded
            return loaded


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
