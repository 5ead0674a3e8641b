"""The readings of a long table: which dimensions are its groups, and which its features."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from evenhand.core.errors import Choice, ChoiceError, InvalidInputError, listed, quoted
from evenhand.core.limits import Limits
from evenhand.core.values import NO_HEADER_ADVICE, find_name, fold, may_be_a_record, tidy
from evenhand.population import vocabulary as words_for
from evenhand.population.options import LayoutOptions, values_by_column
from evenhand.population.published.long_table import (
    Dimension,
    LongTable,
    combinations,
    count_combinations,
    count_possible,
    key_of,
)

Dimensions = list[Dimension]
_MOST_CHOICES = 60
_FEW_NUMBERS = 10


class NotATableError(ChoiceError):
    """The rows may be people, and not counts."""


@dataclass(frozen=True)
class Roles:
    groups: Dimensions
    features: Dimensions

    def as_choice(self, table: LongTable) -> Choice:
        groups, features = (
            [dimension.name for dimension in side] for side in (self.groups, self.features)
        )
        where = "columns" if self.groups[0].place == "header" else "rows"
        counts = {"count": table.count_name} if table.count_name else {"groups_in": where}
        detail = (
            f"The groups are {' crossed with '.join(map(_shown, self.groups))}, and the feature "
            f"is {' and '.join(map(_shown, self.features))}."
        )
        return Choice({"group": groups, "feature": features, **counts}, detail)


def choose_roles(table: LongTable, options: LayoutOptions, limits: Limits) -> Roles:
    """The one reading that is left by the options and the table's shape. Raises `ChoiceError`."""
    groups = [table[name] for name in options.group] or [
        d for d in table.dimensions if d.place == "file"
    ]
    names_one = (
        len(options.feature) == 1
        and find_name(options.feature[0], table.names) is None
        and any(
            d.varies and not d.is_named and d.kind in ("bands", "numbers") for d in table.dimensions
        )
    )
    features = [] if names_one else [table[name] for name in options.feature]
    key = key_of(table.dimensions, len(table), [*groups, *features])
    _refuse_repeats(table, key, are_counts=bool(options.count))
    free = [dimension for dimension in key if dimension not in (*groups, *features)]
    if options.group and options.count and not features:
        features = _all_other_columns(table, groups, free, options)
    readings = list(
        _readings(
            groups,
            features,
            [dimension for dimension in free if dimension not in features],
            options,
            limits,
        )
    )
    choices = [choice for roles in readings for choice in _choices(table, key, roles)]
    is_guessed = not (options.group or options.feature or options.count or options.groups_in)
    if not readings or (is_guessed and may_be_people(table, key)):
        choices = choices or _labels_on_the_right(table)
        raise not_a_table(table, [choice for choice in choices if not _shows_people(choice)])
    if len(readings) > 1:
        names = listed([dimension.name for dimension in key])
        raise ChoiceError(
            f"The table can be read in several ways, because its figures are broken down by "
            f"{names}. Say which are the groups and which is the feature, with `group=`, "
            "`feature=`, and `count=` or `groups_in=`.",
            choices,
        )
    roles = readings[0]
    if others := [
        dimension for dimension in key if dimension not in (*roles.groups, *roles.features)
    ]:
        name, value = others[0].name, _in_order_of_use(others[0])[0]
        raise ChoiceError(
            f"Cells repeat, and {quoted(name)} tells them apart: choose one value, as in "
            f"`where={name[:60]}:{value[:60]}`, or make it a `feature`.",
            _slices(others),
        )
    return roles


def _all_other_columns(
    table: LongTable, groups: Dimensions, free: Dimensions, options: LayoutOptions
) -> Dimensions:
    """Those that are needed, but for a year; and any that sorts their values into broader ones."""
    chosen = values_by_column("where", options.where, table.names)
    needed = [
        dimension
        for dimension in free
        if dimension.kind != "periods" and dimension.name not in chosen
    ] or free
    cells, size = count_combinations(needed, len(table)), len(table)

    def is_broader(dimension: Dimension) -> bool:
        is_plain = (
            dimension.varies
            and dimension not in groups
            and dimension.place == "column"
            and "" not in dimension.labels
            and not dimension.is_remark
        )
        is_code = words_for.names_codes(dimension.name) or any(
            count_combinations([dimension, other], size) == len(dimension.labels)
            for other in needed
        )
        return (
            is_plain
            and not is_code
            and dimension.name not in chosen
            and count_combinations([*needed, dimension], size) == cells
        )

    return [
        dimension for dimension in table.dimensions if dimension in needed or is_broader(dimension)
    ]


