"""Fitting P(group | features), from a survey or from published tables.

The score is never a feature, so that a higher score never hurts.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.cells import add_up, normalised
from evenhand.core.errors import InvalidInputError, listed, quoted
from evenhand.core.features import Feature, Levels
from evenhand.core.notices import Notice, notice
from evenhand.core.values import roundest
from evenhand.fitting.policies.inputs import (
    FEWEST_PEOPLE,
    PolicyInputs,
    ScoredPeople,
    SurveyedPeople,
    Values,
)
from evenhand.fitting.policies.regression import Design, fit_logistic, left_out_logits
from evenhand.population.model import Population, Table
from evenhand.serving.deciding import slot_counts
from evenhand.serving.fitted import Coded
from evenhand.serving.group_model import Curve, GroupModel, Lookup, Term, group_chances, sigmoid

_KNOTS = 12
_NOTABLE_TV = 0.02
# These bound the time of a fit, whatever the number of levels.
_MOST_LEVELS, _MOST_CELLS_IN_ALL = 1000, 2000
_LONGEST_LEVEL = 200
_LEAST_RIDGE = 0.02
# Tables need not agree exactly, so their ridge grows with the people that they stand for.
_LEAST_RIDGE_PER_PERSON = 3e-5
_MIXTURE_ROUNDS = 200
_MIXTURE_PRIOR_PEOPLE = 20
_SCALING_ROUNDS = 200


@dataclass(frozen=True)
class ModelledGroups:
    names: tuple[str, ...]
    model: GroupModel
    records: ScoredPeople
    survey: SurveyedPeople | None = None
    left_out: FloatArray | None = None
    """(people, groups): each surveyed person's chances, had the model been fitted without them."""


def model_groups(inputs: PolicyInputs, notices: list[Notice]) -> ModelledGroups:
    if inputs.survey is not None:
        found = _from_survey(inputs.survey, inputs.records, notices)
    else:
        assert inputs.population and inputs.records
        found = _from_tables(inputs.population, inputs.records, notices)
    if unused := [name for name in found.records.names if name not in found.model.feature_names]:
        detail = (
            f"These fields are not features, because they do not vary, or no {FEWEST_PEOPLE} "
            f"people share a value: {listed(unused)}."
        )
        notices.append(notice("features-left-out", detail))
    return found


def _from_survey(
    survey: SurveyedPeople, records: ScoredPeople | None, notices: list[Notice]
) -> ModelledGroups:
    terms = _require_terms(_survey_terms(survey.people, records, len(survey.group_names) - 1))
    model, left_out = _fit_to_survey(terms, survey)
    if records is not None and (unlike := _differences(terms, survey.people, records)):
        # A survey often oversamples a small group, and weights by group can undo that.
        shares = add_up(survey.groups, survey.people.weights, len(survey.group_names))
        chances = group_chances(model.logits([term.locate(records) for term in terms]))
        mixture = _estimate_mixture(chances / shares, np.ones(len(records)), shares)
        weights = survey.people.weights * (mixture / shares)[survey.groups]
        people = replace(survey.people, weights=normalised(weights))
        if _differences(terms, people, records):
            detail = (
                "The survey does not look like the records: they differ in "
                f"{listed(list(unlike))}, by a TV distance of up to {max(unlike.values()):.2f} "
                "more than sampling noise explains. The report assumes that both come from the "
                "same population, so check the decisions with an audit."
            )
            notices.append(notice("survey-unlike-records", detail))
        else:
            survey = replace(survey, people=people)
            model, left_out = _fit_to_survey(terms, survey)
            pairs = zip(survey.group_names, mixture, strict=True)
            detail = (
                "The groups seem to have other shares in the records than in the survey, so the "
                "survey was reweighted to be "
                f"{', '.join(f'{share:.0%} {quoted(name)}' for name, share in pairs)}. If you "
                "have the survey's own weights, give them as `weight`."
            )
            notices.append(notice("survey-reweighted", detail))
    return ModelledGroups(survey.group_names, model, records or survey.people, survey, left_out)


