"""An audit from start to end: whose decisions are measured, and with which figures."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.columns import Columns
from evenhand.core.errors import InvalidInputError
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, notice
from evenhand.core.people.field_values import by_known_field
from evenhand.core.people.missing import MissingValues
from evenhand.core.people.non_answers import non_answer_warnings
from evenhand.core.people.reader import PeopleReader
from evenhand.core.values import find_name
from evenhand.evaluation.audit.accuracy import accuracy_figures, f1_figures, reversal_warnings
from evenhand.evaluation.audit.comparisons import Comparer
from evenhand.evaluation.audit.distances import tv_figures
from evenhand.evaluation.audit.estimated_rates import EstimatedRates, group_rates
from evenhand.evaluation.audit.four_fifths import Verdict, verdict, verdict_of_tables
from evenhand.evaluation.audit.left_out import people_left_out
from evenhand.evaluation.audit.missing import (
    missing_decision_warnings,
    selective_label_warnings,
    unknown_group_warnings,
)
from evenhand.evaluation.audit.new_york import are_compared, standard_tables
from evenhand.evaluation.audit.people import (
    People,
    ProbablePeople,
    most_groups,
    read_people,
    small_groups,
)
from evenhand.evaluation.audit.probable import estimate_figures, second_opinions
from evenhand.evaluation.audit.rates import Proportions, ratio_figures
from evenhand.evaluation.audit.selections import Selections, by_policy, by_score
from evenhand.evaluation.audit.spec import AuditFields
from evenhand.evaluation.audit.strata import read_strata
from evenhand.serving.deciding import Decider
from evenhand.serving.projection import Projector

_WITH_INTERVALS = (
    "selection_rates",
    "disparate_impact",
    "reference_ratios",
    "accuracy",
    "accuracy_by_group",
    "true_positive_rates",
    "true_positive_ratio",
    "false_positive_rates",
)
_NO_FIGURES = dict.fromkeys(
    [
        "selected_share",
        *(name + ending for name in _WITH_INTERVALS for ending in ("", "_interval")),
        "pairs",
        "f1",
        "weighted",
        "counted",
        "comparisons",
        "by_stratum",
    ]
)


def audit(
    table: Columns,
    fields: AuditFields,
    projector: Projector | None,
    decider: Decider | None,
    limits: Limits,
    notices: list[Notice],
) -> dict[str, Any]:
    names = dict.fromkeys(table.names)
    missing = MissingValues(by_known_field("missing", fields.missing or {}, names))
    records = PeopleReader(
        table, missing, by_known_field("where", fields.where or {}, names), notices
    )
    people = read_people(records, fields, limits)
    if not (fields.count or fields.weight):
        used = [name for _, name in fields.named()]
        used += (
            decider.rule.model.feature_names
            if decider
            else projector.feature_names
            if projector
            else []
        )
        records.check_for_counts([n for n in names if find_name(n, used) is None], "count")
    reference = people.place_of(fields.reference, "/reference") if fields.reference else None
    found = _selections(records, people, fields, projector, decider, notices)
    selected = None if found is None else found.selected
    figures: dict[str, Any] = {
        "estimate": "counted",
        "calibration": None,
        "group_sizes": people.by_name(people.sum_by_group(people.weights)),
        "unknown": people.count_of(people.are_unknown),
        "left_out": people_left_out(records, people, selected, fields),
        "reference": None if reference is None else people.names[reference],
        "cut_off": None,
        **_NO_FIGURES,
        "before": None,
        "tables": None,
    }
    if found is not None:
        figures |= _Decisions(records, people, fields, found, reference).figures(notices)
        if fields.standard:
            most = most_groups(fields, limits)
            figures["tables"] = standard_tables(records, people, found.selected, fields, most)
    elif fields.label:
        detail = "Accuracy, error rates and F1 need `prediction` or `score` as well as `label`."
        notices.append(notice("undefined", detail))
    figures["criterion"] = decider and _criterion(decider, figures, notices)
    figures["tv"] = projector and _map_figures(records, people, projector, notices)

    counting = np.ones(len(records)) if selected is None else 1.0 * ~np.isnan(selected)
    # Expected counts are rounded so that they still add up to the number of people.
    counts = np.diff(people.sum_by_group(counting).cumsum().round(), prepend=0).astype(np.int64)
    figures["group_records"] = dict(zip(people.names, counts.tolist(), strict=True))
    if isinstance(people, ProbablePeople):
        assert found is not None
        figures |= estimate_figures(people, found.unadjusted, notices)
    else:
        figures["small_groups"] = small_groups(people, counting, fields, notices)
    notices += non_answer_warnings(
        people.non_answers, _setting_the_ratio(figures), "That sets the lowest ratio."
    )
    # Last, since it depends on every warning.
    return {"verdict": found and _verdict(figures, notices), **figures}


def _verdict(figures: Mapping[str, Any], notices: list[Notice]) -> Verdict:
    if tables := figures["tables"]:
        return verdict_of_tables([table["disparate_impact_interval"] for table in tables], notices)
    estimates = [figures, figures["weighted"]] if figures["estimate"] == "linear" else [figures]
    return verdict([estimate["disparate_impact_interval"] for estimate in estimates], notices)


def _criterion(decider: Decider, figures: Mapping[str, Any], notices: list[Notice]) -> str:
    if decider.rule.outcome_chances is None:
        return "selection"
    # True positive rates are this policy's headline, so a bias in them is no longer a note.
    for warning in notices:
        warning["serious"] |= warning["code"] == "labels-depend-on-decision"
    if figures["true_positive_rates"] is None:
        detail = (
            "This policy's promise is about true positive rates, which need `label` and people of "
            "known `group`. This audit cannot check it."
        )
        notices.append(notice("undefined", detail))
    return "opportunity"


def _map_figures(
    records: PeopleReader, people: People, projector: Projector, notices: list[Notice]
) -> dict[str, Any] | None:
    if "_status" in records.names:
        detail = (
            "These records have a `_status` field, so they seem to have been repaired already. "
            "If so, the figures for before describe repaired records, and those for after "
            "describe records that were repaired twice. Send the original records."
        )
        notices.append(notice("already-repaired", detail))
    if isinstance(people, ProbablePeople):
        notices.append(notice("undefined", "The TV distance (`tv`) needs everyone's `group`."))
        return None
    return tv_figures(people, records, projector, notices)


def _setting_the_ratio(figures: Mapping[str, Any]) -> set[str]:
    compared = {name for pair in figures["pairs"] or () for name in pair["groups"]}
    rates = {name: figures["selection_rates"][name] for name in compared}
    ends = (min(rates.values()), max(rates.values())) if rates else ()
    return {name for name, rate in rates.items() if rate in ends}


def _selections(
    records: PeopleReader,
    people: People,
    fields: AuditFields,
    projector: Projector | None,
    decider: Decider | None,
    notices: list[Notice],
) -> Selections | None:
    if decider:
        return by_policy(records, people, decider, fields.cut_off, notices)
    if fields.score:
        # New York's median is of all applicants, whether or not their group is known.
        sample = people.with_unknown() if fields.standard else people
        return by_score(records, sample, fields, projector, notices)
    if not fields.prediction:
        return None
    try:
        return Selections(records.outcomes(fields.prediction, fields.favourable))
    except InvalidInputError as error:
        if error.pointer != "/favourable" or not (fields.favourable is None or fields.label):
            raise
        advice = "If that value is the label's, give it as `favourable_label`."
        if fields.favourable is None:
            advice = "An audit can do that for you: give the field as `score`, with a `cut_off`."
        error.detail += f" {advice}"
        raise


def _true_outcomes(records: PeopleReader, fields: AuditFields) -> FloatArray | None:
    if not fields.label:
        return None
    try:
        return records.outcomes(fields.label, fields.favourable_outcome)
    except InvalidInputError as error:
        if error.pointer != "/favourable":
            raise
        if fields.favourable_label is not None:
            detail = error.detail.replace("`favourable`", "`favourable_label`", 1)
            raise InvalidInputError(detail, "/favourable_label") from None
        if not fields.prediction:
            raise
        advice = "If the label's favourable value is not the decision's, use `favourable_label`."
        error.detail += f" {advice}"
        raise


class _Decisions:
    """The figures of the decisions, and of those by the score alone if they differ."""

    def __init__(
        self,
        records: PeopleReader,
        people: People,
        fields: AuditFields,
        found: Selections,
        reference: int | None,
    ) -> None:
        self._records = records
        self._people = people
        self._fields = fields
        self._found = found
        self._reference = reference
        self._truth = _true_outcomes(records, fields)
        self._compared = are_compared(people, found.selected, fields)
        if reference is not None and not self._compared[reference]:
            detail = "That group is under 2% of the people, so `exclude_small` leaves it out."
            raise InvalidInputError(f"{detail} Choose another `reference`.", "/reference")
        self._strata = None
        if fields.strata and isinstance(people, ProbablePeople):
            detail = "The results within `strata` need everyone's `group`."
            records.notices.append(notice("undefined", detail))
        elif fields.strata:
            self._strata = read_strata(records, people, fields.strata)
        scores = None if found.scores is None else found.scores.values
        self._comparer = Comparer(people, bool(fields.weight), scores, self._strata)

    def figures(self, notices: list[Notice]) -> dict[str, Any]:
        people = self._people
        found = self._found
        figures = self._of(found.selected, notices) | {"cut_off": found.cut_off}
        if found.before is not None:
            earlier: list[Notice] = []
            figures["before"] = self._of(found.before, earlier)
            notices += [
                warning | {"detail": f"By the score alone: {warning['detail']}"}
                for warning in earlier
                if warning not in notices
            ]
        field = cast(str, self._fields.prediction or self._fields.score)
        named_as_blank = self._records.named_as_blank(field)
        notices += missing_decision_warnings(people, found.selected, named_as_blank)
        notices += unknown_group_warnings(people, found.selected)
        if self._truth is not None:
            notices += reversal_warnings(people, found.unadjusted, self._truth, found.scores)
            notices += selective_label_warnings(people, found.unadjusted, self._truth)
        return figures

    def _of(self, selected: FloatArray, notices: list[Notice]) -> dict[str, Any]:
        people = self._people
        rates = group_rates(people, selected)
        figures: dict[str, Any] = dict(_NO_FIGURES)
        figures |= ratio_figures(people, rates, notices, self._reference, self._compared)
        everyone = people.pooled()
        figures["selected_share"] = everyone.by_name(Proportions.of(everyone, selected).rates)[
            "all"
        ]
        if isinstance(people, ProbablePeople):
            assert isinstance(rates, EstimatedRates)
            figures |= second_opinions(people, selected, rates, self._reference, notices)

        reference = self._reference
        if reference is None:
            reference = int(
                np.where(self._compared, np.nan_to_num(rates.rates, nan=-1), -2).argmax()
            )
        others = [group for group in np.flatnonzero(self._compared).tolist() if group != reference]
        figures["comparisons"] = self._comparer.compare(
            selected, rates.rates, others, reference, notices
        )
        figures["by_stratum"] = self._strata and self._strata.figures(people, selected)

        if self._truth is not None:
            figures["f1"] = f1_figures(people, selected, self._truth, notices)
            figures |= accuracy_figures(people, selected, self._truth, notices)
        return figures
