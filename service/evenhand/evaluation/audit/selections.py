"""Who is selected: by a field of decisions, a score, a repaired score, or a policy."""

from dataclasses import dataclass
from typing import Literal, cast

import numpy as np
from scipy.sparse import csr_array

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.columns import Columns, read_column
from evenhand.core.errors import InvalidInputError, listed, quoted
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.people.reader import PeopleReader
from evenhand.core.values import (
    UnreadableValueError,
    as_text,
    find_name,
    fold,
    read_number,
)
from evenhand.evaluation.audit.accuracy import SignedScores
from evenhand.evaluation.audit.estimated_rates import group_rates, weighted_rates
from evenhand.evaluation.audit.people import People, ProbablePeople
from evenhand.evaluation.audit.spec import AuditFields
from evenhand.serving.deciding import Decider
from evenhand.serving.fitted import EMPTY, Coded
from evenhand.serving.policies import Policy
from evenhand.serving.projection import Projector

_TIED_SHARE = 0.05
_SAME_RATE = 1e-10


@dataclass(frozen=True)
class Selections:
    """Per record, its chance of being selected, or NaN if it has no decision."""

    selected: FloatArray
    before: FloatArray | None = None
    """Without the map or the policy, if there is one."""
    cut_off: float | None = None
    scores: SignedScores | None = None

    @property
    def unadjusted(self) -> FloatArray:
        return self.selected if self.before is None else self.before


def by_score(
    records: PeopleReader,
    people: People,
    fields: AuditFields,
    projector: Projector | None,
    notices: list[Notice],
) -> Selections:
    name = cast(str, fields.score)
    sign = -1.0 if fields.better == "lower" else 1.0
    cut_offs = [] if fields.cut_off is None else [fields.cut_off]
    scores = records.scores(name, cut_offs, sign, people.counts)
    signed = SignedScores(sign * scores, fields.better or "higher")
    counts = (people.groups >= 0) & ~np.isnan(scores)
    if not counts.any():
        raise InvalidInputError(f"No record that has a group has a {quoted(name)}.", "/score")
    if missing := int(((people.groups >= 0) & ~counts).sum()):
        detail = f"{counted(missing, 'record')} had no {quoted(name)}, and so no decision."
        notices.append(notice("skipped", detail))
    known = scores[counts]
    weights = people.total_weights[counts]
    cut_off = _median(known, weights) if fields.cut_off is None else fields.cut_off
    # New York's scoring rate is of those strictly above the median.
    is_strict = fields.standard is not None and fields.cut_off is None
    reaches = np.greater if is_strict else np.greater_equal
    passing = reaches(sign * known, sign * cut_off)
    share = np.average(passing, weights=weights)
    if passing.all() or not passing.any():
        detail = (
            f"{'Every' if passing.all() else 'No'} record reaches the cut-off {as_text(cut_off)}, "
            f"so the selection rates say nothing about fairness. The scores run from "
            f"{known.min():g} to {known.max():g}. Give a `cut_off` that some records reach and "
            "others do not."
        )
        notices.append(notice("cut-off-separates-nobody", detail))
    elif (
        fields.cut_off is None
        and people.pooled().sum_by_group(1.0 * (scores == cut_off)).sum() > 1
        and abs(share - 0.5) > _TIED_SHARE
    ):
        tied = "None of them is selected" if is_strict else "They all reach the cut-off"
        detail = (
            f"Many scores equal the median, {as_text(cut_off)}. {tied}, so {share:.0%} of the "
            "records are selected rather than half. If decisions are made at another score, give "
            "it as `cut_off`."
        )
        notices.append(notice("tied-at-median", detail))
    selected = np.where(np.isnan(scores), np.nan, reaches(sign * scores, sign * cut_off))
    if projector is None:
        return Selections(selected, cut_off=cut_off, scores=signed)
    if (feature := find_name(name, projector.feature_names)) is None:
        detail = (
            f"The map repairs {listed(projector.feature_names)}, not {quoted(name)}, so the "
            "selection rates are those of the scores as they were sent. To see what the map does "
            "to a model's decisions, project the records, score them again, and audit the result."
        )
        notices.append(notice("score-not-repaired", detail))
        return Selections(selected, cut_off=cut_off, scores=signed)
    repaired = _after_repair(records, projector, feature, sign, cut_off)
    return Selections(np.where(np.isnan(repaired), selected, repaired), selected, cut_off, signed)


def _median(scores: FloatArray, weights: FloatArray) -> float:
    """With equal weights, this is the ordinary median."""
    order = np.argsort(scores)
    running = np.cumsum(weights[order] / weights.max())
    middle = np.searchsorted(running, running[-1] / 2 * np.array([1 - 1e-12, 1 + 1e-12]))
    return float(scores[order][middle].mean())


