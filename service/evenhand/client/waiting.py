"""Waiting for a job, with a progress bar where someone is watching."""

import math
from contextlib import suppress
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from evenhand.client.errors import ClientError, JobFailedError
from evenhand.client.transport import Transport

WAIT = {"Prefer": "wait=1"}
# A solve ends when its residual has fallen by about this many powers of ten.
_DECADES = 9


def result_of(transport: Transport, job: dict[str, Any], *, show: bool) -> dict[str, Any]:
    console = Console(stderr=True)
    watched = show and job["finished_at"] is None and (console.is_terminal or console.is_jupyter)
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not watched) as bar:
        task = bar.add_task("queued", total=_DECADES)
        try:
            while job["state"] in ("queued", "running"):
                step, residual = job["progress"]["iteration"], job["progress"]["residual"]
                if residual:
                    done = min(max(-math.log10(residual), 0), _DECADES - 0.1)
                    bar.update(task, description=f"solving, step {step}", completed=done)
                job = transport.json("GET", f"/v1/jobs/{job['id']}", headers=WAIT)
        except KeyboardInterrupt:
            with suppress(ClientError):
                transport.json("POST", f"/v1/jobs/{job['id']}/cancel")
            raise
    if job["state"] != "succeeded":
        raise JobFailedError(job)
    return dict(transport.json("GET", job["result"]["url"]))
