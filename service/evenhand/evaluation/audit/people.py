"""An audit's records, read into arrays."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.columns import MISSING, Columns, read_weights
from evenhand.core.errors import InvalidInputError
from evenhand.core.groups import LEFT_OUT, GroupNames, read_groups
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.records import Record
from evenhand.core.schema import Level, Name, Names, Number, Strict, as_list


class AuditFields(Strict):
    group: Names
    """The field that holds each person's group. Several are crossed."""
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
    policy_id: Name | None = None
    """In place of `prediction`: a policy, which decides these records. `before` then has the
    figures of the score alone."""
    cut_off: Number | None = None
    """Which of the policy's cut-offs to audit. Default: the one with the lowest ratio."""

    def named(self) -> list[tuple[str, str]]:
        """Each option that names a field of the records, with that field."""
        options = [("group", name) for name in as_list(self.group)]
        others = ("weight", "prediction", "label")
        return options + [(option, name) for option in others if (name := getattr(self, option))]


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
    weighted, groups = np.flatnonzero(weights > 0), np.full(len(records), MISSING)
    names = GroupNames(limits.max_groups, "/group")
    ordered, groups[weighted] = read_groups(
        records, as_list(fields.group), fields.keep, fields.rest, names, weighted, notices
    )
    if not ordered:
        raise InvalidInputError("No record has a group and a weight above zero.", "/records")
    if skipped := int((groups == MISSING).sum()):
        detail = f"{counted(skipped, 'record')} had no group or no weight, and did not count."
        notices.append(notice("skipped", detail))
    groups[groups == LEFT_OUT] = MISSING
    return People(ordered, groups, weights, _are_split(weights, fields.weight))


def _are_split(weights: FloatArray, name: str | None) -> bool:
    """Such rows have `_weight`, or have unequal weights in runs that each add up to 1."""
    if name == "_weight":
        return True
    running = np.cumsum(weights)
    if weights.max() > 1 + 1e-9 or running[-1] < 1.5 or not np.ptp(weights[weights > 0]):
        return False
    ends = np.unique(running[np.abs(running - running.round()) < 1e-4].round())
    return len(ends[ends > 0]) == math.ceil(float(running[-1]) - 1e-4)


def check_audit(fields: AuditFields) -> None:
    if not (fields.prediction or fields.map_id or fields.policy_id):
        raise InvalidInputError(
            "There is nothing to audit. Give `prediction`, `map_id` or `policy_id`."
        )
    if fields.policy_id and (fields.prediction or fields.map_id):
        raise InvalidInputError(
            "A policy makes its own decisions, so `policy_id` goes with neither `prediction` nor "
            "`map_id`.",
            "/policy_id",
        )
    if fields.cut_off is not None and not fields.policy_id:
        raise InvalidInputError("`cut_off` goes with `policy_id`.", "/cut_off")
