"""Handing back jobs whose runner died, a bounded number of times, or whose message was lost."""

import logging

from sqlalchemy.orm import Session

from evenhand.app.service import Service
from evenhand.settings import Settings
from evenhand.store import jobs
from evenhand.store.clock import Now
from evenhand.store.models import Job

log = logging.getLogger(__name__)


def sweep(service: Service) -> None:
    """Any process may do this at any time: every write is fenced."""
    with service.database.reading() as session:
        lapsed = jobs.lapsed(session)
    for job in lapsed:
        with service.database.writing() as session:
            # Takes the row, unless a heartbeat has come in since it was read.
            if jobs.change(session, jobs.fence(job) & (Job.due < Now()), due=0):
                hand_back_crashed(session, job, service.settings)
    with service.database.reading() as session:
        waiting = jobs.waiting(session, service.settings.max_queued_jobs)
    if waiting:
        service.announce(waiting)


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
