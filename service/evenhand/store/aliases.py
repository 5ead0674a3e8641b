"""Queries on aliases."""

from collections.abc import Collection, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from evenhand.core.errors import NotFoundError, quoted, suggestion
from evenhand.store.models import Alias, could_exist, id_prefix


def find(session: Session, name: str, *, lock: bool = False) -> Alias | None:
    query = select(Alias).where(Alias.name == name)
    return session.scalar(query.with_for_update() if lock else query) if could_exist(name) else None


def get(session: Session, name: str, *, lock: bool = False) -> Alias:
    alias = find(session, name, lock=lock)
    if alias is None:
        known = session.scalars(select(Alias.name).limit(1000))
        raise NotFoundError(f"There is no alias {quoted(name)}. {suggestion(name, known)}")
    return alias


def resolve(session: Session, kind: str, reference: str) -> str:
    """The id that `@name` points at. Anything else is an id already."""
    if reference.startswith("@"):
        target = get(session, reference[1:]).target_id
        if (found := kind_of(target)) != kind:
            raise NotFoundError(f"The alias {reference} points at a {found}, not a {kind}.")
        return target
    if not reference.startswith(id_prefix(kind)) and find(session, reference):
        raise NotFoundError(
            f"There is no {kind} {quoted(reference)}. Did you mean the alias @{reference}?"
        )
    if reference.startswith(id_prefix(other := kind_of(reference))) and other != kind:
        raise NotFoundError(f"{quoted(reference)} is the id of a {other}, not of a {kind}.")
    return reference


def kind_of(target_id: str) -> str:
    return "policy" if target_id.startswith(id_prefix("policy")) else "map"


def targets(session: Session, names: Collection[str]) -> dict[str, str]:
    found = session.scalars(select(Alias).where(Alias.name.in_(names)))
    return {alias.name: alias.target_id for alias in found}


def pointing_at(session: Session, target_id: str) -> Sequence[str]:
    return session.scalars(select(Alias.name).where(Alias.target_id == target_id)).all()