def _differences(
    terms: Sequence[Term], survey: ScoredPeople, records: ScoredPeople
) -> dict[str, float]:
    """For the score and each feature in which they clearly differ, the TV distance beyond noise."""
    edges = round_quantiles(records.scores, np.arange(1, 10) / 10)
    both, found = (survey, records), {}
    views = {"the score": [np.searchsorted(edges, p.scores, side="right") for p in both]}
    views |= {term.names[0]: [term.locate(p).slots for p in both] for term in terms}
    for name, slots in views.items():
        size = max(int(own.max()) for own in slots) + 2
        ours, theirs = (
            slot_counts(own, size, p.weights) for own, p in zip(slots, both, strict=True)
        )
        excess = _tv_beyond_noise(ours, theirs, sum(1 / p.effective_size for p in both))
        if excess > _NOTABLE_TV:
            found[name] = excess
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def _tv_beyond_noise(shares: FloatArray, others: FloatArray, inverse_size: float) -> float:
    """Less its mean and three standard deviations, were the two the same."""
    pooled = (shares + others) / 2
    noise = 0.4 * np.sqrt(pooled * (1 - pooled) * inverse_size).sum() + 0.9 * np.sqrt(inverse_size)
    return float(np.abs(shares - others).sum() / 2 - noise)


def _survey_terms(survey: ScoredPeople, records: ScoredPeople | None, logits: int) -> list[Term]:
    """Every feature's knots or levels, with no values yet."""
    kept = _common_levels(survey, records)
    terms: list[Term] = []
    for name, values in survey.features.items():
        if isinstance(values, Coded):
            levels = tuple(sorted(level for feature, level in kept if feature == name))
            cells = np.arange(len(levels))[:, None]
            terms.append(Lookup((Levels(name, levels),), cells, np.zeros((len(levels), logits))))
        else:
            terms.append(_curve(name, values, logits))
    return [term for term in terms if len(term.values) > isinstance(term, Curve)]


def _common_levels(survey: ScoredPeople, records: ScoredPeople | None) -> list[tuple[str, str]]:
    """Pairs of a feature and a level, for as many of the commonest levels as there is room for."""
    shares: Counter[tuple[str, str]] = Counter()
    for name, values in survey.features.items():
        if isinstance(values, Coded):
            own = _level_shares(values, records.features[name] if records else None)
            shares.update({(name, level): share for level, share in own.most_common(_MOST_LEVELS)})
    return [pair for pair, _ in shares.most_common(_MOST_CELLS_IN_ALL)]


def _level_shares(surveyed: Coded, recorded: Values | None) -> Counter[str]:
    """Those that enough people share, in the survey's spelling. The survey's people may be among
    the records, so counts are not added across the two."""
    known = Levels("", tuple(surveyed.choices))
    shares: Counter[str] = Counter()
    for column in (surveyed, recorded):
        if isinstance(column, Coded):
            counts = np.bincount(column.picks[column.picks >= 0], minlength=len(column.choices))
            for code in np.flatnonzero(counts >= FEWEST_PEOPLE).tolist():
                text = str(column.choices[code])
                if (place := known.code_ignoring_zeros(text)) is not None:
                    text = str(known.levels[place])
                if len(text) <= _LONGEST_LEVEL:
                    shares[text] += counts[code] / len(column.picks)
    return shares


def _curve(name: str, values: FloatArray, logits: int) -> Curve:
    knots = round_quantiles(values[~np.isnan(values)], np.linspace(0, 1, _KNOTS), by_rank=0.5)
    return Curve(name, knots, np.zeros((len(knots), logits)))


