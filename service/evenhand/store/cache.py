"""Redis: results by content, and live progress. Both are hints: the SQL rows are the truth."""

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic_core import from_json, to_json
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from evenhand.core.errors import StartupError

_RESULT_SECONDS = 7 * 24 * 3600
_PROGRESS_SECONDS = 60

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")
_REST_SECONDS = 1


def connect(url: str, timeout: float) -> Redis:
    # The library's own defaults, 5 s and ten retries, would stall a request for a minute.
    patience: dict[str, Any] = {"socket_timeout": timeout, "socket_connect_timeout": 1}
    try:
        return Redis.from_url(url, retry=Retry(NoBackoff(), 0), protocol=2, **patience)
    except ValueError:
        raise StartupError("EVENHAND_REDIS_URL must look like redis://host:6379/0.") from None


class RedisLink:
    """A connection that never holds a request up: whatever it carries can be done without."""

    def __init__(self, url: str) -> None:
        self._redis = connect(url, timeout=0.5)
        self._rest_until = 0.0

    def attempt(self, action: Callable[[Redis], Answer]) -> Answer | None:
        """The action's answer, or None if Redis is down or was a moment ago."""
        if time.monotonic() < self._rest_until:
            return None
        try:
            answer = action(self._redis)
        except RedisError as error:
            if not self._rest_until:
                log.warning("Redis cannot be used (%s); going on without it", type(error).__name__)
            self._rest_until = time.monotonic() + _REST_SECONDS
            return None
        self._rest_until = 0.0
        return answer

    def is_up(self) -> bool:
        return bool(self.attempt(lambda redis: redis.ping()))

    def close(self) -> None:
        self._redis.close()


class Cache:
    """Without a link it holds nothing."""

    def __init__(self, link: RedisLink | None) -> None:
        self._link = link

    def result_id(self, content_key: str) -> str | None:
        found = self._get(f"evenhand:result:{content_key}")
        return found if isinstance(found, str) else None

    def remember_result(self, content_key: str, result_id: str) -> None:
        self._set(f"evenhand:result:{content_key}", result_id, _RESULT_SECONDS)

    def forget_result(self, content_key: str) -> None:
        if self._link:
            self._link.attempt(lambda redis: redis.delete(f"evenhand:result:{content_key}"))

    def progress(self, job_id: str, attempt: int) -> dict[str, Any] | None:
        found = self._get(f"evenhand:progress:{job_id}:{attempt}")
        return found if isinstance(found, dict) else None

    def publish_progress(self, job_id: str, attempt: int, progress: dict[str, Any]) -> None:
        self._set(f"evenhand:progress:{job_id}:{attempt}", progress, _PROGRESS_SECONDS)

    def _get(self, key: str) -> object:
        stored = self._link and self._link.attempt(lambda redis: redis.get(key))
        try:
            return from_json(stored) if isinstance(stored, bytes) else None
        except ValueError:
            return None

    def _set(self, key: str, value: object, seconds: int) -> None:
        if self._link:
            self._link.attempt(lambda redis: redis.set(key, to_json(value), ex=seconds))
