"""Queries on jobs. Each change of state is one guarded UPDATE, so that a race has one winner."""

from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import ColumnElement, delete, exists, func, select, update
from sqlalchemy.orm import Session, aliased

from evenhand.core.errors import NotFoundError, quoted
from evenhand.logs import timestamp
from evenhand.store.models import Hold, Job, Now, could_exist, new_id

UNFINISHED = ("queued", "running")
STATES = (*UNFINISHED, "succeeded", "failed", "cancelled")


def add(
    session: Session, kind: str, content_key: str, holds: Collection[str], **fields: Any
) -> Job:
    job = Job(
        id=new_id("job"), created_at=timestamp(), kind=kind, content_key=content_key, **fields
    )
    session.add(job)
    session.flush()
    session.add_all(Hold(job_id=job.id, resource_id=held) for held in set(holds))
    return job


def get(session: Session, job_id: str) -> Job:
    job = session.scalar(select(Job).where(Job.id == job_id)) if could_exist(job_id) else None
    if job is None:
        raise NotFoundError(f"There is no job {quoted(job_id)}. Check the id.")
    return job


def count_queued(session: Session) -> int:
    return session.scalar(select(func.count()).where(Job.state == "queued")) or 0


def count_by_state(session: Session) -> dict[str, int]:
    counts = session.execute(select(Job.state, func.count()).group_by(Job.state)).all()
    return dict.fromkeys(STATES, 0) | {row[0]: row[1] for row in counts}


def holders(session: Session, resource_id: str) -> Sequence[str]:
    return session.scalars(select(Hold.job_id).where(Hold.resource_id == resource_id)).all()


def claimable() -> ColumnElement[bool]:
    """Queued, and not waiting for an equal job that is being solved."""
    twin = aliased(Job)
    solving = exists().where(twin.content_key == Job.content_key, twin.state == "running")
    return (Job.state == "queued") & ~solving


def waiting(session: Session, most: int) -> Sequence[str]:
    """The ids of the jobs that could be claimed now, oldest first."""
    return session.scalars(select(Job.id).where(claimable()).order_by(Job.serial).limit(most)).all()


def claim(session: Session, job_id: str, lease: float) -> Job | None:
    return session.scalar(
        update(Job)
        .where(Job.id == job_id, claimable())
        .values(state="running", attempt=Job.attempt + 1, due=Now() + lease, progress=None)
        .returning(Job),
        execution_options={"synchronize_session": False},
    )


def fence(job: Job) -> ColumnElement[bool]:
    """True while this attempt still owns the job."""
    return (Job.id == job.id) & (Job.state == "running") & (Job.attempt == job.attempt)


def change(session: Session, where: ColumnElement[bool], **values: Any) -> Sequence[str]:
    statement = update(Job).where(where).values(**values).returning(Job.id)
    return session.scalars(statement, execution_options={"synchronize_session": False}).all()


def finish(session: Session, where: ColumnElement[bool], state: str, **values: Any) -> bool:
    unfinished = where & Job.state.in_(UNFINISHED)
    ended = change(session, unfinished, state=state, finished_at=timestamp(), task=None, **values)
    if ended:
        session.execute(delete(Hold).where(Hold.job_id.in_(ended)))
    return bool(ended)


def lapsed(session: Session) -> Sequence[Job]:
    return session.scalars(select(Job).where(Job.state == "running", Job.due < Now())).all()


def forget_finished(session: Session, before: str, most: int) -> int:
    """Delete up to `most` jobs that ended before this timestamp, and say how many."""
    old = select(Job.serial).where(Job.finished_at < before).order_by(Job.serial).limit(most)
    statement = delete(Job).where(Job.serial.in_(old)).returning(Job.serial)
    return len(session.scalars(statement, execution_options={"synchronize_session": False}).all())
