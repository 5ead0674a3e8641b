"""An audit's records, read into arrays."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray, IntArray
from evenhand.core.columns import MISSING
from evenhand.core.errors import InvalidInputError, listed, quoted
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.people.non_answers import NonAnswer
from evenhand.core.people.probabilities import read_known_groups, read_probabilities
from evenhand.core.people.reader import PeopleReader
from evenhand.core.values import comparable
from evenhand.evaluation.audit.spec import AuditFields

# With fewer, the 95% interval of a rate near a half is over 35 points wide.
FEWEST_PEOPLE = 30
_NOBODY = "No record has a group and a weight above zero."


@dataclass(frozen=True)
class People:
    names: list[str]
    groups: IntArray
    """Per record, its place in `names`; or `MISSING` or `LEFT_OUT`, which are negative."""
    weights: FloatArray
    are_split: bool
    """Whether the weights look like those of `split` rows, several of which make one person."""
    counts: FloatArray | None = None
    """Per record, how many people it stands for, if that is not always one."""
    non_answers: Mapping[str, NonAnswer] = field(default_factory=dict)

    @property
    def total_weights(self) -> FloatArray:
        """Per record, the weight of all the people that it stands for."""
        return self.weights if self.counts is None else self.weights * self.counts

    @property
    def are_unknown(self) -> BoolArray:
        """The records that would count, if they had a group."""
        unknown: BoolArray = (self.groups == MISSING) & (self.weights > 0)
        return unknown

    def count_of(self, rows: BoolArray) -> int:
        """The number of people, whatever their weights."""
        return int(rows.sum() if self.counts is None else self.counts[rows].sum())

    def with_unknown(self) -> "People":
        """As one group, with those whose group is not known."""
        return replace(self.pooled(), groups=np.where((self.groups >= 0) | self.are_unknown, 0, -1))

    def sum_by_group(self, amounts: FloatArray) -> FloatArray:
        """`amounts` are per person."""
        rows = self.groups >= 0
        totals = amounts if self.counts is None else amounts * self.counts
        return np.bincount(self.groups[rows], totals[rows], len(self.names)).astype(np.float64)

    def effective_size(self, weights: FloatArray, chances: FloatArray | float = 1.0) -> FloatArray:
        """Per group, how many unweighted people these weights are worth (Kish), when each record
        counts with its own chance."""
        total = self.sum_by_group(weights * chances)
        size: FloatArray = total**2 / self.sum_by_group(weights**2 * chances).clip(1e-300)
        return np.minimum(size, total) if self.are_split else size

    def pooled(self) -> "People":
        return People(
            ["all"], np.minimum(self.groups, 0), self.weights, self.are_split, self.counts
        )

    def by_name(self, figures: FloatArray) -> dict[str, Any]:
        """A figure or an interval for each group, with None for NaN."""
        return {
            name: None if np.isnan(figure).any() else figure.tolist()
            for name, figure in zip(self.names, figures, strict=True)
        }

    def place_of(self, name: str, pointer: str) -> int:
        def form(text: str) -> list[str]:
            return [comparable(part).rstrip(".") for part in text.split("/")]

        if name in self.names:
            return self.names.index(name)
        for place, known in enumerate(self.names):
            if form(known) == form(name):
                return place
        raise InvalidInputError(
            f"The audit has no group {quoted(name)}. Its groups are {listed(self.names)}.", pointer
        )


@dataclass(frozen=True, kw_only=True)
class ProbablePeople(People):
    """People with group probabilities. In `groups`, everyone who counts has 0."""

    probabilities: FloatArray
    """(records, groups)."""
    known: IntArray
    """Per record, its place in `names`; -1 if its group is not known, or it does not count."""

    @property
    def are_known(self) -> BoolArray:
        return self.known >= 0

    @cached_property
    def memberships(self) -> FloatArray:
        """(records, groups): the known group, or else the probabilities less their mean error."""
        rows = np.flatnonzero(self.are_known)
        if not len(rows):
            return self.probabilities
        known = np.eye(len(self.names))[self.known[rows]]
        errors = np.average(self.probabilities[rows] - known, 0, self.total_weights[rows])
        memberships: FloatArray = self.probabilities - errors
        memberships[rows] = known
        return memberships

    def sum_by_group(self, amounts: FloatArray) -> FloatArray:
        """As expected."""
        totals = amounts if self.counts is None else amounts * self.counts
        sums: FloatArray = np.where(self.groups >= 0, totals, 0) @ self.memberships
        return sums.clip(0)

    def known_people(self) -> People:
        return People(self.names, self.known, self.weights, self.are_split, self.counts)


def most_groups(fields: AuditFields, limits: Limits) -> int:
    """New York's seven races make 21 categories with three sexes."""
    return 2 * limits.max_groups if fields.standard else limits.max_groups


