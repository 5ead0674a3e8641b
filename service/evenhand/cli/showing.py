"""Maps, policies and audits as people read them in a terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from evenhand.core.notices import any_serious
from evenhand.evaluation.audit.four_fifths import shown_p

Json = dict[str, Any]

_VERDICTS = {
    "met": "met",
    "not_met": "not met",
    "unsettled": "not settled by these records",
    "withheld": "no verdict: see the serious warning",
}
_ESTIMATES = {
    "linear": "from probabilities alone",
    "corrected": "from probabilities, corrected by known people",
}


def printable(text: object) -> str:
    """Users' names must not reach the terminal as control codes."""
    return "".join(mark if mark.isprintable() else "�" for mark in str(text))


def _print(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
    titles = (Column(Text(printable(title))) for title in header)
    table = Table(*titles, box=None, show_header=bool(header), pad_edge=False, header_style="bold")
    for row in rows:
        table.add_row(*(Text(printable(cell), overflow="fold") for cell in row))
    table.columns[0].no_wrap = True
    Console().print(table)


def _promise(repair: Json) -> str:
    parity = repair["spec"]["parity"]
    value = parity.get("value", "")
    promise = f"{parity['kind']} {'per cell' if isinstance(value, list) else value}".strip()
    is_opportunity = repair["spec"].get("criterion") == "opportunity"
    return f"{promise} of true positive rates" if is_opportunity else promise


def _in_doubt(fitted: Json) -> str | None:
    """What stands in place of anything that would read as a pass."""
    return "in doubt: see the serious warning" if any_serious(fitted["warnings"]) else None


def _with_interval(figure: float | None, interval: Sequence[float] | None) -> str:
    if figure is None or interval is None:
        return "undefined"
    return f"{figure:.3f} ({interval[0]:.3f} to {interval[1]:.3f})"


def show_map(repair: Json, *, with_id: bool = True) -> None:
    report, certificate = repair["report"], repair["certificate"]
    before, after, unseen = report["before"], report["after"], report["unseen"]
    kept_order, origin = repair["spec"].get("keep_order", False), repair.get("origin")
    reversal = ", ".join(
        f"{size:.2f} in {name}"
        for name, size in report.get("reversal", {}).items()
        if size >= 0.005
    )
    worst = max(certificate["marginal_error"], certificate["parity_violation"])
    rows = [
        ("map", repair["id"] if with_id else None),
        ("name", repair["name"]),
        ("groups", ", ".join(repair["groups"])),
        ("features", f"{', '.join(repair['spec']['features'])} ({report['source_cells']:,} cells)"),
        (
            "promise",
            _promise(repair) + ", in order" * kept_order + ", denoised" * report["denoised"],
        ),
        ("gap (TV distance)", f"{before['tv']:.3f} before, {after['tv']:.3f} after"),
        ("gap on new people", unseen and _with_interval(unseen["tv"], unseen["tv_interval"])),
        ("lowest ratio", f"{before['min_ratio']:.3f} before, {after['min_ratio']:.3f} after"),
        (
            "ratio on new people",
            unseen
            and unseen.get("cut_off_ratio")
            and _with_interval(unseen["cut_off_ratio"], unseen["cut_off_ratio_interval"]),
        ),
        ("records moved", f"{report['moved_share']:.1%} to another cell"),
        ("values replaced", origin and f"{origin['replaced_share']:.1%}"),
        ("order reversal", report.get("reversal") and (reversal or "none")),
        ("certificate", _in_doubt(repair) or f"holds, within {worst:.0e}"),
    ]
    _print(row for row in rows if row[1])


def show_maps(repairs: Sequence[Json]) -> None:
    if not repairs:
        print("There are no maps yet. Make one with `evenhand fit`.")
        return
    _print(_listed(repairs, "tv"), ["id", "name", "made", "promise", "gap"])


def show_policy(policy: Json, *, with_id: bool = True) -> None:
    spec, report = policy["spec"], policy["report"]
    before, after = report["before"], report["after"]

    def change(name: str, form: str) -> str | None:
        return after[name] and f"{before[name]:{form}} before, {after[name]:{form}} after"

    interval = after["min_ratio_interval"]
    counted = report.get("counted")
    weighted = after.get("weighted")
    selection = after.get("selection")
    chance = after["chance"] and f"{min(after['chance'], 0.99):.0%}"
    certified = "as the imported file states it" if policy["imported"] else "holds"
    rows = [
        ("policy", policy["id"] if with_id else None),
        ("name", policy["name"]),
        ("groups", ", ".join(policy["groups"])),
        ("features", ", ".join(report["by_feature"])),
        ("cut-off", ", ".join(f"{cut_off:g}" for cut_off in spec["cut_offs"])),
        ("promise", _promise(policy)),
        ("adjustments", spec.get("max_adjustment") and f"at most {spec['max_adjustment']:g}"),
        ("lowest ratio", change("min_ratio", ".2f")),
        ("among new people", interval and "{:.2f} to {:.2f} (95% interval)".format(*interval)),
        ("groups estimated", _ESTIMATES.get(report.get("estimate") or "")),
        ("by weighting", weighted and _ratios(before["weighted"], weighted, "disparate_impact")),
        ("counted in survey", counted and _ratios(counted["before"], counted["after"])),
        ("chance it holds", chance and (_in_doubt(policy) or chance)),
        (
            "of selection rates",
            selection and f"{_ratios(before['selection'], selection)}; not promised",
        ),
        ("accuracy", change("accuracy", ".1%")),
        (
            "decisions",
            f"{report['raised_share']:.1%} raised, {report['lowered_share']:.1%} lowered",
        ),
        ("certificate", _in_doubt(policy) or certified),
    ]
    _print(row for row in rows if row[1])


def _ratios(before: Json, after: Json, name: str = "min_ratio") -> str:
    return f"{before[name]:.2f} before, {after[name]:.2f} after"


def show_policies(policies: Sequence[Json]) -> None:
    if not policies:
        print("There are no policies yet. Make one with `evenhand fit-policy`.")
        return
    _print(_listed(policies, "min_ratio"), ["id", "name", "made", "promise", "ratio"])


def _listed(items: Sequence[Json], figure: str) -> Iterable[Sequence[str]]:
    for item in items:
        change = " → ".join(f"{item['report'][when][figure]:.2f}" for when in ("before", "after"))
        if any_serious(item["warnings"]):
            change += " (in doubt)"
        yield item["id"], item["name"] or "", item["created_at"][:10], _promise(item), change


def show_audit(audit: Json) -> None:
    stages = {"before": audit["before"], "after": audit} if audit["before"] else {"": audit}
    counts = audit["group_records"]

    def by_group(title: str, figure: str) -> list[list[str]]:
        """A column for each stage, with its heading first."""
        return [
            [
                f"{title} {when}".strip(),
                *(_with_interval(of[figure][g], of[f"{figure}_interval"][g]) for g in counts),
            ]
            for when, of in stages.items()
            if of[figure]
        ]

    sizes = ["records", *(f"{count:,.0f}" for count in counts.values())]
    errors = [
        by_group("true positive rate", "true_positive_rates"),
        by_group("false positive rate", "false_positive_rates"),
    ]
    tables = [
        [sizes, *by_group("selection rate", "selection_rates")],
        by_group(f"ratio to {audit['reference']}", "reference_ratios"),
        *(errors if audit["before"] else [errors[0] + errors[1]]),
    ]
    is_opportunity = audit["criterion"] == "opportunity"
    if is_opportunity:
        tables.remove(errors[0])
        tables.insert(0, errors[0])
    for columns in tables:
        if columns:
            header, *rows = zip(["group", *counts], *columns, strict=True)
            _print(rows, header)
            print()
    if audit["estimate"] == "counted":
        _show_comparisons(audit["comparisons"] or [])
    for table in audit["tables"] or ():
        _show_standard_table(table)
    figures = [
        (f"{name} {when}".strip(), of, figure)
        for name, figure, needs in [
            *[("ratio of true positive rates", "true_positive_ratio", "true_positive_rates")]
            * is_opportunity,
            ("lowest ratio", "disparate_impact", "selection_rates"),
            ("accuracy", "accuracy", "f1"),
        ]
        for when, of in stages.items()
        if of[needs]
    ]
    figures += [
        ("lowest ratio by weighting", audit["weighted"], "disparate_impact"),
        ("lowest ratio of known people", audit["counted"], "disparate_impact"),
    ]
    figures += [(f"F1 {kind}", audit["f1"], kind) for kind in ("micro", "macro", "weighted")]
    figures += [(f"TV distance {when}", audit["tv"], when) for when in ("before", "after")]
    lines = [] if audit["cut_off"] is None else [("cut-off", f"{audit['cut_off']:.10g}")]
    lines += [(name, _with_interval(of[k], of[f"{k}_interval"])) for name, of, k in figures if of]
    if audit["estimate"] in _ESTIMATES:
        lines.append(("groups estimated", _ESTIMATES[audit["estimate"]]))
    lines += [("left out", f"{part['people']:,} ({part['reason']})") for part in audit["left_out"]]
    if audit["verdict"]:
        remark = " (it is about selection rates, which this policy does not promise)"
        lines.append(("four-fifths rule", _VERDICTS[audit["verdict"]] + remark * is_opportunity))
    if lines:
        _print(lines)
        print("\nThe ranges in brackets are 95% intervals.")


def _number(figure: float | None, form: str) -> str:
    return "-" if figure is None else format(figure, form)


def _p_value(figure: float | None) -> str:
    return "-" if figure is None else shown_p(figure)


def _show_comparisons(comparisons: Sequence[Json]) -> None:
    if not comparisons:
        return
    title = f"against {comparisons[0]['reference']}"
    rows = [
        [
            row["group"],
            _number(row["ratio"], ".3f"),
            _number(row["z"], ".2f"),
            _p_value(row["fisher_p"]),
            _number(row["shortfall"], ",.1f"),
        ]
        for row in comparisons
    ]
    _print(rows, [title, "ratio", "z", "Fisher's p", "shortfall"])
    print()
    rows = [
        [
            row["group"],
            _with_interval(within["odds_ratio"], within["odds_ratio_interval"]),
            _p_value(within["p_value"]),
            _p_value(within["homogeneity_p"]),
        ]
        for row in comparisons
        if (within := row["stratified"])
    ]
    if rows:
        _print(rows, ["within strata", "odds ratio", "p", "homogeneity p"])
        print()


def _show_standard_table(table: Json) -> None:
    rows = [
        [
            row["group"],
            f"{row['count']:,}",
            f"{row['selected']:,}",
            _number(row["rate"], ".3f"),
            "excluded" if row["excluded"] else _number(row["impact_ratio"], ".3f"),
        ]
        for row in table["rows"]
    ]
    rows.append(["(unknown)", f"{table['unknown']:,}"])
    _print(rows, [" / ".join(table["by"]), "applicants", "selected", "rate", "impact ratio"])
    print()


def show_alias(alias: Json) -> None:
    rows = [
        ("alias", f"@{alias['name']}"),
        ("target", alias["policy_id"] or alias["map_id"]),
        ("since", alias["updated_at"]),
        ("before that", alias["previous_policy_id"] or alias["previous_map_id"]),
    ]
    _print(row for row in rows if row[1])


def show_history(entries: Sequence[Json]) -> None:
    """A line each, and no table, which would break an id in two."""
    if not entries:
        print("The history has no such entries.")
    for entry in entries:
        parts = [
            entry["at"],
            f"{entry['action']:13}",
            entry["resource_id"],
            entry["alias"] and f"@{entry['alias']}",
            entry["key"] and f"key {entry['key']}",
            entry["note"] and " ".join(entry["note"].split()),
        ]
        print(printable("  ".join(filter(None, parts))))
