"""The commands that look at maps and policies."""

from itertools import islice
from typing import Annotated

import typer

from evenhand.cli import options as opt
from evenhand.cli.connecting import ServiceFlags, with_service_flags
from evenhand.cli.session import print_json, reporting
from evenhand.cli.showing import show_map, show_maps, show_policies, show_policy
from evenhand.client.client import names_a_policy
from evenhand.client.errors import warn_of


@with_service_flags
def maps(
    limit: opt.Limit = 50,
    *,
    service: ServiceFlags,
    as_json: opt.AsJson = False,
) -> None:
    """List the stored maps."""
    with reporting(as_json), service.client() as client:
        found = list(islice(client.list_maps(), limit))
    (print_json if as_json else show_maps)(found)


@with_service_flags
def policies(
    limit: opt.Limit = 50,
    *,
    service: ServiceFlags,
    as_json: opt.AsJson = False,
) -> None:
    """List the stored policies."""
    with reporting(as_json), service.client() as client:
        found = list(islice(client.list_policies(), limit))
    (print_json if as_json else show_policies)(found)


@with_service_flags
def show(
    reference: Annotated[str, typer.Argument(metavar="ID", help="A map, a policy, or an @alias.")],
    report: opt.Report = None,
    *,
    service: ServiceFlags,
    as_json: opt.AsJson = False,
) -> None:
    """Show what a map or a policy promises and does."""
    with reporting(as_json), service.client() as client:
        is_policy = names_a_policy(client, reference)
        found = client.get_policy(reference) if is_policy else client.get_map(reference)
        if report:
            report.write_text(client.report(found), encoding="utf-8")
        warn_of(found["warnings"])
    (print_json if as_json else show_policy if is_policy else show_map)(found)
