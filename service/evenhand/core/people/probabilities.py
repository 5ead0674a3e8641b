"""Reading each person's probabilities of being in the groups, such as BISG gives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray
from evenhand.core.columns import MISSING, RawColumn
from evenhand.core.errors import InvalidInputError, LimitError, listed, quoted
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.people.groups import Groups, spelling
from evenhand.core.people.missing import option_for
from evenhand.core.people.privacy import FEWEST_PEOPLE
from evenhand.core.people.reader import PeopleReader, numbers_or_refusal
from evenhand.core.values import fold, tidy

DEFAULT_REST = "other"
POINTER = "/group_probabilities"
# Rounding to two decimals moves each probability by up to the first. A row's sum may always be
# off by the second, and it is refused only if it is over 1 by more than the third as well.
_ROUNDING = 0.005
_LEAST_TOLERANCE = 0.02
_WELL_OVER = 0.05
_FLOAT_NOISE = 1e-9
# If this share of the rows add up to 1, the fields are meant to cover every group.
_NEARLY_ALL = 0.95
# They are percentages if this share of the rows have a value over 1, and some value is this large.
_SHARE_OVER_ONE = 0.1
_LEAST_TOP_PERCENTAGE = 10


@dataclass(frozen=True)
class GroupProbabilities:
    by_group: Mapping[str, FloatArray]
    """In a row that has probabilities, they add up to 1."""
    are_given: BoolArray
    rest: str
    """The group of whoever is in none of the named ones. It may have no probabilities."""

    def with_groups(self, names: Iterable[str]) -> "GroupProbabilities":
        """With zeros for any of these that it lacks."""
        zeros = dict.fromkeys(names, np.zeros(len(self.are_given)))
        return replace(self, by_group=zeros | dict(self.by_group))

    def matrix(self, names: Sequence[str]) -> FloatArray:
        """(rows, groups)."""
        by_group = self.with_groups(names).by_group
        return np.column_stack([by_group[name] for name in names])


def read_probabilities(
    records: PeopleReader, fields: Mapping[str, str], rest: str | None, counting: BoolArray
) -> GroupProbabilities:
    """`fields` are by group. `counting` marks the rows that are not left out for another reason."""
    if not counting.any():
        raise InvalidInputError("No record has a score and a weight above zero.", "/records")
    table = _Table(records, list(fields.values()))
    values = table.values
    totals = values.sum(axis=0)
    is_whole = np.abs(totals - 1) <= table.tolerance
    # A blank is 0 where the rest of its row leaves nothing for it.
    are_given = is_whole | ~table.has_blank
    positive = are_given & (totals > 0)
    covers_all = len(fields) > 1 and is_whole.sum() >= _NEARLY_ALL * max(positive.sum(), 1)
    if covers_all:
        # Tools write a row of zeros for a person whom they could not match.
        are_given = positive
    is_rescaled = (totals > 1) | (is_whole & covers_all)
    values /= np.where(is_rescaled, totals, 1)
    remainder = np.where(is_rescaled | ~are_given, 0, 1 - totals)

    by_group = {tidy(name): row for name, row in zip(fields, values, strict=True)}
    rest = tidy(rest or DEFAULT_REST)
    rest = next((name for name in by_group if spelling(name) == spelling(rest)), rest)
    if (remainder[counting] > _FLOAT_NOISE).any():
        by_group[rest] = by_group.get(rest, 0) + remainder

    if not (are_given & counting).any():
        raise InvalidInputError(f"No record has {listed(list(fields.values()))}.", POINTER)
    if lacking := int((counting & ~are_given).sum()):
        detail = (
            f"{counted(lacking, 'record')} had no group probabilities, and did not count. That is "
            f"{lacking / counting.sum():.1%} of them."
        )
        records.notices.append(notice("skipped", detail))
    return GroupProbabilities(by_group, are_given, rest)


class _Table:
    """The fields' values as fractions, (fields, rows), with 0 for a blank."""

    def __init__(self, records: PeopleReader, fields: Sequence[str]) -> None:
        self._fields = fields
        self._raw = [records.column(field) for field in fields]
        self.tolerance = max(_ROUNDING * len(fields), _LEAST_TOLERANCE) + _FLOAT_NOISE
        columns = [numbers_or_refusal(raw) for raw in self._raw]
        self.values = np.array([column.numbers for column in columns])
        blanks = np.isnan(self.values)
        self.has_blank = blanks.any(axis=0)
        self.values[blanks] = 0
        for raw, values in zip(self._raw, self.values, strict=True):
            _refuse_first(raw, values < 0, "is negative, and a probability cannot be")

        is_marked = any(column.are_percentages is not None for column in columns)
        for raw, column in zip(self._raw, columns, strict=True):
            if column.are_percentages is not None:
                are_fractions = ~column.are_percentages & (column.numbers > 0)
                reason = "has no % sign, though others in its column have. Use one scale"
                _refuse_first(raw, are_fractions, reason)
        are_percentages = is_marked or self._are_percentages()
        if are_percentages:
            self._require_one_scale()
            self.values /= 100
            detail = f"The values of {listed(fields)} were read as percentages."
            records.notices.append(notice("read-as-percentages", detail))
        self._require_at_most_whole("100" if are_percentages else "1")

    def _are_percentages(self) -> bool:
        largest = self.values.max(axis=0)
        are_many = (largest > 1 + _WELL_OVER).sum() >= _SHARE_OVER_ONE * (largest > 0).sum()
        return bool(are_many and largest.max() >= _LEAST_TOP_PERCENTAGE)

    def _require_one_scale(self) -> None:
        totals = self.values.sum(axis=0)
        totals[self.has_blank] = 0
        are_hundred = np.abs(totals / 100 - 1) <= self.tolerance
        are_one = np.abs(totals - 1) <= self.tolerance
        is_positive = totals > 0
        if len(self._fields) > 1 and (are_hundred | are_one)[is_positive].mean() >= _NEARLY_ALL:
            reason = "is in a row that adds up to 1, where others add up to 100. Use one scale"
            _refuse_first(self._raw[0], are_one, reason)
            return
        for field, values in zip(self._fields, self.values, strict=True):
            if 0 < values.max() <= 1:
                raise InvalidInputError(
                    f"No value of {quoted(field)} is over 1, but the other probabilities are "
                    "percentages. Give them all on one scale.",
                    POINTER,
                )

    def _require_at_most_whole(self, whole: str) -> None:
        totals = self.values.sum(axis=0)
        too_large = totals > 1 + max(self.tolerance, _WELL_OVER)
        if not too_large.any():
            return
        row = int(too_large.argmax())
        reason = f"is over {whole}, and a probability cannot be"
        if len(self._fields) > 1:
            reason = (
                f"makes the row's probabilities add up to {totals[row] * int(whole):.3g}, which is "
                f"well over {whole}. The groups of `group_probabilities` must not overlap"
            )
        _refuse_first(self._raw[int(self.values[:, row].argmax())], too_large, reason)


