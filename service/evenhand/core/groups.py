"""Naming groups, and choosing among them with `keep` and `rest`."""

from collections.abc import Sequence

from evenhand.core.errors import InvalidInputError, LimitError, listed
from evenhand.core.notices import Notice, notice
from evenhand.core.values import comparable, fold, require_name, tidy


class GroupFilter:
    def __init__(self, keep: Sequence[str], rest: str | None) -> None:
        if rest and not keep:
            raise InvalidInputError("`rest` names the groups that `keep` leaves. Add `keep`.")
        self._keep, self._rest, self._kept = keep, rest, set(map(comparable, keep))
        self._seen: dict[str, str] = {}

    def is_named(self, group: str) -> bool:
        return comparable(group) in self._kept

    def admit(self, group: str) -> str | None:
        """The name under which a group counts, or None if it is left out."""
        if len(self._seen) < 1000 or self.is_named(group):
            self._seen.setdefault(comparable(group), tidy(group))
        return group if not self._kept or self.is_named(group) else self._rest

    def finish(self, notices: list[Notice]) -> None:
        for name in self._keep:
            if comparable(name) not in self._seen:
                require_name(name, sorted(self._seen.values()), "group")
        others = sorted(name for form, name in self._seen.items() if form not in self._kept)
        if self._kept and others and not self._rest:
            detail = f"Left out the groups that were not kept: {listed(others)}."
            notices.append(notice("groups-left-out", detail))


class GroupNames:
    """Each group goes by its first spelling. Case, padding and a final full stop do not matter."""

    def __init__(self, most: int, pointer: str | None = None) -> None:
        self._most, self._pointer = most, pointer
        self._spellings: dict[str, str] = {}

    def name(self, text: str) -> str:
        name = self._spellings.setdefault(fold(text).rstrip(".") or text, tidy(text))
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