def _readings(
    groups: Dimensions,
    features: Dimensions,
    free: Dimensions,
    options: LayoutOptions,
    limits: Limits,
) -> Iterator[Roles]:
    def may_be_groups(dimension: Dimension) -> bool:
        return options.groups_in in (None, "columns" if dimension.place == "header" else "rows")

    for feature in (
        [features]
        if features
        else ([dimension] for dimension in _possible_features(free, options, bool(groups)))
    ):
        others = [
            dimension for dimension in free if dimension not in feature and may_be_groups(dimension)
        ]
        others = [dimension for dimension in others if dimension.kind != "periods"] or others
        if groups or (
            others
            and all(dimension.place == "header" for dimension in others)
            and count_possible(others) <= 2 * limits.max_groups
        ):
            yield Roles(groups or others, feature)
            continue
        others.sort(
            key=lambda dimension: (
                not words_for.names_groups(dimension.name),
                len(dimension.labels),
            )
        )
        yield from (Roles([dimension], feature) for dimension in others)
        if len(others) == 2 and count_possible(others) <= limits.max_groups:
            yield Roles(others, feature)


def _possible_features(free: Dimensions, options: LayoutOptions, has_groups: bool) -> Dimensions:
    across, down = (
        [dimension for dimension in free if (dimension.place == "header") == side]
        for side in (True, False)
    )
    if options.groups_in and across and down and not has_groups:
        free = down if options.groups_in == "columns" else across
    elif len(across) == len(down) == 1 and not has_groups:
        return _feature_of_wide_table(across[0], down[0])
    free = [dimension for dimension in free if dimension.kind != "periods"] or free
    bands = [dimension for dimension in free if dimension.kind == "bands"]
    numbers = [
        dimension
        for dimension in free
        if dimension.kind == "numbers" and not words_for.names_groups(dimension.name)
    ]
    sure = [
        dimension
        for dimension in numbers
        if words_for.names_quantity(dimension.name) or len(dimension.labels) >= _FEW_NUMBERS
    ]
    if (
        len(free) == 2
        and len(numbers) == 1
        and any(words_for.names_groups(dimension.name) for dimension in free)
    ):
        sure = numbers
    others = [dimension for dimension in free if not words_for.names_groups(dimension.name)] or free
    if (
        across
        and len(down) == 1
        and not any(dimension in across for dimension in bands)
        and down[0] in free
        and not has_groups
    ):
        return down
    return [*bands, *sure] or (
        others if len(free) > 2 else sorted(free, key=lambda dimension: dimension not in others)
    )


def _feature_of_wide_table(across: Dimension, down: Dimension) -> Dimensions:
    """The feature runs down the side, unless the top looks like one and the side does not."""
    name, is_measured = down.name, down.kind in ("bands", "numbers")
    if words_for.names_groups(name) and across.kind == "bands":
        return [across]
    if is_measured or across.kind == "periods":
        return [down]
    if across.is_coded or fold(name) in ("group", "groups"):
        return [across]
    if (
        across.kind == "words"
        or words_for.names_trait(name)
        or (across.kind == "numbers" and len(across.labels) < 3)
    ):
        return [down]
    if (
        words_for.names_groups(name)
        or words_for.names_places(name)
        or down.kind == "periods"
        or not down.is_named
    ):
        return [across]
    return [down] if across.kind == "numbers" and len(across.labels) < 5 else [across, down]


def _labels_on_the_right(table: LongTable) -> list[Choice]:
    """Numbers to the left of the labels are taken for codes, but they may be counts."""
    columns = [dimension for dimension in table.dimensions if dimension.place == "column"]
    worded = [dimension for dimension in columns if dimension.kind in ("words", "bands")]
    if len(worded) != 1 or worded[0] is columns[0]:
        return []
    detail = f"The feature is {quoted(worded[0].name)}, and each other column is a group."
    return [Choice({"feature": [worded[0].name]}, detail)]


def may_be_people(table: LongTable, key: Dimensions) -> bool:
    """A table has a figure for most combinations. A list of people has an id, or has few."""
    size, down = len(table), [dimension for dimension in key if dimension.place != "header"]
    if count_combinations(key, size) < size:
        return True
    if len(down) > 1:
        filled = count_combinations(down, size) / count_possible(down)
        return filled < (
            0.02 if any(dimension.kind in ("bands", "periods") for dimension in key) else 0.9
        )
    described = [
        dimension
        for dimension in table.dimensions
        if dimension.place == "column"
        and dimension.varies
        and "" not in dimension.labels
        and down
        and len(dimension.labels) < len(down[0].labels)
    ]
    return bool(described) and not any(dimension.kind == "bands" for dimension in key)


