from typing import Annotated, Any, Self

from fastapi import Header, Path, Query, Response
from pydantic import Field, model_validator

from evenhand.api.contract import examples, replies
from evenhand.api.reading.json_bodies import Json
from evenhand.api.routes.routing import Cursor, PageSize, TheService, new_router
from evenhand.app import aliases, history
from evenhand.app.aliases import Preconditions
from evenhand.core.schema import ALIAS_PATTERN, LONGEST_NOTE, Name, Strict

router = new_router("aliases")

NewName = Annotated[str, Path(pattern=ALIAS_PATTERN, examples=["live"])]
IfMatch = Annotated[
    str | None,
    Header(description="Act only if the alias still has this ETag, or points at this id."),
]
IfNoneMatch = Annotated[str | None, Header(description="`*`: act only if there is no such alias.")]
When = Annotated[
    str | None,
    Query(description="Where it pointed at this time, such as `2026-03-01T09:30:00Z`."),
]


class MoveRequest(Strict):
    # Postgres cannot store NUL.
    note: Annotated[str, Field(max_length=LONGEST_NOTE, pattern=r"^[^\x00]*$")] | None = None
    """Why it is moved. The history keeps this for good, so leave personal data out."""


class AliasRequest(MoveRequest):
    map_id: Name | None = None
    """A map's id, or another `@alias`, which is followed once, now."""
    policy_id: Name | None = None
    """In place of `map_id`: a policy."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.map_id is None) == (self.policy_id is None):
            raise ValueError("give either `map_id` or `policy_id`")
        return self


_NO_NOTE = MoveRequest()


@router.put("/aliases/{name}", response_model=replies.Alias)
def put_alias(
    name: NewName,
    body: Annotated[AliasRequest, examples.example({"map_id": "MAP_ID"})],
    service: TheService,
    if_match: IfMatch = None,
    if_none_match: IfNoneMatch = None,
) -> Response:
    """Point a name at a map or a policy; `@name` then serves wherever its id does.

    Every process follows within a second.
    """
    kind, target = ("map", body.map_id) if body.map_id else ("policy", str(body.policy_id))
    only = Preconditions(if_match, if_none_match)
    return _tagged(aliases.point(service, name, kind, target, body.note, only))


@router.post("/aliases/{name}/rollback", response_model=replies.Alias)
def roll_back_alias(
    name: str,
    service: TheService,
    body: Annotated[MoveRequest, examples.example({"note": "Approvals fell."})] = _NO_NOTE,
    if_match: IfMatch = None,
) -> Response:
    """Move an alias to its previous target. Doing this twice returns it to where it was."""
    return _tagged(aliases.roll_back(service, name, body.note, Preconditions(if_match)))


@router.get("/aliases", response_model=replies.Page[replies.Alias])
def list_aliases(service: TheService, limit: PageSize = 50, cursor: Cursor = None) -> Response:
    """The aliases, newest first."""
    return Json(aliases.listing(service, limit, cursor))


@router.get("/aliases/{name}", response_model=replies.Alias)
def get_alias(name: str, service: TheService, at: When = None) -> Response:
    """Where an alias points, or pointed, and its ETag."""
    if at is None:
        return _tagged(aliases.show(service, name))
    return _tagged(history.alias_at(service, name, at))


@router.delete("/aliases/{name}", status_code=204, response_class=Response)
def delete_alias(name: str, service: TheService, if_match: IfMatch = None) -> None:
    """What it points at stays."""
    aliases.delete(service, name, Preconditions(if_match))


def _tagged(alias: dict[str, Any]) -> Response:
    return Json(alias, headers={"ETag": alias["etag"]})
