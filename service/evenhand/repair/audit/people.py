"""An audit's records, read into arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from evenhand.errors import InvalidInputError, LimitError, quoted
from evenhand.notices import Notice, counted, notice
from evenhand.repair.batch import read_weight
from evenhand.repair.cells import IntArray
from evenhand.repair.layouts.selecting import GroupFilter
from evenhand.repair.records import Record, bad_value, field_names, field_value, has_field
from evenhand.repair.spec import Level, Name, Strict
from evenhand.settings import Limits
from evenhand.tables.names import require_name
from evenhand.tables.values import as_text, comparable, fold, is_missing, tidy
from evenhand.transport import FloatArray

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


def read_people(spec: AuditSpec, limits: Limits, notices: list[Notice]) -> People:
    weights = np.ones(len(spec.records))
    if spec.weight:
        values = _values(spec.records, spec.weight, "weight")
        weights = np.nan_to_num([read_weight(v, i, spec.weight) for i, v in enumerate(values)])
        weights[weights < 1e-100] = 0  # their squares would vanish
    spellings: dict[str, str] = {}
    chosen, admitted, skipped = GroupFilter(spec.keep, spec.rest), {}, 0
    keys: list[str | None] = []
    for index, value in enumerate(_values(spec.records, spec.group, "group")):
        own = _key(value, index, spec.group) if weights[index] > 0 else None
        if own is not None and own not in admitted:
            admitted[own] = chosen.admit(tidy(as_text(value)))
        name = None if own is None else admitted[own]
        skipped += own is None
        keys.append(key := name and (fold(name).rstrip(".") or name))
        if name and key and key not in spellings:
            spellings[key] = name
            if len(spellings) > limits.max_groups:
                raise LimitError(
                    f"{quoted(spec.group)} has more than {limits.max_groups} values "
                    "(EVENHAND_MAX_GROUPS). Choose some with `keep`.",
                    "/group",
                )
    chosen.finish(notices)
    if not spellings:
        raise InvalidInputError("No record has a group and a weight above zero.", "/records")
    if skipped:
        detail = f"{counted(skipped, 'record')} had no group or no weight, and did not count."
        notices.append(notice("skipped", detail))
    places = {key: place for place, key in enumerate(sorted(spellings))}
    groups = np.array([-1 if key is None else places[key] for key in keys])
    are_split = bool(weights.max() <= 1 and weights.sum() > 1.5)
    return People([spellings[key] for key in places], groups, weights, are_split)


def read_outcomes(spec: AuditSpec, name: str, option: str, notices: list[Notice]) -> FloatArray:
    """Per record: 1 if favourable, 0 if not, NaN if it is missing."""
    keys = [_key(v, i, name) for i, v in enumerate(_values(spec.records, name, option))]
    seen = sorted({_SAME_AS.get(key, key) for key in keys if key is not None})
    wanted = "1" if spec.favourable is None else comparable(as_text(spec.favourable))
    wanted, shown = _SAME_AS.get(wanted, wanted), ", ".join(map(quoted, seen[:6]))
    if spec.favourable is None and not set(seen) <= {"0", "1"}:
        raise InvalidInputError(
            f"{quoted(name)} holds {shown}, not just 0 and 1. Say with `favourable` which value "
            "means selected; if these are scores, turn them into decisions first.",
            "/favourable",
        )
    if wanted not in seen and len(seen) > 1:
        raise InvalidInputError(
            f"`favourable` is {quoted(spec.favourable)}, but {quoted(name)} holds {shown}.",
            "/favourable",
        )
    if missing := keys.count(None):
        detail = f"{counted(missing, 'record')} had no {quoted(name)}, and did not count for it."
        notices.append(notice("skipped", detail))
    return np.array([np.nan if k is None else _SAME_AS.get(k, k) == wanted for k in keys], float)


def _values(records: Sequence[Record], name: str, option: str) -> list[object]:
    if records and not has_field(records, name):
        require_name(name, field_names(records), "field", f"/{option}")
    return [field_value(record, name) for record in records]


def _key(value: object, index: int, name: str) -> str | None:
    if isinstance(value, list | dict):
        raise bad_value(index, name, value, "is not text, a number or a boolean")
    return None if is_missing(value) else comparable(as_text(value))
