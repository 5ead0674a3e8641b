"""Fitting the group model to a survey, and checking the survey against the records."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.cells import normalised
from evenhand.core.errors import listed, quoted
from evenhand.core.features import Levels
from evenhand.core.notices import Notice, notice
from evenhand.fitting.policies.group_models import ModelledGroups, ModelledSurvey, Predictions
from evenhand.fitting.policies.levels import KeptLevels, SharedLevels, keep_levels, shared_levels
from evenhand.fitting.policies.logits import logits_and_as_new
from evenhand.fitting.policies.mixtures import differences, estimate_mixture
from evenhand.fitting.policies.overlap import Overlap, find_overlap
from evenhand.fitting.policies.people import ScoredPeople, SurveyedPeople, effective_size
from evenhand.fitting.policies.probability_model import fit_to_everyone
from evenhand.fitting.policies.regression import Design, fit_logistic, left_out_logits
from evenhand.fitting.policies.terms import located_as_new, survey_terms
from evenhand.serving.group_model import GroupModel, Located, Lookup, Term

_CONDITION = Lookup((Levels("", ("0", "1")),), np.arange(2)[:, None], np.zeros((2, 1)))
_MET = 1


def model_from_survey(
    survey: SurveyedPeople,
    records: ScoredPeople | None,
    cut_offs: Sequence[float],
    notices: list[Notice],
) -> ModelledGroups:
    levels = shared_levels(survey.people, records)
    logits = len(survey.group_names) - 1
    if records is None:
        kept = keep_levels(levels)
        model, predictions = _fit_chain(survey_terms(survey.people, kept, logits), kept, survey)
        modelled = ModelledSurvey(survey, predictions, serves_as_records=True)
        return ModelledGroups(survey.group_names, model, predictions, modelled)

    overlap = find_overlap(survey.people, records, levels)
    # Nobody counts twice towards their level.
    kept = keep_levels({name: codes.without(overlap.in_records) for name, codes in levels.items()})
    if records.probabilities is None:
        fit = partial(_with_records, survey_terms(survey.people, kept, logits), kept)
    else:
        fit = partial(fit_to_everyone, survey_terms(records, kept, logits), kept, cut_offs)
    groups = fit(survey, records, overlap)
    used = {name: survey.people.features[name] for name in groups.model.feature_names}
    compared = replace(survey, people=replace(survey.people, features=used))
    unlike = differences(compared.people, records, levels)
    if not unlike:
        return groups
    of_everyone = (
        groups if survey.condition is None else fit(survey.unconditioned(), records, overlap)
    )
    weights = _weights_like_records(
        compared.unconditioned(), of_everyone.records, levels, unlike, notices
    )
    if weights is None:
        return groups
    reweighted = replace(survey, people=replace(survey.people, weights=weights))
    return fit(reweighted, records, overlap)


def _with_records(
    terms: Sequence[Term],
    kept: Mapping[str, KeptLevels],
    survey: SurveyedPeople,
    records: ScoredPeople,
    overlap: Overlap,
) -> ModelledGroups:
    model, of_survey = _fit_chain(terms, kept, survey)
    decisive = {name: levels.decisive_in_records for name, levels in kept.items()}
    logits, left_out = logits_and_as_new(model, records, decisive)
    left_out[overlap.in_records] = of_survey.left_out_logits[overlap.in_survey]
    of_records = Predictions(records, logits, left_out)
    modelled = ModelledSurvey(survey, of_survey, serves_as_records=overlap.is_whole)
    return ModelledGroups(survey.group_names, model, of_records, modelled)


def _fit_chain(
    terms: Sequence[Term], kept: Mapping[str, KeptLevels], survey: SurveyedPeople
) -> tuple[GroupModel, Predictions]:
    """One logistic regression for each group, against the groups after it.

    A condition is one more term, so that everyone informs the model, which is then read as if each
    person met it.
    """
    people = survey.people
    located = [term.locate(people) for term in terms]
    decisive = {name: levels.decisive_in_survey for name, levels in kept.items()}
    new = located_as_new(terms, located, decisive)
    if survey.condition is None:
        design = Design(terms, located, people.weights)
    else:
        slots = survey.condition.astype(np.int64)
        design = Design([*terms, _CONDITION], [*located, Located(slots)], people.weights)
        new.append(Located(np.full(len(people), _MET)))
    as_new = design.basis_of(new)
    coefficients = []
    left_out = []
    for group in range(len(survey.group_names) - 1):
        labels = (survey.groups == group).astype(np.float64)
        # Each side counts for as many people as it is worth, so that a group which was oversampled
        # and weighted down still says all that it can. That changes only the intercept, as in a
        # case-control study.
        cases = people.weights * (survey.groups == group)
        controls = people.weights * (survey.groups > group)
        case_factor = effective_size(cases) / cases.sum()
        control_factor = effective_size(controls) / controls.sum()
        weights = case_factor * cases + control_factor * controls
        intercept_shift = np.log(control_factor / case_factor)

        fit = fit_logistic(design, weights, design.totals(weights * labels))
        left_out.append(left_out_logits(design, fit, weights, labels, as_new) + intercept_shift)
        coefficients.append(fit.coefficients.copy())
        coefficients[-1][0] += intercept_shift
    model = design.model(np.column_stack(coefficients))
    if survey.condition is not None:
        *of_features, of_condition = model.terms
        model = GroupModel(model.intercepts + of_condition.values[_MET], tuple(of_features))
    return model, Predictions(people, model.logits(located), np.column_stack(left_out))


def _weights_like_records(
    survey: SurveyedPeople,
    records: Predictions,
    levels: Mapping[str, SharedLevels],
    unlike: Mapping[str, float],
    notices: list[Notice],
) -> FloatArray | None:
    """New weights for the survey, if it is unlike the records only in the groups' shares."""
    shares = survey.people.weights @ survey.memberships
    counts = records.people.weights * records.people.effective_size
    chances = records.chances if records.posteriors is None else records.posteriors
    mixture = estimate_mixture(chances / shares, counts, shares)
    weights = normalised(survey.people.weights * (mixture / shares)[survey.groups])
    if differences(replace(survey.people, weights=weights), records.people, levels):
        detail = (
            "The survey does not look like the records: they differ in "
            f"{listed(list(unlike))}, by a TV distance of up to {max(unlike.values()):.2f} "
            "more than sampling noise explains. The report assumes that both come from the "
            "same population, so check the decisions with an audit."
        )
        notices.append(notice("survey-unlike-records", detail))
        return None
    pairs = zip(survey.group_names, mixture, strict=True)
    detail = (
        "The groups seem to have other shares in the records than in the survey, so the "
        "survey was reweighted to be "
        f"{', '.join(f'{share:.0%} {quoted(name)}' for name, share in pairs)}. If you "
        "have the survey's own weights, give them as `weight`."
    )
    notices.append(notice("survey-reweighted", detail))
    return weights
