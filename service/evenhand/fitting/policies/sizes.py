"""The memory that a fit needs, estimated from its size.

The constants were fitted to the peaks of real fits. `scripts/benchmark large --only estimates`
compares the two.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from evenhand.core.columns import Columns
from evenhand.fitting.policies.levels import MOST_LEVELS, MOST_LEVELS_IN_ALL
from evenhand.fitting.policies.people import MOST_RECORDS_FITTED, PolicyInputs
from evenhand.fitting.policies.spec import PolicySpec
from evenhand.serving.fitted import Coded

_FEWEST_GROUPS = 2
_SLOTS_OF_A_CURVE = 14

# All of these are in bytes. A cell is one person's value of one feature.
_NUMBER = 8
_READING_A_ROW = 150
_CELL_IN_REGRESSION = 200
_CELL_WITH_PROBABILITIES = 50
_PAIR_OF_SLOTS = 60
_PERSON = 60
_RECORD_AND_GROUP = 130
_SURVEYED_AND_GROUP = 200
_PERSON_AND_CUT_OFF = 190


@dataclass(frozen=True)
class FitSize:
    spec: PolicySpec
    surveyed: int
    recorded: int
    features: int
    groups: int = _FEWEST_GROUPS
    categorical: int = 0
    """How many of the features are."""
    levels: int = 0

    @property
    def people(self) -> int:
        return self.surveyed + self.recorded

    @property
    def reading_bytes(self) -> int:
        """In the API process, besides the tables that are read."""
        return self.people * (_NUMBER * self.features + _READING_A_ROW)

    @property
    def fitting_bytes(self) -> int:
        """In the child. The model's memory is free again before the rule is sought."""
        cells = self.people * self.features
        return _NUMBER * cells + max(self._model_bytes, self._rule_bytes)

    @property
    def _model_bytes(self) -> int:
        in_regression = self.surveyed
        # The records' levels are coded again, as the survey has them.
        of_record = _NUMBER * self.categorical
        if self.spec.group_probabilities:
            in_regression += min(self.recorded, MOST_RECORDS_FITTED)
            of_record += _CELL_WITH_PROBABILITIES * self.features
        elif self.spec.population_id:
            in_regression = self.recorded
            of_record = _NUMBER * self.groups * self.features
        slots = _SLOTS_OF_A_CURVE * (self.features - self.categorical) + self.levels
        return (
            _CELL_IN_REGRESSION * in_regression * self.features
            + of_record * self.recorded
            + _PAIR_OF_SLOTS * slots**2
            + self.people * (_PERSON + _RECORD_AND_GROUP * self.groups) // 2
        )

    @property
    def _rule_bytes(self) -> int:
        cut_offs = len(self.spec.cut_offs or self.spec.select_shares or ())
        of_group = _SURVEYED_AND_GROUP * self.surveyed + _RECORD_AND_GROUP * self.recorded
        return self.people * (_PERSON + _PERSON_AND_CUT_OFF * cut_offs) + of_group * self.groups


def size_before_reading(spec: PolicySpec, tables: Mapping[str, Columns], features: int) -> FitSize:
    """The groups and the levels are not known yet, so the fit may prove larger."""
    surveyed, recorded = (len(tables.get(part, ())) for part in ("survey", "records"))
    return FitSize(spec, surveyed, recorded, features)


def size_of(inputs: PolicyInputs) -> FitSize:
    groups = inputs.probable_groups
    if inputs.population is not None:
        groups = inputs.population.groups
    features = inputs.records_or_survey.features
    size = FitSize(inputs.spec, 0, len(inputs.records or ()), len(features), len(groups))
    if (survey := inputs.survey) is not None:
        size = replace(size, surveyed=len(survey.people), groups=len(survey.group_names))
    coded = [values for values in features.values() if isinstance(values, Coded)]
    levels = sum(min(len(values.choices), MOST_LEVELS) for values in coded)
    return replace(size, categorical=len(coded), levels=min(levels, MOST_LEVELS_IN_ALL))
