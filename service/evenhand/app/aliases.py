"""Names that point at maps and policies, so that one can be swapped behind its clients."""

from dataclasses import dataclass

from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from evenhand.app import callers
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.core.errors import ConflictError, NotFoundError, PreconditionError
from evenhand.logs import timestamp
from evenhand.store import aliases, history, resources
from evenhand.store.models import Alias, new_id
from evenhand.store.paging import page

_TRIES = 3
_CONTENDED = "The alias is being changed by someone else. Read it, and try again."


@dataclass(frozen=True)
class Preconditions:
    """The request's headers of the same names."""

    if_match: str | None = None
    if_none_match: str | None = None

    def check(self, alias: Alias | None) -> None:
        is_other = self.if_match is not None and not _matches(alias, self.if_match)
        if is_other or _matches(alias, self.if_none_match or ""):
            now = f"now points at {alias.target_id}" if alias else "does not exist"
            raise PreconditionError(f"The alias is not as you expected: it {now}. Read it again.")


def point(
    service: Service, name: str, kind: str, reference: str, note: str | None, only: Preconditions
) -> View:
    with service.database.reading() as session:
        only.check(aliases.find(session, name))
        target = aliases.resolve(session, kind, reference)
    # A large map takes seconds to load, and the alias's callers should not wait for that.
    service.registry.prepare_move(name, kind, target).result()
    for _ in range(_TRIES):
        try:
            with service.database.writing() as session:
                resources.get(session, kind, target)
                alias = aliases.find(session, name, lock=True)
                only.check(alias)
                if alias is not None and alias.target_id == target:
                    return view(alias)
                alias = _moved(session, alias, target) if alias else _added(session, name, target)
                history.record_move(session, alias, callers.author(session, note))
        except IntegrityError:
            continue  # it was created, or its target deleted, in the same instant: look again
        service.registry.move_alias(name, target)
        return view(alias)
    raise ConflictError(_CONTENDED)


def roll_back(service: Service, name: str, note: str | None, only: Preconditions) -> View:
    with service.database.reading() as session:
        alias = aliases.get(session, name)
    only.check(alias)
    previous = alias.previous_target_id
    if previous is None:
        raise ConflictError(f"@{name} has never been moved, so it has no previous target.")
    kind = aliases.kind_of(previous)
    try:
        # Only from this version, or it would undo a move that the caller has never seen.
        return point(service, name, kind, previous, note, Preconditions(if_match=alias.id))
    except NotFoundError:
        raise ConflictError(
            f"@{name} pointed at {previous} before, but that {kind} has been deleted. Import its "
            "export, and point the alias at the copy."
        ) from None
    except PreconditionError:
        if only.if_match is not None:
            raise
        raise ConflictError(_CONTENDED) from None


def show(service: Service, name: str) -> View:
    with service.database.reading() as session:
        return view(aliases.get(session, name))


def listing(service: Service, limit: int, cursor: str | None) -> View:
    with service.database.reading() as session:
        rows, next_cursor = page(session, Alias, limit, cursor)
        return {"items": [view(row) for row in rows], "next_cursor": next_cursor}


def delete(service: Service, name: str, only: Preconditions) -> None:
    with service.database.writing() as session:
        alias = aliases.get(session, name, lock=True)
        only.check(alias)
        history.record_alias_deleted(session, alias, callers.author(session))
        session.delete(alias)
    service.registry.forget_alias(name)


def view(alias: Alias) -> View:
    kind = aliases.kind_of(alias.target_id)
    return {
        "name": alias.name,
        **dict.fromkeys(("map_id", "previous_map_id", "policy_id", "previous_policy_id")),
        f"{kind}_id": alias.target_id,
        f"previous_{kind}_id": alias.previous_target_id,
        "created_at": alias.created_at,
        "updated_at": alias.updated_at,
        "etag": f'"{alias.id}"',
        "warnings": [],
    }


def _added(session: Session, name: str, target: str) -> Alias:
    now = timestamp()
    alias = Alias(id=new_id("version"), name=name, target_id=target, created_at=now, updated_at=now)
    session.add(alias)
    session.flush()  # takes the name, so that the move is dated after any rival's
    return alias


def _moved(session: Session, alias: Alias, target: str) -> Alias:
    old_kind = aliases.kind_of(alias.target_id)
    new_kind = aliases.kind_of(target)
    if old_kind != new_kind:
        raise ConflictError(
            f"The alias @{alias.name} points at a {old_kind}, and its callers could not use a "
            f"{new_kind}. Choose another name, or delete the alias first."
        )
    alias.previous_target_id = alias.target_id
    alias.target_id = target
    alias.id = new_id("version")
    session.flush()  # locks the target against a delete
    return alias


def _matches(alias: Alias | None, header: str) -> bool:
    tags = {tag.strip().removeprefix("W/").strip('"') for tag in header.split(",")}
    return alias is not None and bool(tags & {"*", alias.id, alias.target_id})
