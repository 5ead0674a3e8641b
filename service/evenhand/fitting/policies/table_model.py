"""Fitting the group model to published tables.

It is the model whose groups have the tables' distributions among the records. A regression needs
only the totals of each term by group, and the tables give those.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.cells import normalised
from evenhand.core.errors import InvalidInputError, listed, quoted
from evenhand.core.features import Feature
from evenhand.core.notices import Notice, notice
from evenhand.core.people.privacy import FEWEST_PEOPLE
from evenhand.fitting.policies.group_models import ModelledGroups, Predictions
from evenhand.fitting.policies.levels import MOST_LEVELS, MOST_LEVELS_IN_ALL
from evenhand.fitting.policies.mixtures import NOTABLE_TV, estimate_mixture, tv_beyond_noise
from evenhand.fitting.policies.people import ScoredPeople
from evenhand.fitting.policies.regression import LEAST_RIDGE, Design, fit_logistic
from evenhand.fitting.policies.terms import curve, require_terms
from evenhand.population.model import Population, Table
from evenhand.serving.fitted import Coded
from evenhand.serving.group_model import Lookup, Term, sigmoid, slot_counts

# Tables need not agree exactly, so their ridge grows with the people that they stand for.
_LEAST_RIDGE_PER_PERSON = 3e-5
_SCALING_ROUNDS = 200


class _MatchedTable:
    """A published table, and the records' place in it."""

    def __init__(self, table: Table, features: Sequence[Feature], records: ScoredPeople) -> None:
        self.features = tuple(next(f for f in features if f.name == n) for n in table.features)
        self.table = table
        self.shares = table.shares
        self.slots = Lookup(self.features, table.cells, table.counts.T).locate(records).slots
        self.seen = slot_counts(self.slots, len(table.cells) + 1)[:-1].astype(np.float64)

    def term(self, records: ScoredPeople, logits: int, most_cells: int) -> Term:
        values = records.features[self.features[0].name]
        if len(self.features) == 1 and not isinstance(values, Coded):
            return curve(self.features[0].name, values, logits)
        common = np.sort(np.argsort(-self.seen, kind="stable")[:most_cells])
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
        return tv_beyond_noise(normalised(self.seen), mixture @ self.shares, inverse_size)


def model_from_tables(
    population: Population, records: ScoredPeople, notices: list[Notice]
) -> ModelledGroups:
    tables = population.tables_over(list(records.features))
    one_way = {name: _one_way(name, tables, population, records) for name in records.features}
    joint = [_MatchedTable(t, population.features, records) for t in tables if len(t.features) > 1]
    mixture = estimate_mixture(
        np.hstack([table.shares for table in one_way.values()]).T,
        np.concatenate([table.seen for table in one_way.values()]) / len(one_way),
        population.mixture,
    )
    notices += _warnings(
        {name: table.misfit(mixture, population.sampled) for name, table in one_way.items()}
    )

    matched = [*one_way.values(), *joint]
    most_cells = min(MOST_LEVELS, MOST_LEVELS_IN_ALL // len(matched))
    pairs = [(table, table.term(records, len(mixture) - 1, most_cells)) for table in matched]
    pairs = [(table, term) for table, term in pairs if len(term.values) > 1]
    terms = require_terms([term for _, term in pairs])
    located = [term.locate(records) for term in terms]
    design = Design(terms, located, records.weights)
    by_slot = design.slot_totals([table.chances(mixture) for table, _ in pairs], mixture)

    people = records.effective_size
    if population.sampled:
        people = min(people, *(table.counts.sum() for table in tables))
    least_ridge = LEAST_RIDGE + _LEAST_RIDGE_PER_PERSON * people
    weights = records.weights * people
    coefficients = []
    for group in range(len(mixture) - 1):
        totals = design.to_values.T @ by_slot[:, group] * people
        fit = fit_logistic(design, weights, totals, least_ridge)
        coefficients.append(fit.coefficients)
        # The next logit is among those who are in no group so far.
        weights = weights * (1 - sigmoid(fit.logits))
    model = design.model(np.column_stack(coefficients))
    logits = model.logits(located)
    return ModelledGroups(population.groups, model, Predictions(records, logits, logits), None)


def _one_way(
    name: str, tables: Sequence[Table], population: Population, records: ScoredPeople
) -> _MatchedTable:
    table = next(table for table in tables if name in table.features).over([name])
    matched = _MatchedTable(table, population.features, records)
    if matched.seen.sum() < len(records) / 2:
        raise InvalidInputError(
            f"Most records have a value of {quoted(name)} that is missing, or that the "
            "population's table lacks. Spell it as the table does, or leave it out of `features`.",
            "/records",
        )
    return matched


def _warnings(misfits: Mapping[str, float]) -> list[Notice]:
    detail = (
        "The promise is an estimate. It assumes that the tables describe your records' people, "
        "that the groups differ only in ways that the tables show, and that the score depends on "
        "the group only through these features. If the model uses others, the true gap may be "
        "larger than reported, or even favour another group, so that the policy widens it. "
        "Tables cannot show this. Audit the decisions before you deploy it, or give a survey."
    )
    found = [notice("estimated-from-tables", detail)]
    if notable := [name for name, tv in misfits.items() if tv > NOTABLE_TV]:
        detail = (
            "The records do not match the tables, whatever share of them each group is assumed "
            f"to have. They differ in {listed(notable)}, by a TV distance of up to "
            f"{max(misfits.values()):.2f} more than sampling noise explains. The tables may "
            "describe a different population from yours."
        )
        found.append(notice("batch-not-a-mixture", detail))
    return found
