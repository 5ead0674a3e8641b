"""The command that audits records."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from evenhand.cli import options as opt
from evenhand.cli.options import Better, in_panel
from evenhand.cli.session import check_report, policy_client, print_json, reporting, warn
from evenhand.cli.showing import show_audit
from evenhand.client import Client

GROUPS, DECISIONS, OUTCOMES = "The groups", "The decisions", "The true outcomes"


def audit(
    records: opt.RecordsFile,
    group: Annotated[list[str], in_panel(GROUPS, "The column of groups. Several are crossed.")],
    reference: Annotated[
        str | None, in_panel(GROUPS, "Compare each group's selection rate with this group's.")
    ] = None,
    keep: Annotated[
        list[str] | None, in_panel(GROUPS, "Audit only this group. Repeatable.")
    ] = None,
    rest: Annotated[
        str | None, in_panel(GROUPS, "With --keep: pool the other groups under this name.")
    ] = None,
    weight: Annotated[str | None, in_panel(GROUPS, "The column of weights.")] = None,
    prediction: Annotated[str | None, in_panel(DECISIONS, "The column of decisions.")] = None,
    favourable: Annotated[
        str | None,
        in_panel(DECISIONS, "The decision and label that are good. Default: 1, or true."),
    ] = None,
    score: Annotated[
        str | None, in_panel(DECISIONS, "In place of --prediction: a column of scores.")
    ] = None,
    cut_off: Annotated[
        float | None,
        in_panel(DECISIONS, "The score to reach. Default: the median, or the policy's cut-off."),
    ] = None,
    better: Annotated[
        Better | None, in_panel(DECISIONS, "Which scores are selected. Default: higher.")
    ] = None,
    policy: Annotated[
        str | None,
        in_panel(DECISIONS, "Measure before and after a policy: an id, an @alias or a file."),
    ] = None,
    map_id: Annotated[
        str | None,
        in_panel(DECISIONS, "Measure unrepaired records before and after this map.", "--map"),
    ] = None,
    label: Annotated[
        str | None, in_panel(OUTCOMES, "The column of outcomes. Adds accuracy and error rates.")
    ] = None,
    favourable_label: Annotated[
        str | None, in_panel(OUTCOMES, "The good outcome, if it is not that of --favourable.")
    ] = None,
    report: opt.Report = None,
    records_option: opt.RecordsOption = None,
    url: opt.Url = None,
    api_key: opt.ApiKey = None,
    as_json: opt.AsJson = False,
) -> None:
    """Measure fairness and accuracy on records whose group is known. Nothing is stored."""
    check_report(report, records, Path(policy) if policy else None)
    options: dict[str, Any] = opt.query_of(
        records_option,
        reference=reference,
        keep=keep,
        rest=rest,
        weight=weight,
        prediction=prediction,
        favourable=favourable,
        score=score,
        better=better and better.value,
        label=label,
        favourable_label=favourable_label,
    )
    options |= {"group": group, "cut_off": cut_off, "map_id": map_id, "report": report}
    with reporting(as_json), ExitStack() as opened:
        if policy:
            client, options["policy_id"] = opened.enter_context(policy_client(policy, url, api_key))
        else:
            client = opened.enter_context(Client(url, api_key))
        found = client.audit(records, **options)
    (print_json if as_json else show_audit)(found)
    if report and not as_json:
        print(f"\nWrote {report}")
    for notice in found["warnings"]:
        warn(notice["detail"])
