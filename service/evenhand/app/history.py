"""Reading the history: its entries, and where an alias pointed at some time."""

from sqlalchemy import ColumnElement, false

from evenhand.app import aliases, callers
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.core.errors import InvalidInputError, NotFoundError, quoted
from evenhand.core.moments import Span, read_span
from evenhand.core.notices import Notice, notice
from evenhand.logs import timestamp
from evenhand.store import history
from evenhand.store.models import Alias, HistoryEntry, could_exist
from evenhand.store.paging import page

_AT = "/query/at"


def listing(
    service: Service, limit: int, cursor: str | None, alias: str | None, resource_id: str | None
) -> View:
    if resource_id and resource_id.startswith("@"):
        raise InvalidInputError(
            "`resource_id` takes an id. For an alias's entries, use `alias`.", "/query/resource_id"
        )
    where: list[ColumnElement[bool]] = []
    if alias is not None:
        name = alias.removeprefix("@")
        where.append(HistoryEntry.alias == name if could_exist(name) else false())
    with service.database.reading() as session:
        if resource_id is not None:
            where.append(HistoryEntry.resource_id.in_(history.ids_meant_by(session, resource_id)))
        entries, next_cursor = page(session, HistoryEntry, limit, cursor, *where)
        return {
            "items": list(map(_view, entries)),
            "next_cursor": next_cursor,
            "started_at": history.origin(session).started_at,
            "your_key": callers.author(session).key_fingerprint,
        }


def alias_at(service: Service, name: str, when: str) -> View:
    """The alias, as `aliases.show` would have given it then."""
    span = read_span(when, _AT)
    with service.database.reading() as session:
        started_at = history.origin(session).started_at
        entry = history.last_change(session, name, span.latest)
        is_known = entry is not None or history.last_change(session, name) is not None
    if entry is not None and entry.at > span.earliest:
        raise InvalidInputError(
            f"@{name} changed at {entry.at}, which may be before or after {quoted(when)}. Give a "
            "time of day with its zone, as in 2026-03-01T09:30:00Z.",
            _AT,
        )
    if entry is not None and entry.action == "alias_moved":
        alias = Alias(
            id=entry.alias_version,
            name=name,
            target_id=entry.resource_id,
            previous_target_id=entry.previous_id,
            created_at=entry.alias_created_at,
            updated_at=entry.at,
        )
        return aliases.view(alias) | {"warnings": _doubts(span, started_at)}
    if entry is not None:
        raise NotFoundError(f"@{name} did not exist then: it had been deleted at {entry.at}.")
    if span.earliest < started_at:
        raise NotFoundError(
            f"The history starts at {started_at}, and cannot say whether the alias {quoted(name)} "
            "existed at that earlier time, or where it pointed."
        )
    if is_known:
        raise NotFoundError(f"@{name} did not exist then: it was made later.")
    raise NotFoundError(f"The history, which starts at {started_at}, has no alias {quoted(name)}.")


def _doubts(span: Span, started_at: str) -> list[Notice]:
    if span.earliest < started_at:
        detail = (
            f"The history starts at {started_at}. For this earlier time, the answer comes from the "
            "alias's own date of its last move."
        )
    elif span.latest > timestamp():
        detail = "That time has not passed yet, so the alias may still be moved before it."
    else:
        return []
    return [notice("outside-history", detail)]


def _view(entry: HistoryEntry) -> View:
    return {
        "at": entry.at,
        "action": entry.action,
        "resource_id": entry.resource_id,
        "alias": entry.alias,
        "previous_id": entry.previous_id,
        "checksum": entry.checksum,
        "note": entry.note,
        "key": entry.key_fingerprint,
    }