def round_quantiles(
    values: FloatArray, shares: FloatArray, by_rank: float = 0
) -> tuple[float, ...]:
    """Near these quantiles, numbers that are round, or else that several people share.

    `by_rank` mixes in quantiles of the distinct values, so that thin tails get some too.
    """
    if len(values) < FEWEST_PEOPLE:
        return ()
    ordered, reach = np.sort(values), FEWEST_PEOPLE // 2
    _, firsts, counts = np.unique(ordered, return_index=True, return_counts=True)
    middles = firsts + (counts - 1) / 2
    along = by_rank * np.linspace(0, 1, len(counts)) + (1 - by_rank) * middles / (len(values) - 1)
    places = middles[np.abs(along - shares[:, None]).argmin(axis=1)].astype(np.int64)
    places = places.clip(reach, len(values) - 1 - reach)
    return tuple(sorted({roundest(*ordered[[p - reach, p + reach]].tolist()) for p in places}))


def _fit_to_survey(terms: Sequence[Term], survey: SurveyedPeople) -> tuple[GroupModel, FloatArray]:
    """The model, and each person's chances (people, groups) had it been fitted without them."""
    people = survey.people
    design = Design(terms, [term.locate(people) for term in terms], people.weights)
    coefficients, left_out = [], []
    for group in range(len(survey.group_names) - 1):
        weights = people.weights * (survey.groups >= group)
        weights = weights * weights.sum() / (weights @ weights)  # as many as they are worth (Kish)
        labels = (survey.groups == group).astype(np.float64)
        fit = fit_logistic(design, weights, design.totals(weights * labels), _LEAST_RIDGE)
        coefficients.append(fit.coefficients)
        left_out.append(left_out_logits(design, fit, weights, labels))
    return design.model(np.column_stack(coefficients)), group_chances(np.column_stack(left_out))


def _estimate_mixture(
    likelihoods: FloatArray, weights: FloatArray, start: FloatArray
) -> FloatArray:
    """The groups' shares under which some rows are likeliest, by expectation-maximisation.

    `likelihoods` (rows, groups) is P(row | group), up to a factor for each row, and `weights` are
    numbers of people. A weak prior holds the shares at `start` where the rows cannot tell.
    """
    mixture = start
    for _ in range(_MIXTURE_ROUNDS):
        members = mixture * ((weights / (likelihoods @ mixture + 1e-300)) @ likelihoods)
        mixture, before = normalised(members + _MIXTURE_PRIOR_PEOPLE * start), mixture
        if np.abs(mixture - before).max() < 1e-6:
            break
    return mixture


class _MatchedTable:
    """A published table, and the records' place in it."""

    def __init__(self, table: Table, features: Sequence[Feature], records: ScoredPeople) -> None:
        self.features = tuple(next(f for f in features if f.name == n) for n in table.features)
        self.table, self.shares = table, table.shares
        self.slots = Lookup(self.features, table.cells, table.counts.T).locate(records).slots
        self.seen = slot_counts(self.slots, len(table.cells) + 1)[:-1].astype(np.float64)

    def term(self, records: ScoredPeople, logits: int, most: int) -> Term:
        values = records.features[self.features[0].name]
        if len(self.features) == 1 and not isinstance(values, Coded):
            return _curve(self.features[0].name, values, logits)
        common = np.sort(np.argsort(-self.seen, kind="stable")[:most])
        common = common[self.seen[common] >= FEWEST_PEOPLE]
        return Lookup(self.features, self.table.cells[common], np.zeros((len(common), logits)))

    def chances(self, mixture: FloatArray) -> FloatArray:
        """(records, groups): P(group | the record's cell), scaled so that they add up to
        `mixture`."""
        joint = self.shares + 1e-9 * self.shares.mean()
        by_cell = normalised(self.seen)
        for _ in range(_SCALING_ROUNDS):
            joint = normalised(joint) * mixture[:, None]
            chances = joint / np.maximum(joint.sum(axis=0), 1e-300)
            joint = chances * np.maximum(by_cell, 1e-12)
        return np.vstack([chances.T, mixture])[self.slots]

    def misfit(self, mixture: FloatArray, sampled: bool) -> float:
        """The TV distance of the records from this mixture of the groups, less sampling noise."""
        inverse_size = 1 / len(self.slots) + (1 / self.table.counts.sum() if sampled else 0)
        return _tv_beyond_noise(normalised(self.seen), mixture @ self.shares, inverse_size)


