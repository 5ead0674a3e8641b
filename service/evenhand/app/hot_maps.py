"""The maps that this process has in memory, ready to project, bounded in bytes."""

import threading
import time
from dataclasses import dataclass
from functools import lru_cache

from evenhand.repair.map_format import unpack_map
from evenhand.repair.projector import Projector
from evenhand.repair.setting import RepairMap, Setting
from evenhand.store import aliases, resources
from evenhand.store.database import Database


@dataclass
class HotMap:
    id: str
    projector: Projector
    used_at: float


class HotMaps:
    """Maps are immutable, so only a delete or a moved alias can outdate what is held.

    `refresh` looks for those, off the requests' path, so projection outlives the database.
    """

    def __init__(self, database: Database, most_bytes: int) -> None:
        self._database, self._most_bytes = database, most_bytes
        self._maps: dict[str, HotMap] = {}
        self._aliases: dict[str, str] = {}
        self._loading = threading.Lock()
        # Watching a map's drift needs only its small part, and must not push hot maps out.
        self.setting_of = lru_cache(maxsize=128)(self._setting_of)

    def peek(self, reference: str) -> HotMap | None:
        """Never blocks, so the event loop may call it."""
        hot = self._maps.get(self._aliases.get(reference, reference))
        if hot is not None:
            hot.used_at = time.monotonic()
        return hot

    def get(self, reference: str) -> HotMap:
        if hot := self.peek(reference):
            return hot
        with self._database.reading() as session:
            map_id = aliases.resolve(session, reference)
        if map_id != reference:
            self._aliases[reference] = map_id
        return self.peek(map_id) or self._load(map_id)

    def forget_alias(self, name: str) -> None:
        self._aliases.pop(f"@{name}", None)

    def forget(self, map_id: str) -> None:
        self._maps.pop(map_id, None)

    def refresh(self) -> None:
        if held := set(self._maps.copy()):
            with self._database.reading() as session:
                for gone in held - resources.existing(session, held):
                    self.forget(gone)
        if believed := {alias[1:]: map_id for alias, map_id in self._aliases.copy().items()}:
            with self._database.reading() as session:
                for name, _ in believed.items() - aliases.targets(session, believed).items():
                    self.forget_alias(name)

    def _read(self, map_id: str) -> RepairMap:
        with self._database.reading() as session:
            content = resources.get(session, "map", map_id, content=True).content
        return unpack_map(content)

    def _setting_of(self, map_id: str) -> Setting:
        hot = self._maps.get(map_id)
        return (hot.projector.repair if hot else self._read(map_id)).setting

    def _load(self, map_id: str) -> HotMap:
        # One at a time, so that many requests for a large map do not each load a copy.
        with self._loading:
            if hot := self.peek(map_id):
                return hot
            hot = HotMap(map_id, Projector(self._read(map_id)), time.monotonic())
            room = self._most_bytes - hot.projector.size_in_bytes
            for other in sorted(self._maps.copy().values(), key=lambda other: -other.used_at):
                room -= other.projector.size_in_bytes
                if room < 0:
                    self.forget(other.id)
            self._maps[map_id] = hot
            return hot
