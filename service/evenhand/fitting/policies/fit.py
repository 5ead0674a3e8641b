"""Fitting a policy from start to end. Only the child process imports this."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from evenhand.core.errors import NumericalError, listed
from evenhand.core.notices import Notice, explained_by, notice
from evenhand.core.people.field_values import ANY_FIELD, FieldValues
from evenhand.core.people.privacy import FEWEST_PEOPLE
from evenhand.core.values import fold, roundest
from evenhand.fitting.policies.accuracy import Accuracy
from evenhand.fitting.policies.certificate import certify_policy, failure
from evenhand.fitting.policies.counted import PlainCount
from evenhand.fitting.policies.criteria import conditioned
from evenhand.fitting.policies.cut_offs import resolve_cut_offs
from evenhand.fitting.policies.frontier import time_budget, trace_frontier
from evenhand.fitting.policies.group_models import ModelledGroups
from evenhand.fitting.policies.infeasible import refusal
from evenhand.fitting.policies.people import PolicyInputs, ScoredPeople
from evenhand.fitting.policies.probability_checks import calibration_in, linear_warnings
from evenhand.fitting.policies.probability_model import model_from_probabilities
from evenhand.fitting.policies.programme import Programme
from evenhand.fitting.policies.protected import protected_feature_warnings
from evenhand.fitting.policies.report import describe_policy
from evenhand.fitting.policies.rule_warnings import rule_warnings
from evenhand.fitting.policies.search import Solution, find_rule
from evenhand.fitting.policies.spec import PolicySpec
from evenhand.fitting.policies.survey_model import model_from_survey
from evenhand.fitting.policies.survey_warnings import survey_warnings
from evenhand.fitting.policies.table_model import model_from_tables
from evenhand.fitting.policies.terms import DECILES, round_quantiles
from evenhand.serving.group_model import GroupModel, slot_counts
from evenhand.serving.policies import Baseline, Description, Policy
from evenhand.serving.policy_format import pack_policy, unpack_policy
from evenhand.transport.numerics import single_threaded

_BASELINE_DECIMALS = 9


@dataclass(frozen=True)
class Fit:
    policy: Policy
    programme: Programme
    solution: Solution


def fit_policy(inputs: PolicyInputs, publish: Callable[[Any], None]) -> bytes:
    """The certified policy, as it is stored."""
    publish({})
    # The matrices are small, so threads would only wait for each other.
    with single_threaded(), explained_by(inputs.notices):
        return pack_policy(fit_and_certify(inputs).policy)


def fit_and_certify(inputs: PolicyInputs) -> Fit:
    started = time.process_time()
    notices = list(inputs.notices)
    cut_offs = resolve_cut_offs(inputs, notices)
    inputs = conditioned(inputs, cut_offs, notices)
    groups = _model_groups(inputs, cut_offs, notices)
    resolved = {
        "features": groups.model.feature_names,
        "cut_offs": cut_offs,
        "keep_share": inputs.spec.keeps_share,
        "missing": _missing_when_deciding(inputs.spec, groups.model),
    }
    programme = Programme(inputs.spec.model_copy(update=resolved), groups, inputs.outcome_chances)
    solution = find_rule(programme.task, programme.promise)
    seconds = time_budget(time.process_time() - started)
    if solution is None:
        raise refusal(programme, seconds)
    frontier = trace_frontier(programme.task, programme.promise, solution, seconds)

    rule = programme.rule(solution)
    accuracy = Accuracy(programme)
    count = None if groups.survey is None else PlainCount(rule, groups.survey)
    counted = None if count is None else count.figures()
    calibration = calibration_in(inputs.survey, notices)
    report = describe_policy(programme, solution, frontier, accuracy, counted, calibration)
    spec = programme.spec.model_dump(exclude_none=True)
    description = Description(spec, report.model_dump(), certificate={}, warnings=[])
    policy = Policy(rule, _baseline(groups.records.people, groups.model), description)

    stored = unpack_policy(pack_policy(policy))
    certificate = certify_policy(stored, groups, programme.dual(solution))
    if reason := failure(certificate):
        remedy = "Round the scores to fewer digits, or loosen `parity` a little."
        if certificate.order_violation:
            remedy = "Loosen `parity`, or set `keep_share=false`."
        raise NumericalError(
            f"The policy's certificate does not hold: {reason}. {remedy}",
            "/parity",
        )

    notices += accuracy.warnings
    if count is not None:
        notices += count.disagreement(report, groups.records.people)
    notices += survey_warnings(programme, solution, report)
    notices += linear_warnings(programme, solution, report)
    notices += rule_warnings(programme, solution, report, certificate)
    notices += protected_feature_warnings(groups.model.feature_names)
    description = replace(description, certificate=certificate.model_dump(), warnings=notices)
    return Fit(replace(policy, description=description), programme, solution)


def _missing_when_deciding(spec: PolicySpec, model: GroupModel) -> FieldValues | None:
    read = {fold(name) for name in (ANY_FIELD, spec.score, *model.feature_names)}
    return {
        name: values for name, values in (spec.missing or {}).items() if fold(name) in read
    } or None


def _model_groups(
    inputs: PolicyInputs, cut_offs: Sequence[float], notices: list[Notice]
) -> ModelledGroups:
    if inputs.survey is not None:
        groups = model_from_survey(inputs.survey, inputs.records, cut_offs, notices)
    elif inputs.population is not None:
        groups = model_from_tables(inputs.population, inputs.records_or_survey, notices)
    else:
        groups = model_from_probabilities(inputs.probable_groups, inputs.records_or_survey)
    if (chances := inputs.outcome_chances) is not None:
        sign = inputs.spec.sign
        groups = groups.with_condition(lambda people: chances.at(sign * people.scores))
    offered = groups.records.people.names
    if unused := [name for name in offered if name not in groups.model.feature_names]:
        detail = (
            f"These fields are not features, because they do not vary, or no {FEWEST_PEOPLE} "
            f"people share a value: {listed(unused)}."
        )
        notices.append(notice("features-left-out", detail))
    return groups


def _baseline(records: ScoredPeople, model: GroupModel) -> Baseline:
    edges = round_quantiles(records.scores, DECILES)
    of_scores = np.searchsorted(edges, records.scores, side="right")
    slots = chain([of_scores], (term.locate(records).slots for term in model.terms))
    sizes = [len(edges) + 1, *(len(term.values) for term in model.terms)]
    shares = [
        slot_counts(placed, size + 1, records.weights).round(_BASELINE_DECIMALS)
        for placed, size in zip(slots, sizes, strict=True)
    ]
    lowest = float(records.scores.min())
    highest = float(records.scores.max())
    width = highest - lowest
    score_range = (
        roundest(lowest - width, lowest - width / 2),
        roundest(highest + width / 2, highest + width),
    )
    return Baseline(edges, score_range, tuple(shares), round(records.effective_size))
