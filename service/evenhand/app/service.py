"""What every use case works with."""

from collections.abc import Callable, Collection

from evenhand.app.hot_maps import HotMaps
from evenhand.app.traffic import LiveTraffic
from evenhand.jobs.queue import send_missing
from evenhand.settings import Settings
from evenhand.store.cache import Cache
from evenhand.store.database import Database
from evenhand.store.redis_link import RedisLink
from evenhand.store.schema import migrate, require_current_schema


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.hot_maps = HotMaps(self.database, settings.map_cache_bytes)
        self.traffic = LiveTraffic(self.database)
        self.redis = RedisLink(settings.redis_url) if settings.redis_url else None
        self.cache = Cache(self.redis)
        self.wake_local_runner: Callable[[], None] = lambda: None

    def announce(self, job_ids: Collection[str]) -> None:
        """Only a nudge: if it is lost, the sweeper finds the jobs by their rows and repeats it."""
        if self.redis:
            self.redis.attempt(lambda redis: send_missing(redis, job_ids))
        self.wake_local_runner()

    def prepare_schema(self) -> None:
        """An embedded database is migrated on start; a shared one only by `evenhand migrate`."""
        if self.database.is_sqlite:
            migrate(self.database)
        else:
            require_current_schema(self.database)

    def close(self) -> None:
        self.database.close()
        if self.redis:
            self.redis.close()
