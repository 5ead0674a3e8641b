"""Waiting for a job, with a progress bar where someone is watching."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from evenhand.client.connection import Connection
from evenhand.client.errors import ClientError, JobFailedError

WAIT = {"Prefer": "wait=1"}
# A solve ends when its residual has fallen by about this many powers of ten.
_DECADES = 9


def result_of(connection: Connection, job: dict[str, Any], *, show: bool) -> dict[str, Any]:
    with _progress_bar(show and job["finished_at"] is None) as update:
        try:
            while job["state"] in ("queued", "running"):
                update(job["progress"])
                job = connection.json("GET", f"/v1/jobs/{job['id']}", headers=WAIT)
        except KeyboardInterrupt:
            with suppress(ClientError):
                connection.json("POST", f"/v1/jobs/{job['id']}/cancel")
            raise
    if job["state"] != "succeeded":
        raise JobFailedError(job)
    return dict(connection.json("GET", job["result"]["url"]))


@contextmanager
def _progress_bar(wanted: bool) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Drawn by rich, which `evenhand-lite` uses only if it is there."""
    if not wanted or find_spec("rich") is None:
        yield lambda progress: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    watched = console.is_terminal or console.is_jupyter
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not watched) as bar:
        task = bar.add_task("queued", total=_DECADES)

        def update(progress: dict[str, Any]) -> None:
            if residual := progress["residual"]:
                done = min(max(-math.log10(residual), 0), _DECADES - 0.1)
                step = f"solving, step {progress['iteration']}"
                bar.update(task, description=step, completed=done)

        yield update
