"""Counts per group and cell under a file's own labels, and undoing cumulative ones."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from evenhand.core.bands import Band, read_band
from evenhand.core.columns import bad_cell
from evenhand.core.errors import Choice, ChoiceError, InvalidInputError, quoted
from evenhand.core.limits import Limits
from evenhand.core.values import DecimalMark, UnreadableValueError, plain, read_number
from evenhand.population.building import too_many_table_cells

Labels = tuple[str, ...]


DECIMAL_CHOICES = [
    Choice({"decimal": ","}, "Read 1.234 as over a thousand, and 1,234 as just over one."),
    Choice({"decimal": "."}, "Read 1,234 as over a thousand, and 1.234 as just over one."),
]


class FeatureColumn(NamedTuple):
    name: str
    heading: str
    """What `where` and `drop` call it."""
    decimal: DecimalMark | None
    is_coded: bool = False


@dataclass
class Counts:
    columns: list[FeatureColumn]
    limits: Limits
    shown_decimal: DecimalMark | None
    cells: dict[Labels, dict[str, float]] = field(default_factory=dict)
    rows: dict[Labels, int] = field(default_factory=dict)
    """Where each cell first appears, for messages."""
    pools: dict[str, str] = field(default_factory=dict)
    """Each group, in the file's order, and the one that it is to count for."""
    totals: dict[str, float] = field(default_factory=dict)
    """Per group, what the file's total row says."""
    is_percent: bool = False
    """Whether the figures are written with %."""

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def groups(self) -> list[str]:
        return list(self.pools)

    def labels(self, place: int) -> list[str]:
        return list(dict.fromkeys(cell[place] for cell in self.cells))

    def add(self, cell: Labels, group: str, count: float, row: int) -> None:
        counts = self.cells.setdefault(cell, {})
        counts[group] = counts.get(group, 0) + count
        self.rows.setdefault(cell, row)
        if len(self.cells) > self.limits.max_table_cells:
            raise too_many_table_cells(len(self.cells), self.limits)

    def drop(self, place: int, labels: Collection[str]) -> float:
        """Remove the cells with these labels of one feature, and return what they held."""
        cells = [cell for cell in self.cells if cell[place] in labels]
        return sum(sum(self.cells.pop(cell).values()) for cell in cells)

    def sums(self) -> dict[str, float]:
        sums = dict.fromkeys(self.groups, 0.0)
        for counts in self.cells.values():
            for group, count in counts.items():
                sums[group] += count
        return sums

    def pool(self, factors: Mapping[str, float]) -> None:
        """Add each group, times its factor, to the one that it counts for."""
        for cell, counts in self.cells.items():
            pooled = self.cells[cell] = {}
            for group, count in counts.items():
                pool = self.pools[group]
                pooled[pool] = pooled.get(pool, 0) + count * factors.get(group, 1)
        self.pools = {pool: pool for pool in self.pools.values()}

    def bad_label(self, cell: Labels, place: int, reason: object) -> InvalidInputError:
        return bad_cell(self.rows[cell], self.columns[place].heading, cell[place], reason)


def no_rows() -> InvalidInputError:
    return InvalidInputError("The file has a header, but no row with a group and a value.")


def refuse_if_cumulative(cell_counts: Counts) -> None:
    if len(cell_counts.columns) > 1 or len(cell_counts.cells) < 3:
        return
    cells = _in_order(cell_counts)
    for group in cell_counts.groups:
        counts = [cell_counts.cells[cell].get(group, 0) for cell in cells]
        wholes = (1, 100, cell_counts.totals.get(group, math.nan))
        rising = all(low <= high for low, high in pairwise(counts))
        complete = any(abs(counts[-1] - whole) <= whole * 0.005 for whole in wholes)
        if not (rising and complete and counts[0] < counts[-1] < sum(counts) / 1.02):
            return
    raise ChoiceError(
        "The columns look cumulative, because each rises steadily to its total. Add "
        "`cumulative=true`, or `cumulative=false` if they are plain counts.",
        [
            Choice({"cumulative": "true"}, "Each figure includes those of all lower values."),
            Choice({"cumulative": "false"}, "The figures are plain counts."),
        ],
        is_fix=True,
    )


def undo_cumulation(cell_counts: Counts) -> None:
    if len(cell_counts.columns) > 1:
        raise InvalidInputError("`cumulative` is for a table of one feature.")
    cells = _in_order(cell_counts)
    bands = [_band(cell_counts, cell) for cell in cells]
    nested = [b for b in bands if b and math.isinf(b.low) and math.isfinite(b.high)]
    labels = _between(nested) if len(nested) == len(cells) else cells
    reached, counts = dict.fromkeys(cell_counts.groups, 0.0), {}
    for cell, label in zip(cells, labels, strict=False):
        now = reached | cell_counts.cells[cell]
        for group, count in now.items():
            if count < reached[group]:
                reason = (
                    f"has {count:g} for {quoted(group)}, after {reached[group]:g}, but a "
                    "cumulative column cannot fall. Fix it, or leave out `cumulative`"
                )
                raise cell_counts.bad_label(cell, 0, reason)
        counts[label] = {group: round(now[group] - reached[group], 12) for group in now}
        cell_counts.rows[label], reached = cell_counts.rows[cell], now
    if len(labels) > len(cells) and cell_counts.totals.keys() == reached.keys():
        # "Under 50,000" is the last row, and the total holds everyone else too.
        counts[labels[-1]] = {g: max(cell_counts.totals[g] - reached[g], 0) for g in reached}
        cell_counts.rows[labels[-1]] = cell_counts.rows[cells[-1]]
    cell_counts.cells = counts


def _band(cell_counts: Counts, cell: Labels) -> Band | None:
    try:
        number = read_number(cell[0], cell_counts.columns[0].decimal)
    except UnreadableValueError:
        return read_band(cell[0])
    return None if number is None else Band(number, number)


def _in_order(cell_counts: Counts) -> list[Labels]:
    """By value; levels stay in the file's order."""
    ends = {cell: band.high for cell in cell_counts.cells if (band := _band(cell_counts, cell))}
    return (
        sorted(ends, key=ends.__getitem__)
        if len(ends) == len(cell_counts.cells)
        else [*cell_counts.cells]
    )


def _between(nested: list[Band]) -> list[Labels]:
    """ "Under 10", "Under 20" become the bands below 10, from 10 to 20, and from 20 up."""
    labels, start = [], "(-inf"
    for band in nested:
        included = band.high_closed is not False
        labels.append((f"{start}, {plain(band.high)}{']' if included else ')'}",))
        start = f"{'(' if included else '['}{plain(band.high)}"
    return [*labels, (f"{start}, inf)",)]
