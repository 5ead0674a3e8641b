"""Queries on populations, batches and results."""

import sqlite3
from collections.abc import Collection
from typing import Any

from sqlalchemy import LargeBinary, delete, func, select, update
from sqlalchemy.orm import Session

from evenhand.core.errors import NotFoundError, quoted
from evenhand.core.limits import MOST_STORED_BYTES, limit_stored_bytes
from evenhand.logs import timestamp
from evenhand.store.buffers import note_transfer
from evenhand.store.models import Resource, could_exist, new_id
from evenhand.store.silence import SILENCE_SECONDS, allowing_silence

_SLOWEST_BYTES_PER_SECOND = 4_000_000
_LONGEST_SECONDS = MOST_STORED_BYTES / _SLOWEST_BYTES_PER_SECOND


def add(
    session: Session,
    kind: str,
    summary: dict[str, Any],
    content: bytes,
    content_key: str | None = None,
    resource_id: str | None = None,
) -> Resource:
    """`resource_id` is a new id that `content` already holds."""
    resource = Resource(
        id=resource_id or new_id(kind),
        created_at=timestamp(),
        kind=kind,
        summary=summary,
        content=content,
        content_key=content_key,
    )
    limit_stored_bytes(len(content))
    session.add(resource)
    with allowing_silence(SILENCE_SECONDS + len(content) / _SLOWEST_BYTES_PER_SECOND):
        session.flush()
    note_transfer(session, len(content))
    return resource


def get(session: Session, kind: str, resource_id: str, *, lock: bool = False) -> Resource:
    query = select(Resource).where(Resource.id == resource_id, Resource.kind == kind)
    if lock:
        query = query.with_for_update()
    resource = session.scalar(query) if could_exist(resource_id) else None
    if resource is None:
        raise _missing(kind, resource_id)
    return resource


def content(session: Session, kind: str, resource_id: str, most: int | None = None) -> bytes:
    """With `most`, only so many bytes from its start are read."""
    if not could_exist(resource_id):
        raise _missing(kind, resource_id)
    where = (Resource.id == resource_id) & (Resource.kind == kind)
    driver = session.connection().connection.driver_connection
    if isinstance(driver, sqlite3.Connection):
        return _sqlite_content(driver, kind, resource_id, most)
    part = func.substr(Resource.content, 1, most, type_=LargeBinary) if most else Resource.content
    with allowing_silence(SILENCE_SECONDS if most else _LONGEST_SECONDS):
        found: bytes | None = session.scalar(
            select(part).where(where), execution_options={"binary": True}
        )
    if found is None:
        raise _missing(kind, resource_id)
    note_transfer(session, len(found))
    return found


def _sqlite_content(
    driver: sqlite3.Connection, kind: str, resource_id: str, most: int | None
) -> bytes:
    """A SELECT would load all of it for `substr`, and copy it with every other thread stopped."""
    driver.execute("BEGIN")  # so that the row's number cannot pass to another row meanwhile
    try:
        query = "SELECT serial FROM resources WHERE id = ? AND kind = ?"
        if (row := driver.execute(query, (resource_id, kind)).fetchone()) is None:
            raise _missing(kind, resource_id)
        with driver.blobopen("resources", "content", row[0], readonly=True) as blob:
            return blob.read(most or -1)
    finally:
        driver.execute("ROLLBACK")


def _missing(kind: str, resource_id: str) -> NotFoundError:
    return NotFoundError(
        f"There is no {kind} {quoted(resource_id)}. Check the id; it may have been deleted."
    )


def with_content_key(
    session: Session, content_key: str, hint: str | None = None
) -> Resource | None:
    """`hint` is the id that the cache remembers, which may since have been deleted."""
    if hint and could_exist(hint):
        hinted = session.scalar(select(Resource).where(Resource.id == hint))
        if hinted and hinted.content_key == content_key:
            return hinted
    return session.scalar(select(Resource).where(Resource.content_key == content_key))


def existing(session: Session, resource_ids: Collection[str]) -> set[str]:
    return set(session.scalars(select(Resource.id).where(Resource.id.in_(resource_ids))))


def count_by_kind(session: Session) -> dict[str, int]:
    counts = session.execute(select(Resource.kind, func.count()).group_by(Resource.kind)).all()
    return dict.fromkeys(("population", "batch", "map", "policy"), 0) | {
        row[0]: row[1] for row in counts
    }


def remove(session: Session, resource_id: str) -> None:
    with allowing_silence(_LONGEST_SECONDS):
        session.execute(delete(Resource).where(Resource.id == resource_id))


def with_key_start(session: Session, start: str) -> Resource | None:
    """Keys are in hexadecimal, so this is a range of their index."""
    within = Resource.content_key.between(start.ljust(64, "0"), start.ljust(64, "f"))
    return session.scalar(select(Resource).where(within).limit(1))


def redescribe(session: Session, resource_id: str, summary: dict[str, Any]) -> None:
    session.execute(update(Resource).where(Resource.id == resource_id).values(summary=summary))
