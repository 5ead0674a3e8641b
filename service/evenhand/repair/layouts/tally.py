"""Counts per group and cell, as a file's own text, on their way to being a population."""

from collections.abc import Collection
from dataclasses import dataclass, field

from evenhand.errors import InvalidInputError, LimitError
from evenhand.repair.population_building import too_many_table_cells
from evenhand.settings import Limits
from evenhand.tables.source import Source
from evenhand.tables.values import fold, tidy

Labels = tuple[str, ...]


@dataclass
class Tally:
    source: Source
    columns: list[int]
    """The feature columns."""
    limits: Limits
    counts: dict[Labels, dict[str, float]] = field(default_factory=dict)
    rows: dict[Labels, int] = field(default_factory=dict)
    """Where each cell first appears, for messages."""
    totals: dict[str, float] = field(default_factory=dict)
    """Per group, what the file's total row says."""
    _spellings: dict[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [tidy(self.source.columns[c]) or f"column {c + 1}" for c in self.columns]

    @property
    def groups(self) -> list[str]:
        return list(self._spellings.values())

    def group(self, text: str) -> str:
        """A group goes by its first spelling."""
        name = self._spellings.setdefault(fold(text).rstrip("."), tidy(text))
        if len(self._spellings) > self.limits.max_groups:
            raise LimitError(
                f"The file has more than {self.limits.max_groups} groups (EVENHAND_MAX_GROUPS). "
                "Choose some with `keep=`, or check `group=`."
            )
        return name

    def add(self, cell: Labels, group: str, count: float, row: int) -> None:
        counts = self.counts.setdefault(cell, {})
        counts[group] = counts.get(group, 0) + count
        self.rows.setdefault(cell, row)
        if len(self.counts) > self.limits.max_table_cells:
            raise too_many_table_cells(len(self.counts), self.limits)

    def drop(self, place: int, labels: Collection[str]) -> float:
        """Remove the cells with these labels of one feature, and return what they held."""
        cells = [cell for cell in self.counts if cell[place] in labels]
        return sum(sum(self.counts.pop(cell).values()) for cell in cells)

    def sums(self) -> dict[str, float]:
        return {g: sum(counts.get(g, 0) for counts in self.counts.values()) for g in self.groups}

    def bad_label(self, cell: Labels, place: int, reason: object) -> InvalidInputError:
        return self.source.bad_cell(self.rows[cell], self.columns[place], cell[place], reason)