def read_people(records: PeopleReader, fields: AuditFields, limits: Limits) -> People:
    weights = records.weights(fields.weight)
    counts = None if fields.count is None else records.counts(fields.count)
    totals = weights if counts is None else weights * counts
    if not totals.any():
        raise InvalidInputError(_NOBODY, "/records")
    are_split = counts is None and _are_split(weights, fields.weight)
    if not fields.group_probabilities:
        groups = records.groups(
            fields.group_fields, fields.keep, fields.rest, totals, most_groups(fields, limits)
        )
        if not groups.names:
            raise InvalidInputError(_NOBODY, "/records")
        return People(groups.names, groups.places, weights, are_split, counts, groups.non_answers)

    if weightless := int((totals == 0).sum()):
        detail = f"{counted(weightless, 'record')} had no weight, and did not count."
        records.notices.append(notice("skipped", detail))
    probabilities = read_probabilities(records, fields.group_probabilities, fields.rest, totals > 0)
    counting = (totals > 0) & probabilities.are_given
    known = read_known_groups(
        records, fields.group_fields, probabilities, counting, limits.max_groups
    )
    return ProbablePeople(
        known.names,
        np.where(counting, 0, -1),
        weights,
        are_split,
        counts,
        probabilities=probabilities.matrix(known.names),
        known=known.places,
    )


def _are_split(weights: FloatArray, name: str | None) -> bool:
    """Such rows have `_weight`, or have unequal weights in runs that each add up to 1."""
    if name == "_weight":
        return True
    running = np.cumsum(weights)
    if weights.max() > 1 + 1e-9 or running[-1] < 1.5 or not np.ptp(weights[weights > 0]):
        return False
    ends = np.unique(running[np.abs(running - running.round()) < 1e-4].round())
    return len(ends[ends > 0]) == math.ceil(float(running[-1]) - 1e-4)


def small_groups(
    people: People, counting: FloatArray, fields: AuditFields, notices: list[Notice]
) -> list[str]:
    """`counting` is 1 for each record that has a decision, and otherwise 0."""
    counts, sizes = people.sum_by_group(counting), people.effective_size(people.weights * counting)
    small = {
        name: f"{quoted(name)} has {counted(int(count), 'record')}"
        + (f", with an effective sample size of {size:.0f}" if round(size) < count else "")
        for name, count, size in zip(people.names, counts, sizes, strict=True)
        if 0 < size < FEWEST_PEOPLE - 0.5
    }
    if small:
        remedy = ", or pool small groups with `keep` and `rest`"
        if fields.standard:
            remedy = "" if fields.exclude_small else ", or set `exclude_small` for those under 2%"
        detail = (
            f"{'; '.join(small.values())}. The figures of a group of fewer than {FEWEST_PEOPLE} "
            "people are very uncertain, and so is every ratio that involves it. Rely on the "
            f"intervals{remedy}."
        )
        notices.append(notice("small-group", detail))
    return list(small)
