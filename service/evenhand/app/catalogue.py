"""Storing, showing, listing and deleting what is immutable, alike for every kind."""

from typing import Any

from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from evenhand.app.service import Service
from evenhand.core.cancellation import checkpoint
from evenhand.core.errors import ConflictError
from evenhand.core.notices import restored
from evenhand.serving.formats import FITTED_KINDS
from evenhand.store import aliases, jobs, resources
from evenhand.store.models import Resource
from evenhand.store.paging import page

View = dict[str, Any]


def view(resource: Resource) -> View:
    warnings = restored(resource.summary["warnings"])
    stored: View = resource.summary | {"warnings": warnings}
    if resource.kind == "policy":
        # A report from release 0.2 lacks these.
        stored["report"] = {"counted": None, "frontier_left_out": []} | stored["report"]
    return {"id": resource.id, "created_at": resource.created_at, **stored}


def store(
    service: Service, kind: str, summary: View, content: bytes, resource_id: str | None = None
) -> View:
    checkpoint()  # nobody would learn its id
    with service.database.writing() as session:
        return view(resources.add(session, kind, summary, content, resource_id=resource_id))


def show(service: Service, kind: str, resource_id: str) -> View:
    with service.database.reading() as session:
        return view(_get(session, kind, resource_id))


def content_of(service: Service, kind: str, resource_id: str, most: int | None = None) -> bytes:
    with service.database.reading() as session:
        return resources.content(session, kind, resource_id, most)


def listing(service: Service, kind: str, limit: int, cursor: str | None) -> View:
    with service.database.reading() as session:
        rows, next_cursor = page(session, Resource, limit, cursor, Resource.kind == kind)
        return {"items": [view(row) for row in rows], "next_cursor": next_cursor}


def delete(service: Service, kind: str, resource_id: str) -> None:
    try:
        with service.database.writing() as session:
            resource = _get(session, kind, resource_id)
            if names := aliases.pointing_at(session, resource.id):
                raise ConflictError(
                    f"The alias @{names[0]} points at this {kind}. Move or delete the alias first."
                )
            if holders := jobs.holders(session, resource.id):
                raise ConflictError(
                    f"The unfinished job {holders[0]} needs this {kind}. Wait for it, or cancel it."
                )
            resources.remove(session, resource.id)
    except IntegrityError:
        raise ConflictError(f"This {kind} has just come into use. Try again later.") from None
    service.registry.forget(resource.id)
    if resource.content_key:
        service.queue.cache.forget_result(resource.content_key)


def _get(session: Session, kind: str, reference: str) -> Resource:
    resource_id = aliases.resolve(session, kind, reference) if kind in FITTED_KINDS else reference
    return resources.get(session, kind, resource_id)
