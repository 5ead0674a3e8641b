"""Counts of projected records per cell, kept in memory and added to the database now and then."""

import threading
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress

from sqlalchemy.exc import IntegrityError

from evenhand.errors import UnavailableError
from evenhand.store import traffic
from evenhand.store.database import Database


class LiveTraffic:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._pending: defaultdict[str, Counter[int]] = defaultdict(Counter)
        self._counting, self._flushing = threading.Lock(), threading.Lock()

    def count(self, map_id: str, counts: Iterable[tuple[int, int]]) -> None:
        """`counts` are pairs of a source cell and a number of records."""
        with self._counting:
            pending = self._pending[map_id]
            for cell, count in counts:
                pending[cell] += count

    def flush(self) -> None:
        with self._flushing:
            with self._counting:
                pending, self._pending = self._pending, defaultdict(Counter)
            for map_id, counts in pending.items():
                try:
                    # The foreign key refuses the counts of a map that has been deleted.
                    with suppress(IntegrityError), self._database.writing() as session:
                        if counts:
                            traffic.add(session, map_id, counts)
                except UnavailableError:
                    self.count(map_id, counts.items())

    def forget_old(self) -> None:
        with self._database.writing() as session:
            traffic.forget_old(session)
