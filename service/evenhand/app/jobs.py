"""Submitting, showing and cancelling jobs."""

import hashlib
from collections.abc import Collection

from pydantic_core import to_json
from sqlalchemy.exc import IntegrityError

from evenhand.app import callers
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.core.errors import ConflictError, QueueFullError
from evenhand.jobs.queue import result_of
from evenhand.logs import timestamp
from evenhand.store import jobs, resources
from evenhand.store.models import Job
from evenhand.store.paging import page

UNFINISHED = jobs.UNFINISHED


def content_key(kind: str, identity: object) -> str:
    return hashlib.sha256(to_json([kind, identity])).hexdigest()


def submit(
    service: Service, kind: str, task: View, content_key: str, holds: Collection[str] = ()
) -> View:
    """The row is committed before anyone is told, so an acknowledged job is never lost."""
    most = service.settings.max_queued_jobs
    hinted = service.queue.cache.result_id(content_key)
    try:
        with service.database.writing() as session:
            if earlier := resources.with_content_key(session, content_key, hinted):
                ending = {"cached": True, "result": result_of(earlier), "finished_at": timestamp()}
                return view(jobs.add(session, kind, content_key, (), state="succeeded", **ending))
            if jobs.count_queued(session) >= most:
                raise QueueFullError(
                    f"The queue is full: the limit is {most:,} waiting jobs "
                    "(EVENHAND_MAX_QUEUED_JOBS). Try again shortly, or add workers."
                )
            job = jobs.add(
                session,
                kind,
                content_key,
                holds,
                state="queued",
                task=to_json(task),
                key_fingerprint=callers.author(session).key_fingerprint,
            )
    except IntegrityError:
        raise ConflictError("An input of this request has just been deleted.") from None
    service.queue.announce([job.id])
    return view(job)


def show(service: Service, job_id: str) -> View:
    with service.database.reading() as session:
        job = jobs.get(session, job_id)
    live = service.queue.cache.progress(job.id, job.attempt) if job.state == "running" else None
    return view(job) | ({"progress": live} if live else {})


def listing(service: Service, limit: int, cursor: str | None, state: str | None) -> View:
    with service.database.reading() as session:
        where = [Job.state == state] if state else []
        rows, next_cursor = page(session, Job, limit, cursor, *where)
        return {"items": [view(row) for row in rows], "next_cursor": next_cursor}


def cancel(service: Service, job_id: str) -> View:
    """The runner sees the row change at its next heartbeat, and kills the solve."""
    with service.database.writing() as session:
        jobs.finish(session, Job.id == jobs.get(session, job_id).id, "cancelled")
    return show(service, job_id)


def view(job: Job) -> View:
    return {
        "id": job.id,
        "kind": job.kind,
        "state": job.state,
        "cached": job.cached,
        "created_at": job.created_at,
        "finished_at": job.finished_at,
        "attempts": job.attempt,
        "progress": job.progress or {"iteration": 0, "residual": None},
        "result": job.result,
        "error": job.error,
    }
