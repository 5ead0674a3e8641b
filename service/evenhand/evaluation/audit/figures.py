"""An audit from start to end: whose decisions are measured, and with which figures."""

from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.columns import Columns, read_outcomes
from evenhand.core.errors import InvalidInputError
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, notice
from evenhand.core.values import as_text
from evenhand.evaluation.audit.distances import tv_figures
from evenhand.evaluation.audit.people import AuditFields, People, read_people
from evenhand.evaluation.audit.rates import Proportions, f1_figures, selection_figures
from evenhand.serving.deciding import Decider
from evenhand.serving.fitted import Coded
from evenhand.serving.projection import Projector

_DECISION_FIGURES = (
    "selection_rates",
    "selection_rates_interval",
    "disparate_impact",
    "disparate_impact_interval",
    "pairs",
    "f1",
)


def audit(
    records: Columns,
    fields: AuditFields,
    projector: Projector | None,
    decider: Decider | None,
    limits: Limits,
    notices: list[Notice],
) -> dict[str, Any]:
    people = read_people(records, fields, limits, notices)
    sizes = dict(zip(people.names, people.sum_by_group(people.weights).tolist(), strict=True))
    figures = {
        "group_sizes": sizes,
        **dict.fromkeys((*_DECISION_FIGURES, "cut_off", "before", "tv")),
    }
    truth = None
    if fields.label and (fields.prediction or decider):
        truth = read_outcomes(records, fields.label, fields.favourable, notices)
    elif fields.label:
        notices.append(notice("undefined", "F1 needs `prediction` as well as `label`."))
    if fields.prediction:
        selected = read_outcomes(records, fields.prediction, fields.favourable, notices)
        figures |= _decision_figures(people, selected, truth, notices)
    if decider:
        cut_off, before, after = _decided(records, people, decider, fields.cut_off, notices)
        figures |= _decision_figures(people, after, truth, notices)
        figures |= {"cut_off": cut_off, "before": _decision_figures(people, before, truth, [])}
    if projector:
        if "_status" in records.names:
            detail = (
                "These records have `_status`, so they seem to be repaired already: `before` is "
                "then their gap as they are, and `after` that of repairing them twice."
            )
            notices.append(notice("already-repaired", detail))
        figures["tv"] = tv_figures(people, records, projector, notices)
    return figures


def _decision_figures(
    people: People, selected: FloatArray, truth: FloatArray | None, notices: list[Notice]
) -> dict[str, Any]:
    figures = selection_figures(people, selected, notices)
    return figures | {"f1": None if truth is None else f1_figures(people, selected, truth, notices)}


@dataclass
class _PlainDecisions:
    explain: bool = False
    on_invalid: Literal["error", "pass"] = "error"


def _decided(
    records: Columns, people: People, decider: Decider, asked: float | None, notices: list[Notice]
) -> tuple[float, FloatArray, FloatArray]:
    """A cut-off, and whether each record passes it before and after the policy."""
    policy, run = decider.policy, decider.apply_to_table(_PlainDecisions())
    (changes,) = run.changes(records)
    notices += run.notices
    before, after = (
        cast(Coded, changes.added[name]).picks for name in ("_outcome_before", "_outcome")
    )

    def passing(outcomes: IntArray, cut_off: float) -> FloatArray:
        return np.where(
            outcomes < 0, np.nan, outcomes > policy.cut_offs.index(policy.sign * cut_off)
        )

    def ratio(cut_off: float) -> float:
        rates = np.nan_to_num(
            Proportions.of(people, passing(after, cut_off), people.weights * (after >= 0)).rates
        )
        return float(rates.min() / rates.max()) if rates.any() else 1.0

    cut_offs = policy.spec["cut_offs"]
    if asked is not None and asked not in cut_offs:
        raise InvalidInputError(
            f"The policy's cut-offs are {', '.join(map(as_text, cut_offs))}. Choose one of them.",
            "/cut_off",
        )
    chosen = min(cut_offs, key=ratio) if asked is None else asked
    return chosen, passing(before, chosen), passing(after, chosen)
