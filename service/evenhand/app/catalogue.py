"""Storing, showing, listing and deleting what is immutable, alike for every kind."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from evenhand.app import callers
from evenhand.app.service import Service
from evenhand.core.cancellation import checkpoint
from evenhand.core.errors import ConflictError
from evenhand.core.notices import restored
from evenhand.serving.formats import FITTED_KINDS
from evenhand.store import aliases, history, jobs, resources
from evenhand.store.models import Resource, id_prefix, new_id
from evenhand.store.paging import page

View = dict[str, Any]


def view(resource: Resource) -> View:
    warnings = restored(resource.summary["warnings"])
    stored: View = resource.summary | {"warnings": warnings}
    if resource.kind == "policy":
        # A report from release 0.2 lacks these.
        stored["report"] = {"counted": None, "frontier_left_out": []} | stored["report"]
    return {"id": resource.id, "created_at": resource.created_at, **stored}


def store(service: Service, kind: str, summary: View, content: bytes) -> View:
    """For a population or a batch, which have no history."""
    checkpoint()  # nobody would learn its id
    with service.database.writing() as session:
        return view(resources.add(session, kind, summary, content))


@dataclass(frozen=True)
class NewFitted:
    """A map or a policy that is ready to be stored."""

    kind: str
    summary: View
    content: bytes
    checksum: str
    first_id: str | None
    """The id that `content` holds: this one's own, unless it was imported."""
    content_key: str | None = None


def store_fitted(service: Service, new: NewFitted) -> View:
    """It may have taken minutes to make, so it waits out a restart of the database."""
    resource_id = _id_for(service, new)
    exported_id = None if new.first_id == resource_id else new.first_id
    note = exported_id and f"Exported as {exported_id}."

    def write(session: Session) -> View:
        checkpoint()  # nobody would learn its id
        if resources.existing(session, [resource_id]):
            return view(resources.get(session, new.kind, resource_id))
        author = callers.author(session, note)
        resource = resources.add(
            session, new.kind, new.summary, new.content, new.content_key, resource_id
        )
        history.record_stored(session, resource, new.checksum, author, exported_id)
        return view(resource)

    def keeps_waiting() -> bool:
        checkpoint()
        return not service.is_closing

    return service.database.write_after_outage(write, keeps_waiting)


def _id_for(service: Service, new: NewFitted) -> str:
    if new.first_id is None:
        return new_id(new.kind)
    if not new.summary.get("imported"):
        return new.first_id
    if service.is_private and new.first_id.startswith(id_prefix(new.kind)):
        # An id of its own would mean nothing in a stamp or a report, once this service has gone.
        with service.database.reading() as session:
            if not history.has_entries(session, new.first_id):
                return new.first_id
    return new_id(new.kind)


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
            # Locked, so that no alias can come and go between these checks and the delete.
            resource = _get(session, kind, resource_id, lock=True)
            if names := aliases.pointing_at(session, resource.id):
                raise ConflictError(
                    f"The alias @{names[0]} points at this {kind}. Move or delete the alias first."
                )
            if holders := jobs.holders(session, resource.id):
                raise ConflictError(
                    f"The unfinished job {holders[0]} needs this {kind}. Wait for it, or cancel it."
                )
            if service.settings.keep_deployed:
                _refuse_if_once_deployed(session, resource)
            resources.remove(session, resource.id)
            if kind in FITTED_KINDS:
                history.record_deleted(session, resource.id, callers.author(session))
    except IntegrityError:
        raise ConflictError(f"This {kind} has just come into use. Try again later.") from None
    service.registry.forget(resource.id)
    if resource.content_key:
        service.queue.cache.forget_result(resource.content_key)


def _refuse_if_once_deployed(session: Session, resource: Resource) -> None:
    if name := history.alias_that_pointed_at(session, resource.id):
        raise ConflictError(
            f"The alias @{name} once pointed at this {resource.kind}, and this service keeps "
            "whatever was deployed (EVENHAND_KEEP_DEPLOYED)."
        )


def _get(session: Session, kind: str, reference: str, *, lock: bool = False) -> Resource:
    resource_id = aliases.resolve(session, kind, reference) if kind in FITTED_KINDS else reference
    return resources.get(session, kind, resource_id, lock=lock)
