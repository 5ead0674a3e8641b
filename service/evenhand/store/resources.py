"""Queries on populations, batches and results."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session, undefer

from evenhand.core.errors import NotFoundError, quoted
from evenhand.logs import timestamp
from evenhand.store.models import Resource, could_exist, new_id


def add(
    session: Session,
    kind: str,
    summary: dict[str, Any],
    content: bytes,
    content_key: str | None = None,
) -> Resource:
    resource = Resource(
        id=new_id(kind),
        created_at=timestamp(),
        kind=kind,
        summary=summary,
        content=content,
        content_key=content_key,
    )
    session.add(resource)
    session.flush()
    return resource


def get(session: Session, kind: str, resource_id: str, *, content: bool = False) -> Resource:
    query = select(Resource).where(Resource.id == resource_id, Resource.kind == kind)
    if content:
        query = query.options(undefer(Resource.content))
    resource = session.scalar(query) if could_exist(resource_id) else None
    if resource is None:
        raise NotFoundError(
            f"There is no {kind} {quoted(resource_id)}. Check the id; it may have been deleted."
        )
    return resource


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
    session.execute(delete(Resource).where(Resource.id == resource_id))


def with_key_start(session: Session, start: str) -> Resource | None:
    """Keys are in hexadecimal, so this is a range of their index."""
    within = Resource.content_key.between(start.ljust(64, "0"), start.ljust(64, "f"))
    return session.scalar(select(Resource).where(within).limit(1))


def redescribe(session: Session, resource_id: str, summary: dict[str, Any]) -> None:
    session.execute(update(Resource).where(Resource.id == resource_id).values(summary=summary))