def _shows_people(choice: Choice) -> bool:
    """With people's names as the feature, the cells in a suggestion's preview would be records."""
    return any(map(words_for.names_people, choice.options.get("feature", ())))


def _is_headed_by_a_record(table: LongTable) -> bool:
    """No column is named after one of its values."""
    columns = [dimension for dimension in table.dimensions if dimension.place == "column"]
    return may_be_a_record(table.names) or any(column.name in column.labels for column in columns)


def not_a_table(table: LongTable | None, choices: Sequence[Choice] = ()) -> NotATableError:
    found = ""
    if table and _is_headed_by_a_record(table):
        found = f" {NO_HEADER_ADVICE}"
        choices = ()
    elif table and table.names:
        found = f" Its labels are under {listed(table.names)}."
    return NotATableError(
        f"The file is not plainly a table of counts, with a feature and two or more groups.{found} "
        "If each row is one person, give `group=` and `feature=`; if each is a count, `count=` "
        "too. If the header was misread, set `separator=` or `header_row=`.",
        choices,
    )


def _refuse_repeats(table: LongTable, key: Dimensions, *, are_counts: bool) -> None:
    if count_combinations(key, len(table)) == len(table):
        return
    firsts, places = combinations(key, len(table))
    again = int(np.argmax(firsts[places] != np.arange(len(table))))
    rows = [table.row_number(row) for row in (int(firsts[places[again]]), again)]
    if rows[0] == rows[1]:
        source, _, column, _ = table.cell(int(table.origins[again]))
        raise InvalidInputError(
            f"The column {quoted(tidy(source.columns[column]))} appears twice. Keep one, or rename "
            "it. If the header has several rows, set `header_rows=`."
        )
    labels = [side.labels[side.codes[again]] for side in key if side.place != "header"]
    # Unless the rows are known to be counts, their labels may be a record.
    cell = quoted(", ".join(labels)) if are_counts else "the same cell"
    raise NotATableError(
        f"Cells repeat: rows {rows[0]} and {rows[1]} are both for {cell}. Add them "
        "together, or name every feature column with `feature=`. If each row is one person, give "
        "`group=` and `feature=`, and no `count=`.",
        [],
    )


def _choices(table: LongTable, key: Dimensions, roles: Roles) -> Iterator[Choice]:
    """The reading, first with the totals of the dimensions that it does not use."""
    choice = roles.as_choice(table)
    others = [dimension for dimension in key if dimension not in (*roles.groups, *roles.features)]
    totals = [
        f"{dimension.name}:{label}"
        for dimension in others
        if words_for.is_total(label := _in_order_of_use(dimension)[0])
    ]
    if totals:
        yield Choice(choice.options | {"where": totals}, f"{choice.detail} Use {listed(totals)}.")
    yield choice


def _slices(dimensions: Dimensions) -> Iterator[Choice]:
    """A value of each dimension if the combinations are few, and else of one."""
    if count_possible(dimensions) > _MOST_CHOICES:
        dimensions = [max(dimensions, key=lambda dimension: len(dimension.labels))]
    for labels in islice(product(*map(_in_order_of_use, dimensions)), _MOST_CHOICES):
        pairs = list(zip(dimensions, labels, strict=True))
        detail = " and ".join(
            quoted(label) + f" of {quoted(dimension.name)}" * dimension.is_named
            for dimension, label in pairs
        )
        yield Choice(
            {"where": [f"{dimension.name}:{label}" for dimension, label in pairs]},
            f"Use only {detail}.",
        )


def _in_order_of_use(dimension: Dimension) -> list[str]:
    """The latest period first, or the total."""
    labels = dimension.labels[:20_000]
    if dimension.kind == "periods":
        return sorted(
            labels, key=lambda label: (re.findall("[0-9]{4}", label), label), reverse=True
        )
    return sorted(labels, key=lambda label: not words_for.is_total(label))


def _shown(dimension: Dimension) -> str:
    labels = ", ".join(label[:30] for label in dimension.labels[:3]) + ", …" * (
        len(dimension.labels) > 3
    )
    return f"{quoted(dimension.name)} ({labels})" if dimension.is_named else f"({labels})"