def _refuse_first(raw: RawColumn, are_wrong: BoolArray, reason: str) -> None:
    if (first := np.flatnonzero(are_wrong)[:1]).size:
        raise raw.refusal(int(first[0]), raw.distinct(first)[0][0], reason)


def read_known_groups(
    records: PeopleReader,
    fields: Sequence[str],
    probabilities: GroupProbabilities,
    counting: BoolArray,
    most: int,
) -> Groups:
    """Of those of the `counting` rows that have one. `fields` may be empty. The groups are those of
    the probabilities, and `rest` if anyone is in it."""
    places = np.full(len(records), MISSING)
    named = {spelling(name): name for name in probabilities.by_group}
    answers: list[str] = []
    if fields:
        rows = np.flatnonzero(counting)
        found = records.categories(fields, rows, len(rows))
        places = found.places
        answers = found.names
        sizes = np.bincount(places[places >= 0], minlength=len(answers)).tolist()
        pooled = {a: n for a, n in zip(answers, sizes, strict=True) if spelling(a) not in named}
        records.notices += _pooling_warnings(pooled, probabilities.rest)
        for group, (field, value) in found.non_answers.items():
            # Warnings are stored, and "I would rather not say, because..." is a non-answer too.
            if pooled.get(group, 0) >= FEWEST_PEOPLE:
                detail = (
                    f"In {quoted(field)}, {quoted(value)} looks like a non-answer, but those "
                    f"people were taken as known to be in {quoted(probabilities.rest)}. To use "
                    f"their probabilities, add {option_for(field, [value])}."
                )
                records.notices.append(notice("non-answer-group", detail, serious=True))

    groups = [named.get(spelling(answer), probabilities.rest) for answer in answers]
    names = sorted({*probabilities.by_group, *groups}, key=fold)
    _require_countable(names, most)
    if groups and (absent := [name for name in names if name not in groups]):
        raise InvalidInputError(
            f"Nobody whose group is known is in {listed(absent)}, so those probabilities cannot be "
            f"corrected. The known groups are {listed(answers)}. Spell the groups of "
            "`group_probabilities` as they are, or name fewer, or give no `group`.",
            POINTER,
        )
    renumbered = np.array([*map(names.index, groups), MISSING])
    return Groups(names, renumbered[places], {})


def _pooling_warnings(sizes: Mapping[str, int], rest: str) -> list[Notice]:
    # Warnings are stored, so an answer that few people gave is not named.
    common = [name for name, size in sizes.items() if size >= FEWEST_PEOPLE]
    if not common or list(map(spelling, common)) == [spelling(rest)]:
        return []
    detail = (
        f"`group_probabilities` does not name {listed(common)}, so those people count as "
        f"{quoted(rest)}."
    )
    return [notice("groups-pooled", detail)]


def _require_countable(names: Sequence[str], most: int) -> None:
    if len(names) < 2:
        raise InvalidInputError(
            "The probabilities make only one group, and there must be two or more to compare.",
            POINTER,
        )
    if len(names) > most:
        raise LimitError(
            f"With `rest`, there are more than {most} groups (EVENHAND_MAX_GROUPS). Name fewer in "
            "`group_probabilities`.",
            POINTER,
        )