def _after_repair(
    records: Columns, projector: Projector, name: str, sign: float, cut_off: float
) -> FloatArray:
    """Each record's chance of passing, over the map's draws. NaN if the map leaves it unchanged."""
    place, weights = projector.feature_names.index(name), projector.map.weights
    try:
        values = np.array(list(map(read_number, projector.target_features[place].outputs)), float)
    except UnreadableValueError:
        raise InvalidInputError(
            f"The map gives {quoted(name)} values that are not numbers, so they cannot be compared "
            "with a cut-off.",
            "/score",
        ) from None
    passing = sign * values[projector.map.problem.target.cells[:, place]] >= sign * cut_off
    chances = csr_array((weights.data, weights.indices, weights.indptr), weights.shape) @ passing
    columns = [read_column(feature, records.column(feature.name)) for feature in projector.features]
    statuses, cells = projector.place_all(columns)
    return np.where(statuses < EMPTY, chances[cells].clip(0, 1), np.nan)


@dataclass
class _PlainDecisions:
    explain: bool = False
    on_invalid: Literal["error", "pass"] = "error"
    missing: None = None


def _has_the_surveys_counts(people: People, policy: Policy) -> bool:
    if isinstance(people, ProbablePeople):
        people = people.known_people()
    counts = people.sum_by_group(np.ones(len(people.groups))).tolist()
    surveyed = policy.description.report["by_group"]
    return dict(zip(map(fold, people.names), counts, strict=True)) == {
        fold(name): figures["surveyed"] for name, figures in surveyed.items()
    }


def _are_the_fits_records(people: People, policy: Policy, passing: FloatArray) -> bool:
    """For a policy from probabilities alone. `passing` is its first cut-off, by the score alone."""
    report = policy.description.report
    if not isinstance(people, ProbablePeople) or report.get("estimate") != "linear":
        return False
    if people.are_known.any():
        return False  # the fit never saw their groups
    stated = [rates[0] for rates in report["before"]["weighted"]["selection_rates"].values()]
    found = weighted_rates(people, passing).rates
    return bool(np.abs(np.subtract.outer(found, stated)).min() < _SAME_RATE and np.ptp(stated))


def by_policy(
    records: PeopleReader,
    people: People,
    decider: Decider,
    asked: float | None,
    notices: list[Notice],
) -> Selections:
    rule = decider.rule
    run = decider.apply_to_table(_PlainDecisions())
    cut_offs = rule.given_cut_offs
    if asked is not None and asked not in cut_offs:
        raise InvalidInputError(
            f"The policy's cut-offs are {', '.join(map(as_text, cut_offs))}. Choose one of them.",
            "/cut_off",
        )
    (changes,) = run.changes(records)
    notices += run.notices
    # The policy's own checks are against its fit. These are of the column by itself.
    as_decided = PeopleReader(records, decider.missing, {}, [])
    scores = as_decided.scores(rule.score, cut_offs, rule.sign, people.counts)
    notices += [warning for warning in as_decided.notices if warning not in notices]
    known = set(map(fold, rule.groups))
    if strangers := [name for name in people.names if fold(name) not in known]:
        detail = (
            f"The policy was made for the groups {listed(sorted(rule.groups))}. It makes no "
            f"promise about {listed(strangers)}."
        )
        notices.append(notice("groups-differ-from-policy", detail))
    if _has_the_surveys_counts(people, decider.policy):
        detail = (
            "Each group has exactly as many people here as in the policy's survey, so these are "
            "probably the same people. The policy was fitted to them, and may look better on them "
            "than it is. Audit other people."
        )
        notices.append(notice("audit-of-survey", detail))
    before, after = (
        cast(Coded, changes.added[name]).picks for name in ("_outcome_before", "_outcome")
    )

    def passing(outcomes: IntArray, cut_off: float) -> FloatArray:
        return np.where(outcomes < 0, np.nan, outcomes > rule.cut_offs.index(rule.sign * cut_off))

    if _are_the_fits_records(people, decider.policy, passing(before, cut_offs[0])):
        detail = (
            "These are the records that the policy was fitted to, and the same probabilities, so "
            "the audit only repeats the policy's own estimate. Audit other people, or give some "
            "whose `group` is known."
        )
        notices.append(notice("audit-of-survey", detail))

    def ratio(cut_off: float) -> float:
        rates = group_rates(people, passing(after, cut_off)).rates
        rates = rates[~np.isnan(rates)]
        return float(rates.min() / rates.max()) if rates.any() else 1.0

    chosen = cut_offs[0] if asked is None else asked
    if asked is None and len(cut_offs) > 1:
        chosen = min(cut_offs, key=ratio)
    signed = SignedScores(rule.sign * scores, rule.better)
    return Selections(passing(after, chosen), passing(before, chosen), chosen, signed)
