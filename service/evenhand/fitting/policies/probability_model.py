"""Fitting the group model to people's group probabilities, and to any known groups.

If the probabilities b say nothing more about the features x once the group is known, the model q
is the one that maximises Σ log Σ_s q_s(x) L_s, where L_s = b_s / mean(b_s). For a person of known
group, L is 0 for every other. With known people, b is first calibrated on them.

The chain's logits are fitted in turn, each with the groups after it in their overall proportions.
That is exact for two groups. With more it can only cost accuracy, since no estimate of a rate
relies on q being right.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray, IntArray
from evenhand.evaluation.probabilities.posteriors import posteriors
from evenhand.fitting.policies.group_models import ModelledGroups, ModelledSurvey, Predictions
from evenhand.fitting.policies.levels import KeptLevels, keep_levels, shared_levels
from evenhand.fitting.policies.overlap import Overlap
from evenhand.fitting.policies.people import MOST_RECORDS_FITTED, ScoredPeople, SurveyedPeople
from evenhand.fitting.policies.regression import Design, Evidence, maximise, one_step_without
from evenhand.fitting.policies.terms import located_as_new, survey_terms
from evenhand.serving.group_model import GroupModel, Located, Term, group_chances, sigmoid

_LEAST_SHARE = 1e-9


class _Rows(NamedTuple):
    """Some people, as the regression takes them."""

    located: list[Located]
    as_new: list[Located]
    weights: FloatArray
    """They add up to the number of people that these are worth."""


def model_from_probabilities(names: tuple[str, ...], records: ScoredPeople) -> ModelledGroups:
    assert records.probabilities is not None
    kept = keep_levels(shared_levels(records, None))
    terms = survey_terms(records, kept, len(names) - 1)
    rows = _rows(terms, records, {name: levels.decisive_in_survey for name, levels in kept.items()})
    fitted = _some_of(np.arange(len(records)))
    shares = records.weights @ records.probabilities
    model, left_out = _fit_chain(terms, rows, fitted, records.probabilities / shares, shares)
    predictions = Predictions(records, model.logits(rows.located), left_out)
    return ModelledGroups(names, model, predictions, None)


def fit_to_everyone(
    terms: Sequence[Term],
    kept: Mapping[str, KeptLevels],
    cut_offs: Sequence[float],
    survey: SurveyedPeople,
    records: ScoredPeople,
    overlap: Overlap,
) -> ModelledGroups:
    """Each array has the survey's people first, and then the records."""
    people = survey.people
    assert people.probabilities is not None and records.probabilities is not None
    surveyed = slice(len(people))
    recorded = slice(len(people), None)
    rows = _joined(
        _rows(terms, people, {name: levels.decisive_in_survey for name, levels in kept.items()}),
        _rows(terms, records, {name: levels.decisive_in_records for name, levels in kept.items()}),
    )
    probabilities = np.vstack([people.probabilities, records.probabilities])
    known = np.concatenate([survey.groups, np.full(len(records), -1)])

    calibrated = posteriors(probabilities, known, rows.weights)
    shares = (records.weights @ calibrated[recorded]).clip(_LEAST_SHARE)
    calibrated[surveyed] = survey.memberships
    others = np.setdiff1d(np.arange(len(records)), overlap.in_records)
    fitted = np.concatenate([np.arange(len(people)), len(people) + _some_of(others)])
    model, left_out = _fit_chain(terms, rows, fitted, calibrated / shares, shares)

    # The score may tell of the group, beyond the features. Its direction does not matter here.
    scores = np.concatenate([people.scores, records.scores])
    tiers = np.searchsorted(np.sort(cut_offs), scores, side="right") / len(cut_offs)
    chances = group_chances(left_out)
    expected = posteriors(probabilities, known, rows.weights, covariates=[tiers], chances=chances)
    for values in (left_out, expected):
        values[recorded][overlap.in_records] = values[overlap.in_survey]

    logits = model.logits(rows.located)
    of_survey = Predictions(people, logits[surveyed], left_out[surveyed], expected[surveyed])
    of_records = Predictions(records, logits[recorded], left_out[recorded], expected[recorded])
    modelled = ModelledSurvey(survey, of_survey, serves_as_records=overlap.is_whole)
    return ModelledGroups(survey.group_names, model, of_records, modelled)


def _fit_chain(
    terms: Sequence[Term],
    rows: _Rows,
    fitted: IntArray,
    likelihoods: FloatArray,
    shares: FloatArray,
) -> tuple[GroupModel, FloatArray]:
    """The model of the `fitted` rows, and everyone's logits from a model made without them."""
    weights = rows.weights[fitted]
    likelihoods = likelihoods[fitted]
    design = Design(terms, [_taken(located, fitted) for located in rows.located], weights)
    as_new = design.basis_of([_taken(located, fitted) for located in rows.as_new])
    # Of each row: the part of its likelihood from the groups so far, and its chance of a later one.
    earlier = np.zeros(len(fitted))
    remaining = np.ones(len(fitted))
    coefficients = []
    left_out = []
    for group in range(len(shares) - 1):
        later = slice(group + 1, None)
        if_later = likelihoods[:, later] @ shares[later] / shares[later].sum()
        evidence = Evidence(
            design,
            weights,
            if_positive=earlier + remaining * likelihoods[:, group],
            if_negative=earlier + remaining * if_later,
            share=shares[group] / shares[group:].sum(),
        )
        fit = maximise(design, evidence)
        chances = sigmoid(fit.logits)
        coefficients.append(fit.coefficients)
        left_out.append(one_step_without(design, fit, *evidence.by_row(chances), as_new))
        earlier = earlier + remaining * chances * likelihoods[:, group]
        remaining = remaining * (1 - chances)
    model = design.model(np.column_stack(coefficients))
    everyones = model.logits(rows.as_new)
    everyones[fitted] = np.column_stack(left_out)
    return model, everyones


def _some_of(rows: IntArray) -> IntArray:
    if len(rows) <= MOST_RECORDS_FITTED:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, MOST_RECORDS_FITTED, replace=False))


def _rows(terms: Sequence[Term], people: ScoredPeople, decisive: Mapping[str, BoolArray]) -> _Rows:
    located = [term.locate(people) for term in terms]
    as_new = located_as_new(terms, located, decisive)
    return _Rows(located, as_new, people.weights * people.effective_size)


def _joined(first: _Rows, second: _Rows) -> _Rows:
    return _Rows(
        list(map(_stacked, first.located, second.located)),
        list(map(_stacked, first.as_new, second.as_new)),
        np.concatenate([first.weights, second.weights]),
    )


def _taken(located: Located, rows: IntArray) -> Located:
    arrays = {name: values for name, values in vars(located).items() if values is not None}
    return Located(**{name: values[rows] for name, values in arrays.items()})


def _stacked(first: Located, second: Located) -> Located:
    names = [name for name, values in vars(first).items() if values is not None]
    return Located(**{name: np.append(vars(first)[name], vars(second)[name]) for name in names})
