"""Replying with a job, after as long a wait as the client prefers."""

import asyncio
import re
import time
from typing import Annotated, Any

from fastapi import Header, Request, Response
from starlette.concurrency import run_in_threadpool

from evenhand.api import replies
from evenhand.api.json_bodies import Json
from evenhand.api.routing import service_of
from evenhand.app import jobs

Prefer = Annotated[
    str | None,
    Header(description="`wait=SECONDS` holds the reply until the job ends.", examples=["wait=30"]),
]
JOB_REPLY: dict[str, Any] = {
    "response_model": replies.Job,
    "response_description": "The job has ended",
    "responses": {202: {"model": replies.Job, "description": "The job is unfinished"}},
}


async def job_reply(request: Request, job: dict[str, Any], prefer: str | None) -> Response:
    service = await service_of(request)
    asked = re.search(r'\bwait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', prefer or "", re.IGNORECASE)
    patience = min(float(asked[1]), service.settings.max_wait_seconds) if asked else 0
    started = time.monotonic()
    while job["state"] in jobs.UNFINISHED and (waited := time.monotonic() - started) < patience:
        # Looking less often as time passes keeps the delay a small part of the whole.
        await asyncio.sleep(min(0.005 + waited / 25, 0.25))
        if request.app.state.closing or await request.is_disconnected():
            break
        job = await run_in_threadpool(jobs.show, service, job["id"])
    headers = {"Location": f"/v1/jobs/{job['id']}"}
    if job["state"] in jobs.UNFINISHED:
        return Json(job, 202, headers | {"Retry-After": "1"})
    return Json(job, 200, headers)
