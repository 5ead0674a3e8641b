"""A fit's survey and records as arrays, which live only as long as the fit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import normalised
from evenhand.core.columns import RawColumn
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.notices import Notice
from evenhand.core.people.non_answers import NonAnswer
from evenhand.fitting.policies.spec import PolicySpec
from evenhand.population.model import Population
from evenhand.serving.fitted import Coded
from evenhand.serving.policies import OutcomeChances

Values = FloatArray | Coded

# More records would add little to a model of probabilities. All still count in the estimates.
MOST_RECORDS_FITTED = 50_000


@dataclass(frozen=True)
class ScoredPeople:
    """It offers `Columns`, so that a policy reads these people as it will read anyone."""

    scores: FloatArray
    weights: FloatArray
    """They add up to 1."""
    features: Mapping[str, Values]
    labels: FloatArray | None = None
    """1 if the true outcome is favourable, 0 if it is not, and NaN if it is missing."""
    probabilities: FloatArray | None = None
    """(people, groups), if `group_probabilities` were given."""

    @property
    def names(self) -> Collection[str]:
        return self.features.keys()

    @property
    def effective_size(self) -> float:
        return effective_size(self.weights)

    def __len__(self) -> int:
        return len(self.scores)

    def column(self, name: str) -> RawColumn:
        return _ReadColumn(self.features[name])

    def take(self, rows: IntArray) -> "ScoredPeople":
        features = self.features
        # Most often everyone is taken, and a copy would double the memory.
        if not np.array_equal(rows, np.arange(len(self))):
            features = {name: taken(values, rows) for name, values in features.items()}
        labels = None if self.labels is None else self.labels[rows]
        probabilities = None if self.probabilities is None else self.probabilities[rows]
        weights = normalised(self.weights[rows])
        return ScoredPeople(self.scores[rows], weights, features, labels, probabilities)


def effective_size(weights: FloatArray) -> float:
    """How many unweighted people these weights are worth (Kish)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def taken(values: Values, rows: IntArray) -> Values:
    return Coded(values.choices, values.picks[rows]) if isinstance(values, Coded) else values[rows]


class _ReadColumn(RawColumn):
    def __init__(self, values: Values) -> None:
        self._values = values

    def plain_numbers(self, labels: Collection[str] = ()) -> FloatArray:
        if isinstance(self._values, Coded):
            return np.full(len(self._values.picks), np.nan)
        return self._values.copy()

    def distinct(self, rows: IntArray | None = None) -> tuple[list[object], IntArray]:
        chosen = slice(None) if rows is None else rows
        if isinstance(self._values, Coded):
            return [None, *self._values.choices], self._values.picks[chosen] + 1
        numbers, places = np.unique(self._values[chosen], return_inverse=True)
        return numbers.tolist(), places

    def refusal(self, row: int, value: object, reason: object) -> InvalidInputError:
        raise AssertionError("These values have been read once already.")


@dataclass(frozen=True)
class SurveyedPeople:
    people: ScoredPeople
    group_names: tuple[str, ...]
    """The largest first."""
    groups: IntArray
    non_answers: Mapping[str, NonAnswer]
    condition: FloatArray | None = None
    """y: 1 for each person whom the promise is about, and otherwise 0. None if it is everyone."""

    @property
    def sizes(self) -> IntArray:
        """Each group's number of people whom the promise is about."""
        return np.bincount(self.groups, self.condition, len(self.group_names)).astype(np.int64)

    @property
    def memberships(self) -> FloatArray:
        """(people, groups): 1 for a person's group if the promise is about them, and else 0."""
        memberships = np.eye(len(self.group_names))[self.groups]
        return memberships if self.condition is None else memberships * self.condition[:, None]

    @property
    def smallest_group(self) -> str:
        """In words."""
        whom = "people" if self.condition is None else "people with a favourable outcome"
        name = self.group_names[self.sizes.argmin()]
        return f"{self.sizes.min():,} {whom} in the group {quoted(name)}"

    def unconditioned(self) -> "SurveyedPeople":
        return replace(self, condition=None)


@dataclass(frozen=True)
class PolicyInputs:
    spec: PolicySpec
    survey: SurveyedPeople | None
    population: Population | None
    records: ScoredPeople | None
    """None if the survey's people serve as the records."""
    notices: list[Notice]
    probable_groups: tuple[str, ...] = ()
    """With probabilities and no survey: the groups' names, the largest first."""
    outcome_chances: OutcomeChances | None = None
    """For equal opportunity."""

    @property
    def records_or_survey(self) -> ScoredPeople:
        if self.records is not None:
            return self.records
        assert self.survey is not None
        return self.survey.people