def _from_tables(
    population: Population, records: ScoredPeople, notices: list[Notice]
) -> ModelledGroups:
    """The model whose groups have the tables' distributions among the records.

    A regression needs only the totals of each term by group, and the tables give those.
    """
    names = list(records.features)
    tables = population.tables_over(names)
    one_way = [next(t for t in tables if name in t.features).over([name]) for name in names]
    joint = [table for table in tables if len(table.features) > 1]
    matched = [_MatchedTable(t, population.features, records) for t in (*one_way, *joint)]
    for own in matched[: len(names)]:
        if own.seen.sum() < len(records) / 2:
            raise InvalidInputError(
                f"Most records have a value of {quoted(own.features[0].name)} that is missing, or "
                "that the population's table lacks. Spell it as the table does, or leave it out of "
                "`features`.",
                "/records",
            )
    mixture = _estimate_mixture(
        np.hstack([own.shares for own in matched[: len(names)]]).T,
        np.concatenate([own.seen for own in matched[: len(names)]]) / len(names),
        population.mixture,
    )
    misfits = {
        n: own.misfit(mixture, population.sampled) for n, own in zip(names, matched, strict=False)
    }
    notices += _table_warnings({name: tv for name, tv in misfits.items() if tv > _NOTABLE_TV})
    most = min(_MOST_LEVELS, _MOST_CELLS_IN_ALL // len(matched))
    pairs = [(own, own.term(records, len(mixture) - 1, most)) for own in matched]
    pairs = [(own, term) for own, term in pairs if len(term.values) > 1]
    terms = _require_terms([term for _, term in pairs])
    design = Design(terms, [term.locate(records) for term in terms], records.weights)
    by_slot = design.slot_totals([own.chances(mixture) for own, _ in pairs], mixture)
    people = float(len(records))
    if population.sampled:
        people = min(people, *(table.counts.sum() for table in tables))
    coefficients, weights = [], records.weights * people
    for group in range(len(mixture) - 1):
        totals = design.to_values.T @ by_slot[:, group] * people
        fit = fit_logistic(design, weights, totals, _LEAST_RIDGE + _LEAST_RIDGE_PER_PERSON * people)
        coefficients.append(fit.coefficients)
        weights = weights * (1 - sigmoid(fit.logits))
    return ModelledGroups(population.groups, design.model(np.column_stack(coefficients)), records)


def _table_warnings(misfits: dict[str, float]) -> list[Notice]:
    detail = (
        "The promise is an estimate. It assumes that the tables describe your records' people, "
        "that the groups differ only in ways that the tables show, and that the score depends on "
        "the group only through these features. If the model uses others, the true gap may be "
        "larger than reported, or even favour another group, so that the policy widens it. "
        "Tables cannot show this. Audit the decisions before you deploy it, or give a survey."
    )
    found = [notice("estimated-from-tables", detail)]
    if misfits:
        detail = (
            "The records do not match the tables, whatever share of them each group is assumed "
            f"to have. They differ in {listed(list(misfits))}, by a TV distance of up to "
            f"{max(misfits.values()):.2f} more than sampling noise explains. The tables may "
            "describe a different population from yours."
        )
        found.append(notice("batch-not-a-mixture", detail))
    return found


def _require_terms(terms: list[Term]) -> list[Term]:
    if not terms:
        raise InvalidInputError(
            f"No feature has values that vary and that {FEWEST_PEOPLE} or more people share, so "
            "nobody's group can be estimated. Name other `features`.",
            "/features",
        )
    return terms
