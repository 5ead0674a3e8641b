"""Names that point at maps and policies, so that one can be swapped behind its clients."""

from sqlalchemy.exc import IntegrityError

from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.core.errors import ConflictError, PreconditionError
from evenhand.logs import timestamp
from evenhand.store import aliases, resources
from evenhand.store.models import Alias, new_id
from evenhand.store.paging import page


def point(
    service: Service,
    name: str,
    kind: str,
    reference: str,
    if_match: str | None = None,
    if_none_match: str | None = None,
) -> View:
    with service.database.reading() as session:
        _check(aliases.find(session, name), if_match, if_none_match)
        target = aliases.resolve(session, kind, reference)
    # A large map takes seconds to load, and the alias's callers should not wait for that.
    service.registry.prepare_move(name, kind, target).result()
    for _ in range(3):
        try:
            with service.database.writing() as session:
                resources.get(session, kind, target)
                alias = aliases.find(session, name, lock=True)
                _check(alias, if_match, if_none_match)
                if alias is None:
                    alias = Alias(name=name, target_id=target, created_at=timestamp())
                    session.add(alias)
                elif (own := aliases.kind_of(alias.target_id)) != kind:
                    raise ConflictError(
                        f"The alias @{name} points at a {own}, and its callers could not use a "
                        f"{kind}. Choose another name, or delete the alias first."
                    )
                elif alias.target_id == target:
                    return view(alias)
                else:
                    alias.previous_target_id, alias.target_id = alias.target_id, target
                alias.id, alias.updated_at = new_id("version"), timestamp()
        except IntegrityError:
            continue  # it was created, or its target deleted, in the same instant: look again
        service.registry.move_alias(name, target)
        return view(alias)
    raise ConflictError("The alias is being changed by someone else. Try again.")


def show(service: Service, name: str) -> View:
    with service.database.reading() as session:
        return view(aliases.get(session, name))


def listing(service: Service, limit: int, cursor: str | None) -> View:
    with service.database.reading() as session:
        rows, next_cursor = page(session, Alias, limit, cursor)
        return {"items": [view(row) for row in rows], "next_cursor": next_cursor}


def delete(service: Service, name: str, if_match: str | None) -> None:
    with service.database.writing() as session:
        alias = aliases.get(session, name, lock=True)
        _check(alias, if_match, None)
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
    }


def _check(alias: Alias | None, if_match: str | None, if_none_match: str | None) -> None:
    def matches(header: str) -> bool:
        tags = {tag.strip().removeprefix("W/").strip('"') for tag in header.split(",")}
        return alias is not None and bool(tags & {"*", alias.id, alias.target_id})

    if (if_match is not None and not matches(if_match)) or matches(if_none_match or ""):
        now = f"now points at {alias.target_id}" if alias else "does not exist"
        raise PreconditionError(f"The alias is not as you expected: it {now}. Read it again.")
