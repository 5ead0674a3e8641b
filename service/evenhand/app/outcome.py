"""What a job's body hands back to the runner."""

from typing import Any, NamedTuple


class Outcome(NamedTuple):
    summary: dict[str, Any]
    content: bytes
