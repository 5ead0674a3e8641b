"""Running one job: claim it, hold its lease while the child solves, and record how it ended."""

import gc
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from evenhand.core.errors import EvenhandError, UnavailableError
from evenhand.core.memory import return_freed_memory
from evenhand.jobs.child import Child, ChildDiedError
from evenhand.jobs.parcel import Parcel
from evenhand.jobs.queue import JobQueue, hand_back_crashed, result_of
from evenhand.store import history, jobs, resources
from evenhand.store.models import Job, Now, new_id

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 0.5
_LOADING_SECONDS = 60


class _AbandonedError(Exception):
    """The job was cancelled or given to another runner, or this one is shutting down."""


class _TimeLimitError(EvenhandError):
    code = "time-limit"


class Runner:
    def __init__(self, queue: JobQueue, *, keeps_warm: bool = True) -> None:
        self._queue, self._keeps_warm = queue, keeps_warm
        self._child = Child("evenhand.jobs.tasks:run_task")
        self._progress: dict[str, Any] | None = None
        self._started_at = self._beat_at = 0.0
        self.stopping = self._met_outage = False

    def run_waiting(self) -> None:
        """Run queued jobs, oldest first, until there is none."""
        while self.run_next():
            pass

    def run_next(self) -> bool:
        if self._keeps_warm:
            self.warm_up()
        with self._queue.database.reading() as session:
            waiting = [] if self.stopping else jobs.waiting(session, 1)
        for job_id in waiting:
            self.run(job_id)
        return bool(waiting)

    def warm_up(self) -> None:
        """Have the solver loaded before a job needs it."""
        if not self.stopping:
            self._child.start()

    def run(self, job_id: str) -> None:
        if claimed := None if self.stopping else self._claim(job_id):
            self._met_outage = False
            try:
                self._run_claimed(*claimed)
            finally:
                if self._met_outage:
                    # The errors' tracebacks form cycles, which hold the result until a full pass.
                    gc.collect()
                return_freed_memory()

    def _run_claimed(self, job: Job, task: bytes) -> None:
        log.info("job started", extra={"job_id": job.id, "attempt": job.attempt})
        ending = self._solve(job, task)
        # A result may have taken an hour, so it waits out a database restart.
        self._queue.database.write_after_outage(ending, self._keeps_waiting)
        log.info("job left", extra={"job_id": job.id, "attempt": job.attempt})
        self.warm_up()

    def _keeps_waiting(self) -> bool:
        self._met_outage = True
        return not self.stopping

    def close(self) -> None:
        self._child.kill()

    def _claim(self, job_id: str) -> tuple[Job, bytes] | None:
        # The unique index refuses the claim if an equal job has started in the same instant.
        with suppress(IntegrityError), self._queue.database.writing() as session:
            job = jobs.claim(session, job_id, self._queue.settings.job_lease_seconds)
            if job is None or job.task is None:
                return None
            if earlier := resources.with_content_key(session, job.content_key):
                result = result_of(earlier)
                jobs.finish(session, jobs.fence(job), "succeeded", cached=True, result=result)
                return None
            return job, job.task
        return None

    def _solve(self, job: Job, task: bytes) -> Callable[[Session], object]:
        """Solve, and return the write that records the ending."""
        self._progress = None
        self._started_at = self._beat_at = time.monotonic()
        result_id = new_id(job.kind)
        try:
            outcome = self._child.run(
                Parcel(job.kind, task, result_id), lambda progress: self._watch(job, progress)
            )
        except _AbandonedError:
            return lambda session: _hand_back(session, job)
        except ChildDiedError as error:
            return self._after_death(job, was_terminated=error.was_terminated)
        except EvenhandError as error:
            failure = {"code": error.code, "detail": error.detail}
        except MemoryError:
            detail = "The worker ran out of memory. Use fewer cells, or a larger worker."
            failure = {"code": "out-of-memory", "detail": detail}
        except Exception as error:
            # A job sees counts and no records, so the message is safe to log.
            log.exception("job failed: %s", error, extra={"job_id": job.id})
            detail = f"A fault in Evenhand stopped the job. The worker's log has it under {job.id}."
            failure = {"code": "internal-error", "detail": detail}
        else:
            return lambda session: self._succeed(session, job, result_id, outcome)
        return lambda session: jobs.finish(
            session, jobs.fence(job), "failed", error=failure, progress=self._progress
        )

    def _after_death(self, job: Job, *, was_terminated: bool) -> Callable[[Session], object]:
        settings = self._queue.settings
        # A service manager signals the child too, which is not the job's fault. But a job that is
        # stopped every time must end.
        is_excused = was_terminated and job.attempt <= settings.max_attempts
        if self.stopping or is_excused:
            return lambda session: _hand_back(session, job)
        return lambda session: hand_back_crashed(
            session, job, settings, was_terminated=was_terminated
        )

    def _watch(self, job: Job, progress: dict[str, Any] | None) -> None:
        settings, now = self._queue.settings, time.monotonic()
        if progress is not None and self._progress is None:
            self._started_at = now
        if progress is not None and progress != self._progress:
            self._queue.cache.publish_progress(job.id, job.attempt, progress)
        self._progress = progress
        # Until the child speaks it is still loading, which is not the job's fault.
        allowed = settings.job_timeout_seconds + (_LOADING_SECONDS if progress is None else 0)
        if self.stopping:
            raise _AbandonedError
        if now - self._started_at > allowed:
            raise _TimeLimitError(
                f"The job passed its time limit of {settings.job_timeout_seconds:g} s "
                "(EVENHAND_JOB_TIMEOUT_SECONDS). Use fewer cells, or a larger `epsilon`."
            )
        if now - self._beat_at >= _HEARTBEAT_SECONDS:
            due = Now() + settings.job_lease_seconds
            # With the database down the solve goes on: the fence decides later whether it counts.
            try:
                with self._queue.database.writing() as session:
                    if not jobs.change(session, jobs.fence(job), due=due, progress=progress):
                        raise _AbandonedError
            except UnavailableError:
                self._met_outage = True
            self._beat_at = time.monotonic()

    def _succeed(
        self,
        session: Session,
        job: Job,
        result_id: str,
        outcome: tuple[dict[str, Any], bytes, str | None],
    ) -> None:
        if not jobs.change(session, jobs.fence(job), progress=self._progress):
            return
        summary, content, checksum = outcome
        resource = resources.add(session, job.kind, summary, content, job.content_key, result_id)
        if checksum is not None:
            history.record_stored(session, resource, checksum, history.Author(job.key_fingerprint))
        result = result_of(resource)
        jobs.finish(session, jobs.fence(job), "succeeded", result=result)
        twins = Job.content_key == job.content_key
        jobs.finish(session, twins, "succeeded", cached=True, result=result)
        self._queue.cache.remember_result(job.content_key, resource.id)


def _hand_back(session: Session, job: Job) -> None:
    """At no cost in attempts."""
    jobs.change(session, jobs.fence(job), state="queued")
