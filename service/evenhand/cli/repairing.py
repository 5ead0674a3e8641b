"""The commands that make maps and repair files."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from evenhand.cli import options as opt
from evenhand.cli.aliases import planned_move
from evenhand.cli.connecting import ServiceFlags, Timeout, with_service_flags
from evenhand.cli.session import (
    blamed_on,
    caught_warnings,
    check_output,
    check_report,
    print_json,
    reporting,
)
from evenhand.cli.showing import show_map
from evenhand.client import Client, EvenhandWarning
from evenhand.client.connection import DEFAULT_TIMEOUT_SECONDS
from evenhand.client.errors import warn_of

Json = dict[str, Any]
_PROJECTION_ONLY = ("keep_unmoved", "escape_formulas", "keep_separator")


def repair(
    context: typer.Context,
    population: opt.PopulationFile,
    records: opt.RecordsFile,
    out: opt.Out,
    group: opt.Group = None,
    feature: opt.Feature = None,
    count: opt.Count = None,
    bins: opt.Bins = None,
    keep: opt.Keep = None,
    rest: opt.Rest = None,
    where: opt.Where = None,
    cumulative: opt.Cumulative = False,
    weight: opt.Weight = None,
    table_option: opt.TableOption = None,
    group_file: opt.GroupFile = None,
    min_ratio: opt.MinRatio = None,
    max_tv: opt.MaxTv = None,
    theta: opt.Theta = None,
    epsilon: opt.Epsilon = None,
    keep_order: opt.KeepOrder = False,
    cost_weights: opt.CostWeight = None,
    records_weight: opt.RecordsWeight = None,
    key: opt.Key = None,
    seed: opt.Seed = None,
    mode: opt.ModeOption = opt.Mode.SAMPLE,
    on_invalid: opt.OnInvalidOption = opt.OnInvalid.ERROR,
    records_option: opt.RecordsOption = None,
    report: opt.Report = None,
    timeout: Timeout = DEFAULT_TIMEOUT_SECONDS,
    as_json: opt.AsJson = False,
) -> None:
    """Repair a file from start to end. Needs no running service, and keeps no map."""
    check_output(out, population, records)
    check_report(report, population, records)
    with reporting(as_json), Client.embedded(timeout=timeout) as client:
        # Projection warns of the same records that the batch would.
        found = _fit(client, population, records, context.params, warn_of_batch=False)
        done = _project(client, found, records, out, context.params)
        if report:
            report.write_text(client.report(found), encoding="utf-8")
    if as_json:
        print_json(done | {"map": found})
    else:
        show_map(found, with_id=False)
        print(f"\nWrote {out}" + (f" and {report}" if report else ""))


@with_service_flags
def fit(
    context: typer.Context,
    population: opt.PopulationFile,
    records: opt.OptionalRecordsFile = None,
    name: Annotated[str | None, typer.Option(help="A name for the map.")] = None,
    alias: Annotated[str | None, typer.Option(help="Point this alias at the map.")] = None,
    note: opt.Note = None,
    group: opt.Group = None,
    feature: opt.Feature = None,
    count: opt.Count = None,
    bins: opt.Bins = None,
    keep: opt.Keep = None,
    rest: opt.Rest = None,
    where: opt.Where = None,
    cumulative: opt.Cumulative = False,
    weight: opt.Weight = None,
    table_option: opt.TableOption = None,
    group_file: opt.GroupFile = None,
    min_ratio: opt.MinRatio = None,
    max_tv: opt.MaxTv = None,
    theta: opt.Theta = None,
    epsilon: opt.Epsilon = None,
    keep_order: opt.KeepOrder = False,
    cost_weights: opt.CostWeight = None,
    records_weight: opt.RecordsWeight = None,
    on_invalid: opt.OnInvalidOption = opt.OnInvalid.ERROR,
    records_option: opt.RecordsOption = None,
    *,
    service: ServiceFlags,
    as_json: opt.AsJson = False,
) -> None:
    """Make a map, and store it in the service."""
    with reporting(as_json), service.client() as client:
        move = planned_move(client, alias, note)
        found = _fit(client, population, records, context.params, warn_of_batch=True)
        if move:
            move.to(client, found["id"])
    (print_json if as_json else show_map)(found)


@with_service_flags
def project(
    context: typer.Context,
    reference: opt.MapReference,
    records: opt.RecordsFile,
    out: opt.Out,
    key: opt.Key = None,
    seed: opt.Seed = None,
    mode: opt.ModeOption = opt.Mode.SAMPLE,
    on_invalid: opt.OnInvalidOption = opt.OnInvalid.ERROR,
    stamp: opt.Stamp = False,
    records_option: opt.RecordsOption = None,
    *,
    service: ServiceFlags,
    as_json: opt.AsJson = False,
) -> None:
    """Repair a file through a stored map."""
    check_output(out, records)
    with reporting(as_json), service.client() as client:
        found = client.get_map(reference)
        done = _project(client, found, records, out, context.params)
    if as_json:
        print_json(done)
    else:
        print(f"Wrote {out}")


def _fit(
    client: Client, table: Path, records: Path | None, given: Json, *, warn_of_batch: bool
) -> Json:
    """`given` is the command's options, by name."""
    parity = opt.parity_of(given["min_ratio"], given["max_tv"], given["theta"])
    names = ("group", "feature", "count", "bins", "keep", "rest", "where", "cumulative", "weight")
    layout = opt.query_of(given["table_option"], **{name: given[name] for name in names})
    with blamed_on(table):
        population = client.create_population(
            [table, *more] if (more := given["group_file"]) else table, **layout
        )
    # Before the job, for one of them may be the reason not to wait for it.
    warn_of(population["warnings"])
    batch_ids = []
    if records:
        reading = opt.query_of(
            given["records_option"],
            weight=given["records_weight"],
            on_invalid=opt.invalid_option(given["on_invalid"]),
        )
        reading = {name: values for name, values in reading.items() if name not in _PROJECTION_ONLY}
        with blamed_on(records):
            batch = client.create_batch(population, records, **reading)
        warn_of(batch["warnings"] if warn_of_batch else [])
        batch_ids = [batch["id"]]
    options = {"parity": parity, "epsilon": given["epsilon"], "name": given.get("name")}
    options |= {
        "keep_order": given["keep_order"] or None,
        "cost_weights": opt.cost_weights_of(given["cost_weights"]),
    }
    with warnings.catch_warnings(action="ignore", category=EvenhandWarning):
        found = client.fit(population, batch_ids=batch_ids, **options)
    warn_of(found["warnings"])
    return found


def _project(client: Client, found: Json, records: Path, out: Path, given: Json) -> Json:
    options: Json = opt.query_of(
        given["records_option"],
        key=given["key"],
        mode=str(given["mode"]),
        on_invalid=opt.invalid_option(given["on_invalid"]),
        seed=None if given["seed"] is None else str(given["seed"]),
        stamp=given.get("stamp"),
    )
    options.pop("weight", None)  # it is the batch's
    with blamed_on(records), caught_warnings() as details:
        client.project(found, records, out=out, **options)
    return {"map_id": found["id"], "out": str(out), "warnings": details}
