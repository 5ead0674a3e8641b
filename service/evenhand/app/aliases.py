"""Names that point at maps, so that a map can be swapped without touching its clients."""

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
    reference: str,
    if_match: str | None = None,
    if_none_match: str | None = None,
) -> View:
    for _ in range(3):
        try:
            with service.database.writing() as session:
                map_id = resources.get(session, "map", aliases.resolve(session, reference)).id
                alias = aliases.find(session, name, lock=True)
                _check(alias, if_match, if_none_match)
                if alias is None:
                    alias = Alias(name=name, map_id=map_id, created_at=timestamp())
                    session.add(alias)
                elif alias.map_id == map_id:
                    return view(alias)
                else:
                    alias.previous_map_id, alias.map_id = alias.map_id, map_id
                alias.id, alias.updated_at = new_id("version"), timestamp()
        except IntegrityError:
            continue  # it was created, or its map deleted, in the same instant: look again
        service.registry.forget_alias(name)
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
    return {
        "name": alias.name,
        "map_id": alias.map_id,
        "previous_map_id": alias.previous_map_id,
        "created_at": alias.created_at,
        "updated_at": alias.updated_at,
        "etag": f'"{alias.id}"',
    }


def _check(alias: Alias | None, if_match: str | None, if_none_match: str | None) -> None:
    def matches(header: str) -> bool:
        tags = {tag.strip().removeprefix("W/").strip('"') for tag in header.split(",")}
        return alias is not None and bool(tags & {"*", alias.id, alias.map_id})

    if (if_match is not None and not matches(if_match)) or matches(if_none_match or ""):
        now = f"now points at {alias.map_id}" if alias else "does not exist"
        raise PreconditionError(f"The alias is not as you expected: it {now}. Read it again.")
