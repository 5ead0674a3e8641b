"""The commands that look at maps and audit records."""

from itertools import islice
from typing import Annotated

import typer

from evenhand.cli import options as opt
from evenhand.cli.session import print_json, reporting, warn
from evenhand.cli.showing import show_audit, show_map, show_maps
from evenhand.client import Client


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


def show(
    reference: opt.MapReference,
    report: opt.Report = None,
    url: opt.Url = None,
    api_key: opt.ApiKey = None,
    as_json: opt.AsJson = False,
) -> None:
    """Show what a map promises and does."""
    with reporting(as_json), Client(url, api_key) as client:
        found = client.get_map(reference)
        if report:
            report.write_text(client.report(found), encoding="utf-8")
    (print_json if as_json else show_map)(found)
    for notice in found["warnings"]:
        warn(notice["detail"])


def audit(
    records: opt.RecordsFile,
    group: Annotated[str, typer.Option(help="The column of each person's group.")],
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
    records_option: opt.RecordsOption = None,
    url: opt.Url = None,
    api_key: opt.ApiKey = None,
    as_json: opt.AsJson = False,
) -> None:
    """Measure fairness and accuracy on records whose group is known. Nothing is stored."""
    fields = {"prediction": prediction, "label": label, "favourable": favourable, "weight": weight}
    with reporting(as_json), Client(url, api_key) as client:
        options = opt.query_of(records_option, keep=keep, rest=rest, **fields)
        found = client.audit(records, group=group, map_id=reference, **options)
    (print_json if as_json else show_audit)(found)
    for notice in found["warnings"]:
        warn(notice["detail"])
