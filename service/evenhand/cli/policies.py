"""The commands that make policies and decide files."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from evenhand.cli import options as opt
from evenhand.cli.options import PROMISE, SURVEY, Better, in_panel
from evenhand.cli.session import (
    blamed_on,
    caught_warnings,
    check_output,
    check_report,
    point_alias,
    policy_client,
    print_json,
    reporting,
    warn,
)
from evenhand.cli.showing import show_policy
from evenhand.client import Client
from evenhand.client.tables import EXPORT_MEDIA_TYPES


class Moves(StrEnum):
    ANY = "any"
    UP = "up"


def fit_policy(
    survey: Annotated[Path, opt.existing_file("Scored people whose group is known.")],
    score: Annotated[str, typer.Option(help="The column with the model's score.")],
    records: Annotated[
        Path | None, opt.existing_file("Scored records with no group. Default: the survey's.")
    ] = None,
    group: Annotated[
        list[str] | None, in_panel(SURVEY, "The group column. Several are crossed.")
    ] = None,
    feature: Annotated[
        list[str] | None, in_panel(SURVEY, "A column that may be used. Default: all but ids.")
    ] = None,
    categorical: Annotated[
        list[str] | None, in_panel(SURVEY, "A feature whose numbers are codes.")
    ] = None,
    weight: Annotated[str | None, in_panel(SURVEY, "The column of survey weights.")] = None,
    keep: Annotated[list[str] | None, in_panel(SURVEY, "Keep only this group. Repeatable.")] = None,
    rest: Annotated[
        str | None, in_panel(SURVEY, "With --keep: pool the others under this name.")
    ] = None,
    label: Annotated[
        str | None, in_panel(SURVEY, "True outcomes, only to report accuracy.")
    ] = None,
    favourable: Annotated[str | None, in_panel(SURVEY, "The label that deserves to pass.")] = None,
    tables: Annotated[
        bool, in_panel(SURVEY, "SURVEY is a published table, read by --table-option.", "--tables")
    ] = False,
    table_option: Annotated[
        list[str] | None, in_panel(SURVEY, "With --tables: an upload option.", metavar="NAME=VALUE")
    ] = None,
    cut_off: Annotated[
        list[float] | None, in_panel(PROMISE, "The score that passes. Repeatable.")
    ] = None,
    select_share: Annotated[
        list[float] | None, in_panel(PROMISE, "In place of --cut-off: the share that passes.")
    ] = None,
    better: Annotated[
        Better, in_panel(PROMISE, "Which scores are better. Default: higher.")
    ] = Better.HIGHER,
    min_ratio: Annotated[
        float | None, in_panel(PROMISE, "Default: 0.8, the four-fifths rule. 1 is total parity.")
    ] = None,
    max_tv: opt.MaxTv = None,
    confidence: Annotated[
        float | None, in_panel(PROMISE, "The chance that it holds for new people. Default: 0.5.")
    ] = None,
    keep_share: Annotated[
        bool | None,
        in_panel(PROMISE, "Keep the share that passes as it was.", "--keep-share/--no-keep-share"),
    ] = None,
    moves: Annotated[Moves, in_panel(PROMISE, "With up, nobody's outcome gets worse.")] = Moves.ANY,
    name: Annotated[str | None, typer.Option(help="A name for the policy.")] = None,
    alias: Annotated[str | None, typer.Option(help="Point this alias at the policy.")] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="Write the policy to this file, and use no service."),
    ] = None,
    records_option: opt.RecordsOption = None,
    report: opt.Report = None,
    url: opt.Url = None,
    api_key: opt.ApiKey = None,
    as_json: opt.AsJson = False,
) -> None:
    """Bring a model's decisions to parity. The rule acts on each record's estimated group."""
    check_report(report, survey, records)
    if out is not None:
        check_output(out, survey, records, media_types=EXPORT_MEDIA_TYPES)
        if alias:
            raise typer.BadParameter("It goes without --alias.", param_hint="--out")
    parity = (
        opt.parity_of(min_ratio, max_tv, None)
        if min_ratio is not None or max_tv is not None
        else None
    )
    options: dict[str, Any] = opt.query_of(
        records_option,
        features=feature,
        categorical=categorical,
        label=label,
        favourable=favourable,
        cut_offs=cut_off,
        select_shares=select_share,
        better=better.value,
        moves=moves.value,
        name=name,
    )
    options |= {"parity": parity, "confidence": confidence, "keep_share": keep_share}
    of_groups = {"group": group, "weight": weight, "keep": keep, "rest": rest}
    with (
        reporting(as_json, own_flags=()),
        Client.embedded() if out else Client(url, api_key) as client,
    ):
        if tables:
            with blamed_on(survey):
                population = client.create_population(
                    survey, **opt.query_of(table_option, **of_groups)
                )
            for notice in population["warnings"]:
                warn(notice["detail"])
            options["population_id"] = population
        else:
            options |= opt.query_of(table_option) | of_groups | {"survey": survey}
        found = client.fit_policy(records, score=score, **options)
        if alias:
            point_alias(client, alias, {"policy_id": found["id"]})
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


def decide(
    reference: opt.PolicyReference,
    records: opt.RecordsFile,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="The result; its suffix sets the format.")
    ],
    explain: Annotated[bool, typer.Option("--explain", help="Add each feature's part.")] = False,
    on_invalid: opt.OnInvalidOption = opt.OnInvalid.ERROR,
    records_option: opt.RecordsOption = None,
    url: opt.Url = None,
    api_key: opt.ApiKey = None,
    as_json: opt.AsJson = False,
) -> None:
    """Give each record of a file its outcome under a policy."""
    check_output(out, records, Path(reference))
    options: dict[str, Any] = opt.query_of(
        records_option, explain=explain, on_invalid=opt.invalid_option(on_invalid)
    )
    with (
        reporting(as_json),
        policy_client(reference, url, api_key) as (client, policy),
        blamed_on(records),
        caught_warnings() as details,
    ):
        client.decide(policy, records, out=out, **options)
    if as_json:
        print_json({"policy_id": policy["id"], "out": str(out), "warnings": details})
    else:
        print(f"Wrote {out}")
