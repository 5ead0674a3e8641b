"""An audit's records, read into arrays."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.columns import Columns, RawColumn, read_weights
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.features import Scalar
from evenhand.core.groups import GroupFilter, GroupNames
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.records import Record
from evenhand.core.schema import Level, Name, Strict
from evenhand.core.values import as_text, comparable, is_missing, tidy

_SAME_AS = {"true": "1", "false": "0"}


class AuditFields(Strict):
    group: Name
    """The field that holds each person's group."""
    prediction: Name | None = None
    """The field that holds the decision."""
    label: Name | None = None
    """The field that holds the true outcome."""
    favourable: Level | None = None
    """The value of `prediction` and `label` that means selected. Default: 1, or true."""
    weight: Name | None = None
    keep: list[Name] = Field(default=[], max_length=1000)
    """Audit only these groups."""
    rest: Name | None = None
    """With `keep`: pool the other groups under this name, rather than leave them out."""
    map_id: Name | None = None
    """A map, to measure the groups' gap before and after it. Send records unrepaired."""


class AuditSpec(AuditFields):
    records: Annotated[list[Record], Field(min_length=1, fail_fast=True)]


@dataclass(frozen=True)
class People:
    names: list[str]
    groups: IntArray
    """Per record, its place in `names`; -1 if it does not count."""
    weights: FloatArray
    are_split: bool
    """Whether the weights look like those of `split` rows, several of which make one person."""

    def sum_by_group(self, amounts: FloatArray) -> FloatArray:
        counts = self.groups >= 0
        return np.bincount(self.groups[counts], amounts[counts], len(self.names)).astype(np.float64)

    def effective_size(self, weights: FloatArray) -> FloatArray:
        """Per group, how many unweighted people these weights are worth (Kish)."""
        total = self.sum_by_group(weights)
        size: FloatArray = total**2 / self.sum_by_group(weights**2).clip(1e-300)
        return np.minimum(size, total) if self.are_split else size


def read_people(
    records: Columns, fields: AuditFields, limits: Limits, notices: list[Notice]
) -> People:
    weights = np.ones(len(records))
    if fields.weight:
        weights = np.nan_to_num(read_weights(records.column(fields.weight)))
        weights[weights < 1e-100] = 0  # their squares would vanish
    chosen, names = GroupFilter(fields.keep, fields.rest), GroupNames(limits.max_groups, "/group")
    weighted = np.flatnonzero(weights > 0)
    texts, places = _texts(records.column(fields.group), weighted)
    admitted: dict[str, str | None] = {}
    for text in filter(None, texts):
        if comparable(text) not in admitted:
            name = chosen.admit(tidy(text))
            admitted[comparable(text)] = name and names.name(name)
    chosen.finish(notices)
    if not (ordered := names.sorted()):
        raise InvalidInputError("No record has a group and a weight above zero.", "/records")
    if skipped := len(records) - int(np.array([text is not None for text in texts])[places].sum()):
        detail = f"{counted(skipped, 'record')} had no group or no weight, and did not count."
        notices.append(notice("skipped", detail))
    own = [text and admitted[comparable(text)] for text in texts]
    groups = np.full(len(records), -1)
    groups[weighted] = np.array([ordered.index(name) if name else -1 for name in own])[places]
    are_split = bool(weights.max() <= 1 and weights.sum() > 1.5)
    return People(ordered, groups, weights, are_split)


def read_outcomes(
    records: Columns, name: str, favourable: Scalar | None, notices: list[Notice]
) -> FloatArray:
    """Per record: 1 if favourable, 0 if not, NaN if it is missing."""
    texts, places = _texts(records.column(name))
    keys = [text and comparable(text) for text in texts]
    seen = sorted({_SAME_AS.get(key, key) for key in keys if key is not None})
    wanted = "1" if favourable is None else comparable(as_text(favourable))
    wanted, shown = _SAME_AS.get(wanted, wanted), ", ".join(map(quoted, seen[:6]))
    if favourable is None and not set(seen) <= {"0", "1"}:
        raise InvalidInputError(
            f"{quoted(name)} holds {shown}, not just 0 and 1. Say with `favourable` which value "
            "means selected; if these are scores, turn them into decisions first.",
            "/favourable",
        )
    if wanted not in seen and len(seen) > 1:
        raise InvalidInputError(
            f"`favourable` is {quoted(favourable)}, but {quoted(name)} holds {shown}.",
            "/favourable",
        )
    outcomes = np.array(
        [np.nan if k is None else _SAME_AS.get(k, k) == wanted for k in keys], float
    )
    if missing := int(np.isnan(outcomes[places]).sum()):
        detail = f"{counted(missing, 'record')} had no {quoted(name)}, and did not count for it."
        notices.append(notice("skipped", detail))
    return outcomes[places]


def _texts(raw: RawColumn, rows: IntArray | None = None) -> tuple[list[str | None], IntArray]:
    """As `RawColumn.distinct`, with None for a missing value."""
    values, places = raw.distinct(rows)
    for place, value in enumerate(values):
        if isinstance(value, list | dict):
            row = int(np.argmax(places == place))
            reason = "is not text, a number or a boolean"
            raise raw.refusal(row if rows is None else int(rows[row]), value, reason)
    return [None if is_missing(value) else as_text(value) for value in values], places
