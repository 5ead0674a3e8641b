"""The commands that look at maps and policies, and audit records."""

from contextlib import ExitStack
from itertools import islice
from typing import Annotated, Any

import typer

from evenhand.cli import options as opt
from evenhand.cli.session import policy_client, print_json, reporting, warn
from evenhand.cli.showing import show_audit, show_map, show_maps, show_policies, show_policy
from evenhand.client import Client
from evenhand.client.client import names_a_policy


def maps(
    limit: Annotated[int, typer.Option(min=1, help="How many, newest first.")] = 50,
    url: opt.Url = None,
    api_key: opt.ApiKey = None,
    as_json: opt.AsJson = False,
) -> None:
    """List the stored maps."""
    with reporting(as_json), Client(url, api_key) as client:
        found = list(islice(client.list_maps(), limit))
    (print_json if as_json else show_maps)(found)


def policies(
    limit: Annotated[int, typer.Option(min=1, help="How many, newest first.")] = 50,
    url: opt.Url = None,
    api_key: opt.ApiKey = None,
    as_json: opt.AsJson = False,
) -> None:
    """List the stored policies."""
    with reporting(as_json), Client(url, api_key) as client:
        found = list(islice(client.list_policies(), limit))
    (print_json if as_json else show_policies)(found)


def show(
    reference: Annotated[str, typer.Argument(metavar="ID", help="A map, a policy, or an @alias.")],
    report: opt.Report = None,
    url: opt.Url = None,
    api_key: opt.ApiKey = None,
    as_json: opt.AsJson = False,
) -> None:
    """Show what a map or a policy promises and does."""
    with reporting(as_json), Client(url, api_key) as client:
        is_policy = names_a_policy(client, reference)
        found = client.get_policy(reference) if is_policy else client.get_map(reference)
        if report:
            report.write_text(client.report(found), encoding="utf-8")
    (print_json if as_json else show_policy if is_policy else show_map)(found)
    for notice in found["warnings"]:
        warn(notice["detail"])


def audit(
    records: opt.RecordsFile,
    group: Annotated[list[str], typer.Option(help="The column of groups. Several are crossed.")],
    prediction: Annotated[str | None, typer.Option(help="The column of decisions.")] = None,
    label: Annotated[str | None, typer.Option(help="The column of true outcomes.")] = None,
    favourable: Annotated[str | None, typer.Option(help="The value that means selected.")] = None,
    weight: Annotated[str | None, typer.Option(help="The column of weights.")] = None,
    keep: Annotated[
        list[str] | None, typer.Option(help="Audit only this group. Repeatable.")
    ] = None,
    rest: Annotated[str | None, typer.Option(help="With --keep: pool the others as this.")] = None,
    reference: Annotated[
        str | None,
        typer.Option("--map", help="Measure unrepaired records before and after this map."),
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(help="Measure this policy's decisions: an id, an @alias or a file."),
    ] = None,
    cut_off: Annotated[float | None, typer.Option(help="Which of the policy's cut-offs.")] = None,
    records_option: opt.RecordsOption = None,
    url: opt.Url = None,
    api_key: opt.ApiKey = None,
    as_json: opt.AsJson = False,
) -> None:
    """Measure fairness and accuracy on records whose group is known. Nothing is stored."""
    fields = {"prediction": prediction, "label": label, "favourable": favourable, "weight": weight}
    options: dict[str, Any] = opt.query_of(records_option, keep=keep, rest=rest, **fields) | {
        "cut_off": cut_off
    }
    with reporting(as_json), ExitStack() as opened:
        if policy:
            client, options["policy_id"] = opened.enter_context(policy_client(policy, url, api_key))
        else:
            client = opened.enter_context(Client(url, api_key))
        found = client.audit(records, group=group, map_id=reference, **options)
    (print_json if as_json else show_audit)(found)
    for notice in found["warnings"]:
        warn(notice["detail"])
