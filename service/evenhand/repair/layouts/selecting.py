"""The options that pick rows and groups: `where`, `keep` and `rest`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from evenhand.errors import InvalidInputError, quoted, suggestion
from evenhand.notices import Notice, notice
from evenhand.tables.names import find_name, require_name
from evenhand.tables.source import Chunk, Source
from evenhand.tables.values import comparable, tidy


def split_option(option: str, text: str, names: Collection[str], noun: str) -> tuple[str, str]:
    """`NAME:VALUE`, where either part may itself hold a colon."""
    cuts = [(text[:at], text[at + 1 :]) for at, mark in enumerate(text) if mark == ":"]
    if not cuts:
        raise InvalidInputError(f"`{option}` takes {noun.upper()}:VALUE, not {quoted(text)}.")
    name, value = next((cut for cut in cuts if find_name(cut[0], names) is not None), cuts[0])
    return require_name(name, names, noun), value


class RowFilter:
    def __init__(self, source: Source, conditions: Sequence[str]) -> None:
        self._source = source
        self.wanted: dict[int, set[str]] = {}
        for condition in conditions:
            name, value = split_option("where", condition, source.columns, "column")
            self.wanted.setdefault(source.column(name), set()).add(comparable(value))

    def chunks(self) -> Iterator[Chunk]:
        seen: dict[int, dict[str, str]] = {column: {} for column in self.wanted}
        for chunk in self._source.chunks():
            keep = np.ones(len(chunk), bool)
            for column, values in self.wanted.items():
                texts = chunk.text(column).fill_null("")
                distinct = {text: comparable(text) for text in texts.unique().to_list()}
                matching = [text for text, form in distinct.items() if form in values]
                for text in (*matching, *list(distinct)[: max(500 - len(seen[column]), 0)]):
                    seen[column][distinct[text]] = tidy(text)
                keep &= texts.is_in(matching).to_numpy()
            yield replace(
                chunk, frame=chunk.frame.filter(keep), rows=chunk.rows[keep], original=None
            )
        for column, values in self.wanted.items():
            for value in sorted(values - seen[column].keys()):
                raise InvalidInputError(
                    f"No row has {quoted(value)} in {quoted(self._source.columns[column])}, as "
                    f"`where` asks. {suggestion(value, sorted(seen[column].values()))}"
                )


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


def listed(texts: Sequence[str]) -> str:
    return ", ".join(map(quoted, texts[:6])) + (f" and {len(texts) - 6} more" if texts[6:] else "")
