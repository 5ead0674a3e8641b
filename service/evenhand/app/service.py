"""What every use case works with."""

from typing import TYPE_CHECKING

from evenhand.app.registry import LiveTraffic, Registry
from evenhand.jobs.policy_fits import PolicyFitter
from evenhand.jobs.queue import JobQueue
from evenhand.settings import Settings
from evenhand.store.database import Database
from evenhand.store.schema import migrate, require_current_schema

if TYPE_CHECKING:
    from evenhand.store.redis_link import RedisLink


class Service:
    def __init__(self, settings: Settings, *, is_private: bool = False) -> None:
        """A private service belongs to one client, and forgets everything when that closes."""
        self.settings = settings
        self.is_private = is_private
        self.database = Database(settings)
        self.registry = Registry(self.database, settings.map_cache_bytes)
        self.traffic = LiveTraffic(self.database)
        self.redis = _link_to(settings.redis_url) if settings.redis_url else None
        self.queue = JobQueue(settings, self.database, self.redis)
        self.policy_fitter = PolicyFitter(settings)
        self.is_closing = False

    def prepare_schema(self) -> None:
        """An embedded database is migrated on start; a shared one only by `evenhand migrate`."""
        if self.database.is_sqlite:
            migrate(self.database)
        else:
            require_current_schema(self.database)

    def close(self) -> None:
        self.is_closing = True
        self.policy_fitter.close()
        self.registry.close()
        self.database.close()
        if self.redis:
            self.redis.close()


def _link_to(redis_url: str) -> "RedisLink":
    from evenhand.store.redis_link import RedisLink  # late, so that a service without starts sooner

    return RedisLink(redis_url)
