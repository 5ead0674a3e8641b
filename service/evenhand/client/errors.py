"""What the client raises, and warns of."""

import errno
import inspect
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from evenhand.core.errors import is_nested
from evenhand.core.notices import serious_first


class ClientError(Exception):
    """The base of every error that the client raises for the service."""


class UnreachableError(ClientError):
    """No whole reply came, even after the retries that were safe."""


class ApiError(ClientError):
    """The service refused. `problem` has its RFC 9457 problem details."""

    def __init__(self, problem: dict[str, Any]) -> None:
        super().__init__(problem)
        self.problem = problem
        self.status: int = problem["status"]
        self.detail: str = problem["detail"]
        for found in problem.get("suggestions", [])[:10]:
            if "preview" in found:  # only `create_population` takes a `query`
                self.add_note(f"Try query={found['query']!r}: {found['detail']}")

    def __str__(self) -> str:
        return self.detail


class JobFailedError(ClientError):
    """A job failed or was cancelled. `job` is the job as the service last showed it."""

    def __init__(self, job: dict[str, Any]) -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        error = self.job["error"]
        return str(error["detail"]) if error else f"The job {self.job['id']} was cancelled."


class EvenhandWarning(UserWarning):
    """One of the service's warnings.

    Attributes:
        code: Its name, as the manual's page of warnings lists it.
        serious: Whether the headline figure may be wrong.
    """

    code: str = ""
    serious: bool = False


def warn_of(notices: Iterable[Mapping[str, Any]]) -> None:
    """Each warning is attributed to the user's own line."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("evenhand."):
        level, frame = level + 1, frame.f_back
    for found in serious_first(notices):
        warning = EvenhandWarning(found["detail"])
        warning.code = found["code"]
        warning.serious = found["serious"]
        warnings.warn(warning, stacklevel=level)


def refuse_content_as_path(path: str | os.PathLike[str]) -> None:
    """Python's error for a missing file would print the whole text."""
    text = os.fspath(path)
    if ("\n" in text or is_nested(text)) and not os.path.exists(text):  # noqa: PTH110
        reason = "This is a file's content, and not its path. Save it, or parse it first"
        raise FileNotFoundError(errno.ENOENT, reason, "<text>")
