"""The time now, in UTC to the millisecond, as replies and logs give it."""

import time
from functools import lru_cache


def timestamp() -> str:
    return _millisecond(time.time_ns() // 1_000_000)


@lru_cache(maxsize=1)
def _millisecond(count: int) -> str:
    return f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(count // 1000))}.{count % 1000:03}Z"
