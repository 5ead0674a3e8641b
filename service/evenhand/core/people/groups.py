"""Naming groups, and choosing among them with `keep` and `rest`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from evenhand.core.arrays import IntArray
from evenhand.core.cells import distinct_cells
from evenhand.core.columns import MISSING, Columns, read_texts
from evenhand.core.errors import InvalidInputError, LimitError, listed, quoted
from evenhand.core.notices import Notice, notice
from evenhand.core.people.non_answers import NonAnswer, is_non_answer
from evenhand.core.people.privacy import listed_if_shared
from evenhand.core.values import (
    comparable,
    fold,
    is_missing,
    limit_name,
    refuse_repeats,
    require_name,
    tidy,
)

LEFT_OUT = -2
_MOST_GROUPS_SEEN = 1000


def spelling(group: str) -> str:
    """What two spellings of one group have in common."""
    return comparable(group).rstrip(".") or group


class GroupFilter:
    def __init__(self, keep: Sequence[str], rest: str | None) -> None:
        if rest and not keep:
            raise InvalidInputError("`rest` names the groups that `keep` leaves. Add `keep`.")
        self._keep = keep
        self._rest = rest
        self._kept = set(map(spelling, keep))
        self._seen: dict[str, str] = {}
        self._sizes: defaultdict[str, float] = defaultdict(float)

    def is_named(self, group: str) -> bool:
        return spelling(group) in self._kept

    def admit(self, group: str, people: float) -> str | None:
        """The name under which a group counts, or None if it is left out."""
        form = spelling(group)
        if len(self._seen) < _MOST_GROUPS_SEEN or form in self._seen or form in self._kept:
            name = self._seen.setdefault(form, tidy(group))
            self._sizes[name] += people
        return group if not self._kept or self.is_named(group) else self._rest

    def finish(self, notices: list[Notice]) -> None:
        for name in self._keep:
            if spelling(name) not in self._seen:
                require_name(name, sorted(self._seen.values()), "group")
        others = sorted(name for form, name in self._seen.items() if form not in self._kept)
        if self._kept and others and not self._rest:
            shown = listed_if_shared({name: self._sizes[name] for name in others}, "answer")
            detail = f"Left out the groups that were not kept: {shown}."
            notices.append(notice("groups-left-out", detail))


class GroupNames:
    """Each group goes by its first spelling. Case, padding and a final full stop do not matter."""

    def __init__(self, most: int, pointer: str | None = None) -> None:
        self._most, self._pointer = most, pointer
        self._spellings: dict[str, str] = {}

    def name(self, text: str) -> str:
        name = self._spellings.setdefault(fold(text).rstrip(".") or text, tidy(text))
        limit_name(name, self._pointer)
        if len(self._spellings) > self._most:
            raise LimitError(
                f"There are more than {self._most} groups (EVENHAND_MAX_GROUPS). "
                "Choose some with `keep=`, or check `group=`.",
                self._pointer,
            )
        return name

    def in_order_seen(self) -> list[str]:
        return list(self._spellings.values())

    def sorted(self) -> list[str]:
        return [self._spellings[key] for key in sorted(self._spellings)]


def crossed_name(parts: Iterable[str]) -> str:
    return " / ".join(parts)


def name_groups(
    combinations: Sequence[tuple[str, ...]],
    sizes: Sequence[float],
    keep: Sequence[str],
    rest: str | None,
    names: GroupNames,
    notices: list[Notice],
) -> list[str | None]:
    """The group of each combination of the group fields' values, which `sizes` people have.

    It is None if `keep` leaves it out, and the empty text if a value is missing. `keep` may name
    values of any of the fields, each of which then filters its own field, or whole combinations.
    """
    fields = list(zip(*combinations, strict=True))
    seen = [set(map(spelling, values)) for values in fields]
    keep_by_field = [[name for name in keep if spelling(name) in values] for values in seen]
    whole_keep = [name for name in keep if not any(name in kept for kept in keep_by_field)]
    if len(fields) == 1:
        keep_by_field = [list(keep)]
        whole_keep = []
    filters = [GroupFilter(kept, rest if kept else None) for kept in keep_by_field]
    whole = GroupFilter(whole_keep, rest if whole_keep or not keep else None)
    # Each field's values go by their first spelling, so that "f" and "F" cross alike.
    spellings: list[dict[str, str]] = [{} for _ in fields]
    found: list[str | None] = []
    crossings: dict[str, list[str]] = {}
    for values, people in zip(combinations, sizes, strict=True):
        if any(is_missing(v) and not f.is_named(v) for v, f in zip(values, filters, strict=True)):
            found.append("")
            continue
        parts = [
            chosen.admit(spelt.setdefault(spelling(value), tidy(value)), people)
            for value, chosen, spelt in zip(values, filters, spellings, strict=True)
        ]
        name = None
        if None not in parts:
            name = whole.admit(_unambiguous_name(list(filter(None, parts)), crossings), people)
        found.append(name and names.name(name))
    for chosen in (*filters, whole):
        chosen.finish(notices)
    return found


def _unambiguous_name(parts: list[str], crossings: dict[str, list[str]]) -> str:
    name = crossed_name(parts)
    earlier = crossings.setdefault(spelling(name), parts)
    if list(map(spelling, earlier)) != list(map(spelling, parts)):
        raise InvalidInputError(
            f"Crossing {listed(earlier)} gives the same name as crossing {listed(parts)}: "
            f"{quoted(name)}. Rename the values that hold a slash.",
            "/group",
        )
    return name


def non_answers_among(
    fields: Sequence[str],
    combinations: Sequence[tuple[str, ...]],
    groups: Sequence[str | None],
    keep: Sequence[str],
    rest: str | None,
) -> dict[str, NonAnswer]:
    """By group. What the user has named in `keep`, or has pooled, is no surprise to them."""
    chosen = set(map(spelling, keep))
    found: dict[str, NonAnswer] = {}
    for values, group in zip(combinations, groups, strict=True):
        if not group or group == rest or spelling(group) in chosen:
            continue
        for field, value in zip(fields, values, strict=True):
            is_in_name = spelling(value) in fold(group)
            if is_non_answer(value) and is_in_name and spelling(value) not in chosen:
                found.setdefault(group, NonAnswer(field, tidy(value)))
    return found


class Groups(NamedTuple):
    names: list[str]
    """Sorted."""
    places: IntArray
    """Each row's among the names."""
    non_answers: dict[str, NonAnswer]

    def among(self, rows: IntArray, total: int) -> "Groups":
        """With a place for each of `total` rows, of which these were read. The rest are
        `MISSING`."""
        places = np.full(total, MISSING)
        places[rows] = self.places
        return self._replace(places=places)


def read_groups(
    records: Columns,
    fields: Sequence[str],
    keep: Sequence[str],
    rest: str | None,
    names: GroupNames,
    rows: IntArray,
    notices: list[Notice],
) -> Groups:
    """Of these rows. One whose group is missing has the place `MISSING`, and one that `keep` leaves
    out has `LEFT_OUT`."""
    refuse_repeats(fields, "group field", "/group")
    texts, codes = zip(*(read_texts(records.column(field), rows) for field in fields), strict=True)
    cells, places = distinct_cells(np.column_stack(codes))
    in_order_seen = np.argsort(np.unique(places, return_index=True)[1])
    combinations = [
        tuple(values[code] for values, code in zip(texts, cell, strict=True))
        for cell in cells[in_order_seen].tolist()
    ]
    sizes = np.bincount(places)[in_order_seen].tolist()
    found = name_groups(combinations, sizes, keep, rest, names, notices)
    ordered = names.sorted()
    known = {name: place for place, name in enumerate(ordered)} | {"": MISSING, None: LEFT_OUT}
    groups = np.empty(len(cells), np.int64)
    groups[in_order_seen] = [known[name] for name in found]
    return Groups(
        ordered, groups[places], non_answers_among(fields, combinations, found, keep, rest)
    )
