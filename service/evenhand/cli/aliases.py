"""The commands for aliases and the history, and the `--alias` of the commands that fit."""

import re
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any, Self

import typer

from evenhand.cli import options as opt
from evenhand.cli.connecting import ServiceFlags, with_service_flags
from evenhand.cli.session import print_json, reporting
from evenhand.cli.showing import show_alias, show_history
from evenhand.client import ApiError, Client
from evenhand.core.errors import quoted
from evenhand.core.schema import ALIAS_PATTERN, LONGEST_NOTE

Json = dict[str, Any]
AliasName = Annotated[str, typer.Argument(metavar="ALIAS", help="The alias, with or without @.")]


@dataclass(frozen=True)
class PlannedMove:
    """An alias as it was when the command began. It is moved only if it is still so."""

    name: str
    etag: str | None
    """None if there was no such alias."""
    note: str | None

    @classmethod
    def of(cls, client: Client, name: str, note: str | None) -> Self:
        """What would fail is refused now, and not after a long fit."""
        if not re.fullmatch(ALIAS_PATTERN, name.removeprefix("@")):
            raise typer.BadParameter(
                f"{quoted(name)} cannot be an alias. Use up to 64 letters, digits, dots, dashes "
                "and underscores."
            )
        if len(note or "") > LONGEST_NOTE:
            raise typer.BadParameter(
                f"It is over {LONGEST_NOTE:,} characters.", param_hint="--note"
            )
        try:
            return cls(name, client.get_alias(name)["etag"], note)
        except ApiError as error:
            if error.status != 404:
                raise
        return cls(name, None, note)

    def to(self, client: Client, target: str) -> Json:
        try:
            return client.set_alias(
                self.name, target, note=self.note, if_match=self.etag, if_new=self.etag is None
            )
        except ApiError as error:
            advice = f"To deploy {target} all the same, run `evenhand alias {self.name} {target}`."
            if error.status == 412:
                detail = f"Someone else changed the alias meanwhile, so it was left alone. {advice}"
            else:
                detail = f"The alias was not moved to {target}. {error.detail}"
            raise ApiError(error.problem | {"detail": detail}) from None


def planned_move(client: Client, name: str | None, note: str | None) -> PlannedMove | None:
    if note is not None and not name:
        raise typer.BadParameter("It goes with --alias.", param_hint="--note")
    return PlannedMove.of(client, name, note) if name else None


@with_service_flags
def alias(
    name: AliasName,
    target: Annotated[
        str | None, typer.Argument(help="Move it to this map or policy.", show_default=False)
    ] = None,
    *,
    at: Annotated[
        str | None,
        typer.Option(help="Where it pointed then, as 2026-03-01T09:30:00Z.", metavar="TIME"),
    ] = None,
    note: opt.Note = None,
    as_json: opt.AsJson = False,
    service: ServiceFlags,
) -> None:
    """Show where an alias points or pointed, or move it."""
    if target is not None and at is not None:
        raise typer.BadParameter("It goes without TARGET.", param_hint="--at")
    if target is None and note is not None:
        raise typer.BadParameter("It goes with TARGET.", param_hint="--note")
    with reporting(as_json), service.client() as client:
        if target is None:
            found = client.get_alias(name, at=at)
        else:
            found = PlannedMove.of(client, name, note).to(client, target)
    (print_json if as_json else show_alias)(found)


@with_service_flags
def rollback(
    name: AliasName, *, note: opt.Note = None, as_json: opt.AsJson = False, service: ServiceFlags
) -> None:
    """Move an alias back to its previous map or policy."""
    with reporting(as_json), service.client() as client:
        found = client.roll_back(name, note=note)
    (print_json if as_json else show_alias)(found)


@with_service_flags
def history(
    *,
    alias: Annotated[str | None, typer.Option(help="Only this alias's entries.")] = None,
    resource_id: Annotated[
        str | None, typer.Option(help="Only the entries of this map or policy.")
    ] = None,
    limit: opt.Limit = 50,
    as_json: opt.AsJson = False,
    service: ServiceFlags,
) -> None:
    """List what was stored, deleted and deployed, newest first."""
    with reporting(as_json), service.client() as client:
        found = list(islice(client.history(alias=alias, resource_id=resource_id), limit))
    (print_json if as_json else show_history)(found)
