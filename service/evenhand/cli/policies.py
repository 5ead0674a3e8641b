"""The commands that make policies and decide files."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import evenhand
from evenhand.cli import options as opt
from evenhand.cli.aliases import planned_move
from evenhand.cli.connecting import ServiceFlags, with_service_flags
from evenhand.cli.flags import with_flags
from evenhand.cli.options import GROUPS, PROMISE, in_panel
from evenhand.cli.session import (
    blamed_on,
    caught_warnings,
    check_output,
    check_report,
    is_export_file,
    policy_client,
    print_json,
    reporting,
)
from evenhand.cli.showing import show_policy
from evenhand.client.errors import warn_of
from evenhand.client.tables import EXPORT_MEDIA_TYPES
from evenhand.fitting.policies.spec import PolicyFields, SurveyFields
from evenhand.sql.options import DEFAULT_DIALECT, DEFAULT_TABLE, Dialect

Missing = Annotated[
    list[str] | None,
    typer.Option(help="A value to read as blank. Repeatable.", metavar="[COLUMN:]VALUE"),
]


@with_service_flags
@with_flags(PolicyFields, optional=SurveyFields)
def fit_policy(
    survey: Annotated[
        Path, opt.existing_file("Scored people whose group is known, or who have probabilities.")
    ],
    records: Annotated[
        Path | None, opt.existing_file("Scored records with no group. Default: the survey's.")
    ] = None,
    *,
    min_ratio: Annotated[
        float | None, in_panel(PROMISE, "Default: 0.8, the four-fifths rule. 1 is total parity.")
    ] = None,
    max_tv: opt.MaxTv = None,
    tables: Annotated[
        bool, in_panel(GROUPS, "SURVEY is a published table, read by --table-option.", "--tables")
    ] = False,
    table_option: Annotated[
        list[str] | None, in_panel(GROUPS, "With --tables: an upload option.", metavar="NAME=VALUE")
    ] = None,
    alias: Annotated[str | None, typer.Option(help="Point this alias at the policy.")] = None,
    note: opt.Note = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="Write the policy to this file, and use no service."),
    ] = None,
    records_option: opt.RecordsOption = None,
    report: opt.Report = None,
    service: ServiceFlags,
    as_json: opt.AsJson = False,
    **flags: Any,
) -> None:
    """Bring a model's decisions to parity. The rule acts on each record's estimated group."""
    check_report(report, survey, records)
    if out is not None:
        check_output(out, survey, records, media_types=EXPORT_MEDIA_TYPES)
        if alias:
            raise typer.BadParameter("It goes without --alias.", param_hint="--out")
    if min_ratio is not None or max_tv is not None:
        flags["parity"] = opt.parity_of(min_ratio, max_tv, None)
    of_groups = {name: flags.pop(name) for name in SurveyFields.model_fields}
    of_groups = opt.with_pairs(of_groups, table_option)
    options = opt.with_pairs(flags, records_option)
    with (
        reporting(as_json, table_flags=()),
        service.private_client() if out else service.client() as client,
    ):
        move = planned_move(client, alias, note)
        if tables:
            with blamed_on(survey):
                options["population_id"] = client.create_population(survey, **of_groups)
            warn_of(options["population_id"]["warnings"])
        elif "group_probabilities" in options and "group" not in of_groups and records is None:
            options |= of_groups
            records = survey
        else:
            options |= of_groups | {"survey": survey}
        found = client.fit_policy(records, **options)
        if move:
            move.to(client, found["id"])
        if out:
            client.save_export(found, out)
        if report:
            report.write_text(client.report(found), encoding="utf-8")
    if as_json:
        print_json(found)
    else:
        show_policy(found, with_id=out is None)
        if written := " and ".join(map(str, filter(None, [out, report]))):
            print(f"\nWrote {written}")


@with_service_flags
def decide(
    reference: opt.PolicyReference,
    records: opt.RecordsFile,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="The result; its suffix sets the format.")
    ],
    explain: Annotated[bool, typer.Option("--explain", help="Add each feature's part.")] = False,
    missing: Missing = None,
    stamp: opt.Stamp = False,
    on_invalid: opt.OnInvalidOption = opt.OnInvalid.ERROR,
    records_option: opt.RecordsOption = None,
    *,
    service: ServiceFlags,
    as_json: opt.AsJson = False,
) -> None:
    """Give each record of a file its outcome under a policy."""
    check_output(out, records, Path(reference))
    if stamp and is_export_file(reference):
        with reporting(as_json):
            _loaded_policy(Path(reference)).decide([], stamp=True)  # refuses an export with no id
    options: dict[str, Any] = opt.query_of(
        records_option,
        explain=explain,
        missing=missing,
        stamp=stamp,
        on_invalid=opt.invalid_option(on_invalid),
    )
    with (
        reporting(as_json),
        policy_client(reference, service) as (client, policy),
        blamed_on(records),
        caught_warnings() as details,
    ):
        client.decide(policy, records, out=out, **options)
    if as_json:
        print_json({"policy_id": policy["id"], "out": str(out), "warnings": details})
    else:
        print(f"Wrote {out}")


@with_service_flags
def sql(
    reference: opt.PolicyReference,
    table: Annotated[
        str, typer.Option(help="The table to decide, as `applicants` or `loans.applicants`.")
    ] = DEFAULT_TABLE,
    dialect: Annotated[
        Dialect, typer.Option(help="The engine that will run it.")
    ] = DEFAULT_DIALECT,
    column: Annotated[
        list[str] | None,
        typer.Option(help="The table's name for a field. Repeatable.", metavar="FIELD:COLUMN"),
    ] = None,
    missing: Missing = None,
    stamp: opt.Stamp = False,
    *,
    service: ServiceFlags,
) -> None:
    """Print a policy as one SELECT, which decides a table's rows in their database."""
    options: dict[str, Any] = {
        "dialect": dialect,
        "columns": dict(pair.partition(":")[::2] for pair in column or ()),
        "missing": missing,
        "stamp": stamp,
    }
    with reporting(as_json=False):
        if is_export_file(reference):
            query = _loaded_policy(Path(reference)).to_sql(table, **options)
        else:
            with service.client() as client:
                query = client.sql(reference, table, **options)
    # As bytes, since another encoding or line end would change the levels inside it.
    sys.stdout.buffer.write(query.encode())


def _loaded_policy(path: Path) -> Any:
    with blamed_on(path):
        loaded = evenhand.load(path)
    if loaded.score is None:
        raise typer.BadParameter("That is a map's export.", param_hint="POLICY")
    return loaded
