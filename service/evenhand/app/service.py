"""What every use case works with."""

from collections.abc import Callable

from evenhand.app.hot_maps import HotMaps
from evenhand.settings import Settings
from evenhand.store.database import Database
from evenhand.store.schema import migrate, require_current_schema


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.hot_maps = HotMaps(self.database, settings.map_cache_bytes)
        # Only a nudge: a runner finds a queued job by its row even if this is never called.
        self.announce_job: Callable[[str], None] = lambda job_id: None

    def prepare_schema(self) -> None:
        """An embedded database is migrated on start; a shared one only by `evenhand migrate`."""
        if self.database.is_sqlite:
            migrate(self.database)
        else:
            require_current_schema(self.database)

    def close(self) -> None:
        self.database.close()
