"""Queries on the history. An entry is added in the transaction of the change that it records."""

from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from evenhand.logs import timestamp
from evenhand.store.models import Action, Alias, HistoryEntry, HistoryOrigin, Resource, could_exist


@dataclass(frozen=True)
class Author:
    """Who made a change, and what they said of it."""

    key_fingerprint: str | None
    note: str | None = None


def record_stored(
    session: Session,
    resource: Resource,
    checksum: str,
    author: Author,
    exported_id: str | None = None,
) -> None:
    """`exported_id` is the id in an import's export, if that is not the import's."""
    action: Action = "imported" if resource.summary.get("imported") else "created"
    _add(
        session,
        author,
        at=resource.created_at,
        action=action,
        resource_id=resource.id,
        checksum=checksum,
        previous_id=exported_id,
    )


def record_deleted(session: Session, resource_id: str, author: Author) -> None:
    checksum = _checksum_of(session, resource_id)
    _add(
        session,
        author,
        at=timestamp(),
        action="deleted",
        resource_id=resource_id,
        checksum=checksum,
    )


def record_move(session: Session, alias: Alias, author: Author) -> None:
    """Also dates the move. The alias's row must be locked, or have just been inserted."""
    alias.updated_at = _next_time(session, alias.name)
    _add_for_alias(
        session, author, alias, alias.updated_at, "alias_moved", alias.previous_target_id
    )


def record_alias_deleted(session: Session, alias: Alias, author: Author) -> None:
    at = _next_time(session, alias.name)
    _add_for_alias(session, author, alias, at, "alias_deleted", alias.target_id)


def origin(session: Session) -> HistoryOrigin:
    return session.scalars(select(HistoryOrigin)).one()


def last_change(session: Session, name: str, until: str | None = None) -> HistoryEntry | None:
    """The alias's latest entry, or its latest at or before `until`."""
    if not could_exist(name):
        return None
    query = select(HistoryEntry).where(HistoryEntry.alias == name)
    if until is not None:
        query = query.where(HistoryEntry.at <= until)
    return session.scalar(
        query.order_by(HistoryEntry.at.desc(), HistoryEntry.serial.desc()).limit(1)
    )


def has_entries(session: Session, resource_id: str) -> bool:
    return _checksum_of(session, resource_id) is not None


def ids_meant_by(session: Session, resource_id: str) -> list[str]:
    """An export stamps the id that it was first stored under, perhaps by another service. Here
    such an id stands for the imports of that export."""
    if not could_exist(resource_id):
        return []
    if has_entries(session, resource_id):
        return [resource_id]
    imports = select(HistoryEntry.resource_id).where(HistoryEntry.previous_id == resource_id)
    return list(session.scalars(imports))


def alias_that_pointed_at(session: Session, resource_id: str) -> str | None:
    """Of what no alias points at now. Each alias then left it, by a move or by being deleted."""
    query = select(HistoryEntry.alias).where(
        HistoryEntry.previous_id == resource_id, HistoryEntry.alias.is_not(None)
    )
    return session.scalar(query.limit(1))


def _next_time(session: Session, name: str) -> str:
    """An alias's times never go back, even if this host's clock is behind another's."""
    last = last_change(session, name)
    return max(timestamp(), last.at) if last else timestamp()


def _checksum_of(session: Session, resource_id: str) -> str | None:
    query = select(HistoryEntry.checksum).where(HistoryEntry.resource_id == resource_id)
    return session.scalar(query.limit(1))


def _add_for_alias(
    session: Session, author: Author, alias: Alias, at: str, action: Action, previous_id: str | None
) -> None:
    _add(
        session,
        author,
        at=at,
        action=action,
        resource_id=alias.target_id,
        checksum=_checksum_of(session, alias.target_id),
        alias=alias.name,
        previous_id=previous_id,
        alias_version=alias.id,
        alias_created_at=alias.created_at,
    )


def _add(session: Session, author: Author, **columns: str | None) -> None:
    session.add(HistoryEntry(key_fingerprint=author.key_fingerprint, note=author.note, **columns))
