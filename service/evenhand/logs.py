"""Logs as one JSON object a line, on standard error. They never hold a record's values."""

import asyncio
import logging
import sys
import time
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import PurePath
from typing import Any

from pydantic_core import to_json

from evenhand.core.moments import as_timestamp

_EPOCH = datetime.fromtimestamp(0, UTC)
request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_EXTRA_FIELDS = ("job_id", "attempt", "url", "pid", "exit_code")

# So many lines stay under the 4,096 bytes that a pipe writes whole, with other processes on it.
_LINES_AT_ONCE = 12
_LONGEST_DELAY_SECONDS = 0.02


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {name: getattr(record, name) for name in _EXTRA_FIELDS if hasattr(record, name)}
        if current := request_id.get():
            fields["request_id"] = current
        if record.exc_info and record.exc_info[1] is not None:
            fields["exceptions"] = _outline(record.exc_info[1])
        start = {"time": timestamp(), "level": record.levelname.lower()}
        return to_json(
            start | {"message": record.getMessage(), "logger": record.name} | fields
        ).decode()


def _outline(error: BaseException | None) -> list[dict[str, Any]]:
    """Types and places, but no messages: a library's message may quote a record."""
    chain: list[dict[str, Any]] = []
    while error is not None and len(chain) < 5:
        places = [
            f"{'/'.join(PurePath(frame.filename).parts[-3:])}:{frame.lineno} {frame.name}"
            for frame in traceback.extract_tb(error.__traceback__)
        ]
        chain.append({"type": type(error).__qualname__, "traceback": places})
        error = error.__cause__ or error.__context__
    return chain


def configure_logs(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("evenhand").setLevel(level.upper())
    logging.captureWarnings(True)


class AccessLog:
    """One line for each request.

    It bypasses `logging` and writes several lines at once, for either would otherwise cost more
    than projecting a record does.
    """

    def __init__(self) -> None:
        self._lines: list[str] = []

    def add(self, request_id: str, method: str, route: str, status: int, seconds: float) -> None:
        """None of the texts may need escaping."""
        self._lines.append(
            f'{{"time":"{timestamp()}","level":"info","message":"request",'
            f'"request_id":"{request_id}","method":"{method}","route":"{route}",'
            f'"status":{status},"milliseconds":{seconds * 1000:.2f}}}\n'
        )
        if len(self._lines) >= _LINES_AT_ONCE:
            self.flush()
        elif len(self._lines) == 1:
            asyncio.get_running_loop().call_later(_LONGEST_DELAY_SECONDS, self.flush)

    def flush(self) -> None:
        if self._lines:
            lines, self._lines = self._lines, []
            sys.stderr.write("".join(lines))


def timestamp(seconds_ago: float = 0) -> str:
    return _millisecond(max(time.time_ns() // 1_000_000 - int(seconds_ago * 1000), 0))


@lru_cache(maxsize=1)
def _millisecond(count: int) -> str:
    return as_timestamp(_EPOCH + timedelta(milliseconds=count))
