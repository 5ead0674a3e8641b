"""The job queue: rows in the database, which messages through Redis announce to workers."""

import logging
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sqlalchemy.orm import Session

from evenhand.core.errors import UnavailableError
from evenhand.logs import timestamp
from evenhand.settings import Settings
from evenhand.store import jobs
from evenhand.store.cache import Cache
from evenhand.store.database import Database
from evenhand.store.models import Job, Now, Resource

if TYPE_CHECKING:
    from evenhand.store.redis_link import RedisLink

log = logging.getLogger(__name__)

SWEEP_SECONDS = 1
_DELETED_AT_ONCE = 5000


class JobQueue:
    def __init__(self, settings: Settings, database: Database, redis: "RedisLink | None") -> None:
        self.settings, self.database, self.redis = settings, database, redis
        self.cache = Cache(redis)
        self.wake_local_runner: Callable[[], None] = lambda: None
        # A process that has just started cannot know how long the database has been there.
        self._troubled_at = self._asked_at = self._swept_at = time.monotonic()

    def announce(self, job_ids: Collection[str]) -> None:
        """If the message is lost, the sweeper finds the jobs by their rows and repeats it."""
        if self.redis:
            from evenhand.jobs.messages import send_missing  # only a service with Redis needs RQ

            self.redis.attempt(lambda redis: send_missing(redis, job_ids))
        self.wake_local_runner()

    def sweep(self) -> None:
        """Hand back jobs whose runner died, and repeat lost messages.

        Any process may do this at any time: every write is fenced.
        """
        late_by = time.monotonic() - self._swept_at - SWEEP_SECONDS
        if late_by >= self.settings.job_lease_seconds / 2:
            # This process was paused, and may have slept through an outage.
            self._troubled_at = time.monotonic()
        try:
            self._sweep()
        finally:
            self._swept_at = time.monotonic()

    def _sweep(self) -> None:
        with self._noting_outages(), self.database.reading() as session:
            waiting = jobs.waiting(session, self.settings.max_queued_jobs)
            lapsed = jobs.lapsed(session)
        for job in lapsed:
            with self._noting_outages(), self.database.writing() as session:
                # Takes the row, unless a heartbeat has come in since it was read. It is a write
                # even during the grace, so that a database which only reads counts as away.
                taken = jobs.change(session, jobs.fence(job) & (Job.due < Now()), due=0)
                if taken and self._steady_for_a_lease():
                    hand_back_crashed(session, job, self.settings)
        if waiting:
            self.announce(waiting)

    def forget_old(self) -> None:
        """Delete the jobs that ended longer ago than the retention, if one is set."""
        deleted = _DELETED_AT_ONCE
        while (seconds := self.settings.job_retention_seconds) and deleted == _DELETED_AT_ONCE:
            with self.database.writing() as session:
                deleted = jobs.forget_finished(session, timestamp(seconds), _DELETED_AT_ONCE)

    def _steady_for_a_lease(self) -> bool:
        """While the database is away no runner can renew its lease, so each needs time after it."""
        now, lease = time.monotonic(), self.settings.job_lease_seconds
        return now - self._troubled_at >= lease and now - self._asked_at < lease / 2

    @contextmanager
    def _noting_outages(self) -> Iterator[None]:
        """A database that was frozen gives no error, but a late answer."""
        self._asked_at = time.monotonic()
        try:
            yield
        except UnavailableError:
            self._troubled_at = time.monotonic()
            raise
        if time.monotonic() - self._asked_at >= self.settings.job_lease_seconds / 2:
            self._troubled_at = time.monotonic()


def hand_back_crashed(
    session: Session, job: Job, settings: Settings, *, was_terminated: bool = False
) -> None:
    crashes = job.crashes + 1
    log.warning("job lost its worker", extra={"job_id": job.id, "attempt": job.attempt})
    if crashes < settings.max_attempts:
        jobs.change(session, jobs.fence(job), state="queued", crashes=crashes)
        return
    detail = (
        f"The worker died on each of {crashes} attempts at this job (EVENHAND_MAX_ATTEMPTS). The "
        "usual cause is too little memory: use fewer cells, or give the worker more."
    )
    if was_terminated:
        detail = (
            f"None of {job.attempt} attempts at this job ended (EVENHAND_MAX_ATTEMPTS), and the "
            "last was stopped by SIGTERM. Find what sends that to the solver, and ask again."
        )
    error = {"code": "worker-died", "detail": detail}
    jobs.finish(session, jobs.fence(job), "failed", crashes=crashes, error=error)


def result_of(resource: Resource) -> dict[str, Any]:
    points = {"points": resource.summary["points"]} if resource.kind == "frontier" else {}
    return {"id": resource.id, "url": f"/v1/{resource.kind}s/{resource.id}", **points}
