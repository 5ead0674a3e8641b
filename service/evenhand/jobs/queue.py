"""The job queue: rows in the database, and RQ messages that tell workers to look at them.

A message is a job's id and nothing more, so losing or doubling one is harmless.
"""

import logging
from collections.abc import Callable, Collection
from typing import Any

from redis import Redis
from rq import Queue
from rq.serializers import JSONSerializer
from sqlalchemy.orm import Session

from evenhand.settings import Settings
from evenhand.store import jobs
from evenhand.store.cache import Cache, RedisLink
from evenhand.store.database import Database
from evenhand.store.models import Job, Now, Resource

log = logging.getLogger(__name__)


class JobQueue:
    def __init__(self, settings: Settings, database: Database, redis: RedisLink | None) -> None:
        self.settings, self.database, self.redis = settings, database, redis
        self.cache = Cache(redis)
        self.wake_local_runner: Callable[[], None] = lambda: None

    def announce(self, job_ids: Collection[str]) -> None:
        """If the message is lost, the sweeper finds the jobs by their rows and repeats it."""
        if self.redis:
            self.redis.attempt(lambda redis: _send_missing(redis, job_ids))
        self.wake_local_runner()

    def sweep(self) -> None:
        """Hand back jobs whose runner died, and repeat lost messages.

        Any process may do this at any time: every write is fenced.
        """
        with self.database.reading() as session:
            lapsed = jobs.lapsed(session)
        for job in lapsed:
            with self.database.writing() as session:
                # Takes the row, unless a heartbeat has come in since it was read.
                if jobs.change(session, jobs.fence(job) & (Job.due < Now()), due=0):
                    hand_back_crashed(session, job, self.settings)
        with self.database.reading() as session:
            waiting = jobs.waiting(session, self.settings.max_queued_jobs)
        if waiting:
            self.announce(waiting)


def queue_on(redis: Redis) -> Queue:
    return Queue("evenhand", connection=redis, serializer=JSONSerializer)


def _send_missing(redis: Redis, job_ids: Collection[str]) -> None:
    """Enqueue those of the jobs that are not in the queue."""
    queue = queue_on(redis)
    waiting = set(queue.get_job_ids())
    for job_id in job_ids:
        if job_id not in waiting:
            # RQ wants a function's name, but workers never look at it. The runner keeps the time.
            queue.enqueue_call("run", job_id=job_id, timeout=-1, result_ttl=0, failure_ttl=3600)


def hand_back_crashed(session: Session, job: Job, settings: Settings) -> None:
    crashes = job.crashes + 1
    log.warning("job lost its worker", extra={"job_id": job.id, "attempt": job.attempt})
    if crashes < settings.max_attempts:
        jobs.change(session, jobs.fence(job), state="queued", crashes=crashes)
        return
    detail = (
        f"The worker died on each of {crashes} attempts at this job (EVENHAND_MAX_ATTEMPTS). The "
        "usual cause is too little memory: use fewer cells, or give the worker more."
    )
    error = {"code": "worker-died", "detail": detail}
    jobs.finish(session, jobs.fence(job), "failed", crashes=crashes, error=error)


def result_of(resource: Resource) -> dict[str, Any]:
    points = {"points": resource.summary["points"]} if resource.kind == "frontier" else {}
    return {"id": resource.id, "url": f"/v1/{resource.kind}s/{resource.id}", **points}
