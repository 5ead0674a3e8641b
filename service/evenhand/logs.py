"""Logs as one JSON object a line, on standard error. They never hold a record's values."""

import logging
import sys
import traceback
from contextvars import ContextVar
from pathlib import PurePath
from typing import Any

from pydantic_core import to_json

from evenhand.timestamps import timestamp

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_EXTRA_FIELDS = ("job_id", "attempt", "url")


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
