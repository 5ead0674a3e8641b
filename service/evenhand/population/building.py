"""A population made from what a user wrote, with every check and warning."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np

from evenhand.core.cells import merge_cells, read_cells, require_width
from evenhand.core.errors import InvalidInputError, LimitError, quoted
from evenhand.core.features import Feature, build_feature, infer_feature
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.values import as_text, find_name, fold, limit_name, refuse_repeats, require_name
from evenhand.population.binning import disclosure_warning
from evenhand.population.model import Population, Table
from evenhand.population.spec import PopulationSpec, TableSpec

Value = TypeVar("Value")

# Offices round and perturb each table on its own.
_ROUNDING_TV = 0.02


def build_population(spec: PopulationSpec, limits: Limits, notices: list[Notice]) -> Population:
    groups = tuple(spec.groups or spec.tables[0].counts)
    check_groups(groups, limits)
    cell_count = sum(len(table.cells) for table in spec.tables)
    if cell_count > limits.max_table_cells:
        raise too_many_table_cells(cell_count, limits)
    features = _features(spec, limits, notices)
    tables = tuple(
        _table(table, f"/tables/{place}", groups, features, notices)
        for place, table in enumerate(spec.tables)
    )
    for place, table in enumerate(tables):
        check_counts(table, groups, spec.sampled, notices, f"/tables/{place}/counts")
    check_agreement(tables, groups, spec.sampled, notices)
    if spec.sampled:
        finest = max(tables, key=lambda table: len(table.cells))
        notices += disclosure_warning(finest.counts.sum(axis=0).tolist())
    shares = None
    if spec.group_shares is not None:
        shares = tuple(per_group(spec.group_shares, groups, "/group_shares"))
    return Population(groups, tuple(features.values()), tables, shares, spec.sampled)


def too_many_table_cells(count: int, limits: Limits) -> LimitError:
    return LimitError(
        f"The table has {count:,} cells or more; the limit is {limits.max_table_cells:,} "
        "(EVENHAND_MAX_TABLE_CELLS). Put numeric features into bins, or use fewer features."
    )


def check_counts(
    table: Table,
    groups: Sequence[str],
    sampled: bool,
    notices: list[Notice],
    pointer: str | None = None,
) -> None:
    totals = table.counts.sum(axis=1)
    if not totals.min() > 1e-100:
        raise InvalidInputError(
            f"Every count of the group {quoted(groups[totals.argmin()])} is zero. Leave it out.",
            pointer,
        )
    if sampled and totals.max() < 1.5 and (table.counts % 1).any():
        raise InvalidInputError(
            "A sampled population needs counts of people, to tell how much noise it carries, "
            "but these are shares. Multiply them by each group's sample size.",
            "/sampled",
        )
    notices += _odd_totals(table, groups)


def limit_features(count: int, limits: Limits) -> None:
    if count > limits.max_features:
        raise LimitError(
            f"There are {count:,} features; the limit is {limits.max_features} "
            "(EVENHAND_MAX_FEATURES). Leave out those that you will not repair."
        )


def check_groups(groups: Sequence[str], limits: Limits) -> None:
    if len(groups) > limits.max_groups:
        raise LimitError(
            f"There are {len(groups):,} groups; the limit is {limits.max_groups} "
            "(EVENHAND_MAX_GROUPS). Merge the small ones, or leave them out.",
            "/groups",
        )
    for group in groups:
        limit_name(group, "/groups")
        if fold(group) in ("", "nan", "null"):
            raise InvalidInputError(
                f"{quoted(group)} stands for a missing group, not a group. Leave it out.", "/groups"
            )
    if len(groups) < 2:
        raise InvalidInputError("A population needs two or more groups to compare.", "/groups")
    refuse_repeats(groups, "group", "/groups")


def _features(spec: PopulationSpec, limits: Limits, notices: list[Notice]) -> dict[str, Feature]:
    """Every feature that the tables use, under its folded name, in order of first use."""
    used = {fold(name): name for table in spec.tables for name in table.features}
    limit_features(len(used), limits)
    for place, table in enumerate(spec.tables):
        refuse_repeats(table.features, "feature", f"/tables/{place}/features")
        require_width(table.features, table.cells, f"/tables/{place}/cells")
    refuse_repeats((feature.name for feature in spec.features), "feature", "/features")
    declared = {}
    for place, feature in enumerate(spec.features):
        pointer = f"/features/{place}"
        require_name(feature.name, used.values(), "table with the feature", pointer + "/name")
        declared[fold(feature.name)] = build_feature(feature.model_dump(), pointer)

    def inferred(name: str) -> Feature:
        columns = [
            (table.cells, table.features.index(found))
            for table in spec.tables
            if (found := find_name(name, table.features)) is not None
        ]
        values = (cell[column] for cells, column in columns for cell in cells)
        return infer_feature(name, values, notices)

    return {key: declared.get(key) or inferred(name) for key, name in used.items()}


def _table(
    spec: TableSpec,
    pointer: str,
    groups: Sequence[str],
    features: Mapping[str, Feature],
    notices: list[Notice],
) -> Table:
    rows = per_group(spec.counts, groups, f"{pointer}/counts")
    for group, row in zip(groups, rows, strict=True):
        if len(row) != len(spec.cells):
            raise InvalidInputError(
                f"The group {quoted(group)} has {counted(len(row), 'count')} for "
                f"{counted(len(spec.cells), 'cell')}. Give one per cell.",
                f"{pointer}/counts",
            )
    declared = [features[fold(name)] for name in spec.features]
    codes = read_cells(declared, spec.cells, f"{pointer}/cells", notices)
    cells, counts = merge_cells(codes, np.array(rows))
    if len(cells) < len(codes):
        _refuse_repeated_cells(spec, pointer)
    return Table(tuple(feature.name for feature in declared), cells, counts)


def _refuse_repeated_cells(spec: TableSpec, pointer: str) -> None:
    """Different values may share a bin, but the very same cell twice is a mistake."""
    seen: dict[tuple[str, ...], int] = {}
    for row, cell in enumerate(spec.cells):
        texts = tuple(map(as_text, cell))
        if seen.setdefault(texts, row) != row:
            raise InvalidInputError(
                f"Cells {seen[texts]} and {row} repeat: both are {quoted(', '.join(texts))}. "
                "Add their counts together, or add the feature that tells them apart.",
                f"{pointer}/cells/{row}",
            )


def per_group(given: Mapping[str, Value], groups: Sequence[str], pointer: str) -> list[Value]:
    found = {require_name(name, groups, "group", pointer): given[name] for name in given}
    refuse_repeats(given, "group", pointer)
    for group in groups:
        if group not in found:
            raise InvalidInputError(f"The group {quoted(group)} is missing. Add it.", pointer)
    return [found[group] for group in groups]


def _odd_totals(table: Table, groups: Sequence[str]) -> list[Notice]:
    """Shares or percentages that fall short of the whole, or pass it, suggest a lost row."""
    totals = table.counts.sum(axis=1)
    if not (table.counts % 1).any() or totals.max() > 150:
        return []
    whole = 1 if totals.max() < 2 else 100
    return [
        shares_warning(group, total, whole)
        for group, total in zip(groups, totals, strict=True)
        if abs(total / whole - 1) > 0.02
    ]


def shares_warning(group: str, total: float, whole: int) -> Notice:
    return notice(
        "shares-do-not-add-up",
        f"The shares of {quoted(group)} add up to {total:.6g}, not {whole}, and were scaled to "
        "fit. Check that no row is missing or repeated.",
    )


def check_agreement(
    tables: Sequence[Table], groups: Sequence[str], sampled: bool, notices: list[Notice]
) -> None:
    largest = 0.0
    for (first, one), (second, other) in combinations(enumerate(tables), 2):
        if not (names := [name for name in one.features if name in other.features]):
            continue
        ours, theirs = one.over(names), other.over(names)
        cells, gaps = merge_cells(
            np.concatenate([ours.cells, theirs.cells]), np.hstack([ours.shares, -theirs.shares])
        )
        apart = np.abs(gaps).sum(axis=1) / 2
        noise = np.sqrt(len(cells) * (1 / ours.counts.sum(axis=1) + 1 / theirs.counts.sum(axis=1)))
        excess = apart - _ROUNDING_TV - (noise / 2 if sampled else 0)
        if excess.max() > 0:
            worst = int(excess.argmax())
            raise InvalidInputError(
                f"Tables {first} and {second} disagree about {', '.join(map(quoted, names))} in "
                f"the group {quoted(groups[worst])}, by a TV distance of {apart[worst]:.2f}. "
                "Check that they are of the same people and year, or leave one out.",
                f"/tables/{second}",
            )
        largest = max(largest, float(apart.max()))
    if largest > 1e-6:
        detail = (
            f"Tables that share a feature disagree by a TV distance of up to {largest:.2g}, "
            "as rounding or sampling can cause. A map cannot match all of them exactly."
        )
        notices.append(notice("tables-disagree-slightly", detail))
