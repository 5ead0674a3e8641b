"""Published tables of counts: wide (a column per group) or long (a row per group and cell)."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from evenhand.core.bands import read_band
from evenhand.core.errors import InvalidInputError, listed, quoted, suggestion
from evenhand.core.groups import GroupFilter, crossed_name, name_groups
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.values import (
    AmbiguousNumberError,
    UnreadableValueError,
    comparable,
    find_name,
    fold,
    is_missing,
    number_readings,
    read_number,
    refuse_repeats,
    require_name,
    tidy,
)
from evenhand.population.counts import Counts, Labels
from evenhand.population.options import LayoutOptions
from evenhand.tables.read.source import Chunk, Source

Row = Sequence[str]

_TOTAL = re.compile(
    r"(?:.*!!)?(?:(?:grand |sub-?|row |column )?totals?(?:[ :,(].*)?|.* total|_t|sum|summe|overall|"
    r"totale|totaal|(?:ins)?gesamt|zusammen|ensemble|both sexes|everyone|persons|all(?: (?:persons|"
    r"people|ages|households|groups|races|regions|incomes|categories|usual residents)\b.*)?):?"
)
_ERROR_MARGIN = re.compile(r".*(?:margin of error|\bmoe\b|standard error|confidence interval).*")
_CODE = re.compile(r"(?:.*[ _])?(?:code|id)|year|rank|%|percent(?:age)?")
_PERCENT = re.compile(r"[ _,]*\(?(?:%|\bper ?cent(?:age)?\b|\bshare\b)\)?[ _]*")
_SUMMARY = re.compile(r"(?:median|mean|average)\b.*|percent allocated|(?:un)?weighted base")
_UNSTATED = re.compile(
    r"unk|unknown|missing|refused|no answer|don'?t know|does not apply|prefer not to say|"
    r"not (?:stated|known|reported|specified|applicable|available)"
)
# Eurostat's marks for a value that is given, but estimated, provisional or the like.
_FLAGGED = re.compile(r"(.*[0-9]) [bdepsu]{1,3}")


def other_columns(source: Source, taken: Sequence[int]) -> list[int]:
    """Without those that hold nothing, and the row numbers that pandas and R write first."""

    def is_filler(column: int) -> bool:
        if tidy(source.columns[column]) not in ("", "Unnamed: 0", "__index_level_0__"):
            return False
        texts = source.first.text(column).fill_null("").str.strip_chars().head(1000).to_list()
        counting = (list(map(str, range(start, start + len(texts)))) for start in (0, 1))
        # Unless nothing else could be the feature: a scale may well count up from 0 or 1.
        index = column == 0 and texts in counting and len(source.columns) > 3 and _is_worded(source)
        return index or not any(texts)

    return [c for c in range(len(source.columns)) if c not in taken and not is_filler(c)]


def _is_worded(source: Source) -> bool:
    second = source.first.text(1).fill_null("").head(1000).to_list()
    return not all(map(number_readings, second)) or tidy(source.columns[0]) != ""


class PublishedTable:
    def __init__(self, source: Source, options: LayoutOptions, limits: Limits) -> None:
        self._source, self._options = source, options
        self._rows, self._groups = (
            RowFilter(source, options.where),
            GroupFilter(options.keep, options.rest),
        )
        self._long = [source.column(name) for name in (*options.group, options.count) if name]
        features = [source.column(name) for name in options.feature]
        spare = other_columns(source, [*features, *self._long, *self._rows.wanted])
        features = features or (spare if self._long else spare[:1])
        if not features:
            raise InvalidInputError(
                "No column is left to be the feature. Name one with `feature=`."
            )
        self._spare = [column for column in spare if column not in features]
        self.cell_counts = Counts(source, features, limits)
        self._left_out: dict[str, dict[str, None]] = {}
        self._seen: dict[tuple[Labels, str], tuple[int, Row]] = {}

    def read(self, notices: list[Notice]) -> Counts:
        columns = {} if self._long else self._group_columns()
        if self._long:
            self._read_long(notices)
        else:
            for number, row in self._text_rows():
                self._add(number, row, columns)
            self._groups.finish(notices)
        for what, labels in self._left_out.items():
            code = "total-left-out" if what.startswith("total") else "rows-left-out"
            notices.append(notice(code, f"Left out the {what}: {listed(list(labels))}."))
        groups = len(self.cell_counts.groups)
        if absent := sum(groups - len(counts) for counts in self.cell_counts.cells.values()):
            detail = (
                f"The file has no row for {counted(absent, 'pair')} of group and cell: read as 0."
            )
            notices.append(notice("absent-rows-read-as-zero", detail))
        return self.cell_counts

    def _read_long(self, notices: list[Notice]) -> None:
        *groups, count = self._long
        rows = [
            (number, row, tuple(group_name(row[column]) for column in groups))
            for number, row in self._text_rows()
            if all(self._is_group(row[column], "rows", column) for column in groups)
        ]
        combinations = list(dict.fromkeys(own for _, _, own in rows))
        options = self._options
        found = name_groups(
            combinations, options.keep, options.rest, self.cell_counts.group_names, notices
        )
        names = dict(zip(combinations, found, strict=True))
        for number, row, own in rows:
            if name := names[own]:
                self._add(number, row, {count: (fold(crossed_name(own)), name)})

    def _text_rows(self) -> Iterator[tuple[int, Row]]:
        for chunk in self._rows.chunks():
            texts = (chunk.text(c).fill_null("").to_list() for c in range(chunk.frame.width))
            yield from zip(chunk.rows.tolist(), zip(*texts, strict=True), strict=True)

    def _leave_out(self, what: str, label: str) -> None:
        self._left_out.setdefault(what, {})[tidy(label)] = None

    def _is_group(self, group: str, place: str, column: int) -> bool:
        if not self._groups.is_named(group):
            eurostat_total = tidy(group) == "T" and fold(self._source.columns[column]) == "sex"
            aside = not self._long and is_no_group(group, self._source.columns)
            for unwanted, what in [
                (is_error_margin(group), f"{place} of error margins"),
                (is_total(group) or eurostat_total, f"total {place}"),
                (aside, "columns of codes or repeated percentages"),
                (is_missing(group), f"{place} with no group"),
            ]:
                if unwanted:
                    self._leave_out(what, group)
                    return False
        return True

    def _admit(self, heading: str, column: int) -> str | None:
        name = (
            self._groups.admit(group_name(heading))
            if self._is_group(heading, "columns", column)
            else None
        )
        return name and self.cell_counts.group_names.name(name)

    def _group_columns(self) -> dict[int, tuple[str, str]]:
        headings = self._source.columns
        first = headings[self.cell_counts.columns[0]]
        if (
            read_band(first)
            and self._spare
            and all(number_readings(headings[c]) for c in self._spare)
        ):
            raise InvalidInputError(
                f"The first row, {quoted(first)} and so on, holds counts, not names. If the file "
                "has no header, name each column in order: `column=age&column=A&column=B`."
            )
        named = {c: name for c in self._spare if (name := self._admit(headings[c], c))}
        self._groups.finish([])
        refuse_repeats((headings[column] for column in named), "column")
        if len(self.cell_counts.groups) < 2:
            raise InvalidInputError(
                f"A wide table needs a feature and two or more group columns, but the header has "
                f"{listed(headings)}. For other layouts give `group=`, `count=` and `feature=`; "
                "if the header was misread, `separator=` or `header_row=`."
            )
        return {column: (str(column), name) for column, name in named.items()}

    def _add(self, number: int, row: Row, groups: dict[int, tuple[str, str]]) -> None:
        """`groups` has, per column of counts, its own group and the one that it counts for."""
        cell = tuple(tidy(row[column]) for column in self.cell_counts.columns)
        label = ", ".join(cell)
        if any(map(is_total, cell)):
            self._leave_out("total rows", label)
            for column, (_, group) in groups.items() if len(cell) == 1 else ():
                with suppress(InvalidInputError):
                    total = read_count(self._source, number, column, row[column])
                    self.cell_counts.totals[group] = self.cell_counts.totals.get(group, 0) + total
        elif any(is_summary(part) and " " in part for part in cell):
            self._leave_out("summary rows", label)
        elif not self._long and _is_heading(cell, [row[column] for column in groups]):
            self._leave_out("headings with no counts", label)
        else:
            for column, (own, group) in groups.items():
                self._refuse_repeat(number, row, (tuple(map(fold, cell)), own))
                count = read_count(self._source, number, column, row[column])
                self.cell_counts.add(cell, group, count, number)

    def _refuse_repeat(self, number: int, row: Row, key: tuple[Labels, str]) -> None:
        earlier_number, earlier = self._seen.setdefault(key, (number, row))
        if earlier_number == number:
            return
        others = [*self._spare, *self._rows.wanted] if self._long else list(self._rows.wanted)
        differing = [column for column in others if fold(earlier[column]) != fold(row[column])]
        advice = "Add them together, or name every feature column with `feature=`."
        if differing:
            name, value = tidy(self._source.columns[differing[0]]), tidy(row[differing[0]])
            advice = (
                f"The column {quoted(name)} tells them apart: choose one value, as in "
                f"`where={name[:60]}:{value[:60]}`, or make it a `feature`."
            )
        cell = ", ".join(tidy(row[column]) for column in self.cell_counts.columns)
        raise InvalidInputError(
            f"Cells repeat: rows {earlier_number} and {number} are both for "
            f"{quoted(cell)}. {advice}"
        )


def _is_heading(cell: Labels, counts: Row) -> bool:
    """Such as "AGE" above the bands. A level with empty counts may be suppressed, and is not."""
    label = cell[0]
    return (
        not any(map(tidy, counts))
        and (label.isupper() or label.endswith(":"))
        and len(label) > 2
        and not read_band(label)
    )


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(fold(label).removesuffix("!!estimate")))


def is_error_margin(label: str) -> bool:
    return bool(_ERROR_MARGIN.fullmatch(fold(label)))


def is_no_group(heading: str, headings: Iterable[str]) -> bool:
    """A column of codes, or one that repeats another column as percentages."""
    bare = _PERCENT.sub("", fold(heading))
    return bool(_CODE.fullmatch(fold(heading))) or (
        bare != fold(heading) and bare in map(fold, headings)
    )


def is_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(fold(label)))


def is_unstated(label: str) -> bool:
    return bool(_UNSTATED.fullmatch(fold(label)))


def group_name(heading: str) -> str:
    return re.sub("!!estimate$", "", tidy(heading), flags=re.IGNORECASE)


def read_count(source: Source, row: int, column: int, text: str | None) -> float:
    flagged = _FLAGGED.fullmatch(tidy(text or ""))
    try:
        count = read_number(flagged[1] if flagged else text, source.decimal(column))
    except AmbiguousNumberError as error:
        raise source.bad_cell(row, column, text, error) from None
    except UnreadableValueError:
        count = None
    if count is None:
        reason = (
            "is not a count. If the figure is suppressed, it cannot be taken for zero: merge that "
            "band with a neighbour or leave the group out with `keep=`; write 0 for a true zero. "
            "If this column holds no counts, say what does with `group=`, `count=` and `feature=`"
        )
        raise source.bad_cell(row, column, text, reason)
    if count < 0:
        reason = "is negative, and a count cannot be"
        if count <= -111_111_111:
            reason = "is the Census's code for a suppressed figure. Merge or leave out that band"
        raise source.bad_cell(row, column, text, reason)
    return count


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
