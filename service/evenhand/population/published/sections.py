"""Headings inside a table's body, which give a label to the rows below them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from evenhand.core.arrays import BoolArray
from evenhand.core.values import fold, tidy
from evenhand.population import vocabulary as words_for
from evenhand.population.published.long_table import Dimension
from evenhand.tables.read.source import Chunk

_MOST_ROWS = 20_000
_MOST_LEVELS = 3


@dataclass(frozen=True)
class Sections:
    dimensions: list[Dimension]
    """One for each level of headings, the outermost first."""
    without_figures: BoolArray
    """The rows that are only a heading, or only name a unit."""
    totals: BoolArray
    """The rows that are a heading, and hold their section's total."""


def find_sections(body: Chunk, labels: Sequence[int], figures: Sequence[int]) -> Sections:
    if not labels or len(body) > _MOST_ROWS:
        return Sections([], *np.zeros((2, len(body)), bool))
    rows = _Rows(body, labels, figures)
    headings, totals = np.zeros((2, len(body)), bool)
    # From the bottom up, for what a row is depends on the row below it.
    for row in (row for row in range(len(body) - 2, -1, -1) if rows.label_counts[row] == 1):
        if rows.is_bare[row]:
            headings[row] = rows.is_heading(row, above_heading=headings[row + 1] or totals[row + 1])
        elif len(labels) == 1:
            totals[row] = rows.is_total(row, above_total=totals[row + 1])
    totals &= totals.sum() > 1
    units = (rows.label_counts == 0) & ~rows.has_digits & ~rows.is_bare
    return Sections(_levels(rows.labels, headings, totals), headings | units, totals)


def as_section(labels: Sequence[str]) -> Dimension:
    return replace(Dimension.of("section", labels), place="section", is_named=False)


class _Rows:
    def __init__(self, body: Chunk, labels: Sequence[int], figures: Sequence[int]) -> None:
        filled = [[cell for cell in row if cell.strip()] for row in body.frame[:, labels].rows()]
        self.label_counts = np.array(list(map(len, filled)))
        self.labels = [row[-1] if row else "" for row in filled]
        joined = body.frame[:, figures].select(pl.concat_str(pl.all())).to_series()
        self.is_bare = (joined.str.strip_chars() == "").to_numpy()
        self.has_digits = joined.str.contains("[0-9]").to_numpy()
        self._seen = Counter(map(fold, self.labels))
        self._with_figures = {
            fold(label) for label, bare in zip(self.labels, self.is_bare, strict=True) if not bare
        }

    def is_heading(self, row: int, *, above_heading: bool) -> bool:
        """A row with no figures may also be a level whose figures are suppressed."""
        label, below = tidy(self.labels[row]), self.labels[row + 1]
        if words_for.is_measure(label):
            return words_for.is_year(label) and not words_for.is_year(below)
        if words_for.is_unstated(label) or fold(label) in self._with_figures:
            return False
        is_marked = (label.isupper() and len(label) > 2) or label.endswith(":")
        is_outer = _indent(below) > _indent(self.labels[row]) or words_for.is_measure(below)
        return is_marked or is_outer or above_heading or self._repeats(row + 1)

    def is_total(self, row: int, *, above_total: bool) -> bool:
        """Such as "Male", once, above the same bands as "Female" is."""
        label = self.labels[row]
        if self._repeats(row) or words_for.is_measure(label):
            return False
        return self._repeats(row + 1) or (above_total and words_for.is_total(label))

    def _repeats(self, row: int) -> bool:
        return self._seen[fold(self.labels[row])] > 1


def _levels(labels: Sequence[str], headings: BoolArray, totals: BoolArray) -> list[Dimension]:
    """A heading right above another is one level further out."""
    is_heading, current, found = headings | totals, [""] * _MOST_LEVELS, []
    for row, label in enumerate(labels):
        if is_heading[row]:
            depth = 0
            while (
                depth < _MOST_LEVELS - 1 and headings[row + depth] and is_heading[row + depth + 1]
            ):
                depth += 1
            current = [*[""] * depth, tidy(label).rstrip(":"), *current[depth + 1 :]]
        found.append(current)
    return [as_section(level) for level in zip(*found, strict=True) if any(level)][::-1]


def _indent(label: str) -> int:
    return len(label) - len(label.lstrip(" \xa0."))
