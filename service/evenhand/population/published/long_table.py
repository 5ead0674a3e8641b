"""A table with one figure on each row, and a label for it in each dimension."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from evenhand.core.arrays import BoolArray, FloatArray, IntArray
from evenhand.core.notices import Notice
from evenhand.core.values import DecimalMark, column_place, fold, is_missing, number_readings, tidy
from evenhand.population import vocabulary as words_for
from evenhand.tables.read.source import Source

Kind = Literal["periods", "bands", "numbers", "words"]
_SAMPLED_LABELS = 200
# With more, a column is not compared whatever its case and padding, which takes long.
_MOST_TIDIED_LABELS = 50_000


@dataclass(frozen=True, eq=False)
class Dimension:
    name: str
    labels: list[str]
    """In the order in which they first appear."""
    codes: NDArray[np.integer[Any]]
    place: Literal["column", "header", "section", "file"] = "column"
    is_named: bool = True
    """Whether the name is the file's own."""
    is_remark: bool = False
    """Whether it stands after the figures, as flags do."""
    is_coded: bool = False
    """Whether its labels are numbers that measure nothing."""
    decimal: DecimalMark | None = "."

    @classmethod
    def of(cls, name: str, cells: pl.Series | Sequence[str]) -> Self:
        series = cells if isinstance(cells, pl.Series) else pl.Series(list(cells), dtype=pl.String)
        distinct = series.unique(maintain_order=True)
        codes = series.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int32)
        labels = distinct.to_list()
        if len(labels) <= _MOST_TIDIED_LABELS:
            spellings: dict[str, tuple[int, str]] = {}
            merged = [
                spellings.setdefault(fold(text), (len(spellings), tidy(text)))[0] for text in labels
            ]
            labels, codes = (
                [text for _, text in spellings.values()],
                np.array(merged, np.int32)[codes],
            )
        return cls(name, labels, codes)

    def take(self, rows: IntArray) -> Self:
        codes = self.codes[rows]
        present = np.bincount(codes, minlength=len(self.labels)) > 0
        if present.all():
            return replace(self, codes=codes)
        labels = [self.labels[code] for code in np.flatnonzero(present).tolist()]
        return replace(self, labels=labels, codes=(np.cumsum(present, dtype=np.int32) - 1)[codes])

    def rows_with(self, labels: Collection[str]) -> BoolArray:
        chosen = set(labels)
        return np.array([label in chosen for label in self.labels], bool).take(self.codes)

    @property
    def varies(self) -> bool:
        return len(self.labels) > 1

    @cached_property
    def kind(self) -> Kind:
        may_be_years = not self.is_named or words_for.names_periods(self.name)
        labels = tuple(label[:200] for label in self.labels[:_SAMPLED_LABELS])
        return "words" if self.is_coded else _kind_of(labels, may_be_years)


@lru_cache(64)
def _kind_of(labels: tuple[str, ...], may_be_years: bool) -> Kind:
    asides = words_for.is_total, words_for.is_unstated, words_for.is_summary, is_missing
    values = [label for label in labels if not any(is_aside(label) for is_aside in asides)]
    if values and all(
        words_for.is_date(value) or (may_be_years and words_for.is_year(value)) for value in values
    ):
        return "periods"
    measures = list(filter(words_for.is_measure, values))
    if 2 * len(measures) <= len(values):
        return "words"
    return "numbers" if all(map(number_readings, measures)) else "bands"


@dataclass(frozen=True)
class LongTable:
    dimensions: list[Dimension]
    figures: FloatArray
    """NaN where a cell holds no count."""
    is_percent: BoolArray
    origins: IntArray
    cell: Callable[[int], tuple[Source, int, int, str]]
    """For an origin, the cell's file, row, column and text."""
    count_name: str | None
    """The heading of the column of figures, if there is one such column and it has a heading."""
    notices: list[Notice]

    def __len__(self) -> int:
        return len(self.figures)

    @property
    def names(self) -> list[str]:
        return [dimension.name for dimension in self.dimensions]

    def __getitem__(self, name: str) -> Dimension:
        return self.dimensions[column_place(name, self.names)]

    def where(self, keep: BoolArray) -> Self:
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        return replace(
            self,
            dimensions=[dimension.take(rows) for dimension in self.dimensions],
            figures=self.figures[rows],
            is_percent=self.is_percent[rows],
            origins=self.origins[rows],
        )

    def row_number(self, row: int) -> int:
        return self.cell(int(self.origins[row]))[1]

    def matrix(self, down: Sequence[Dimension], across: Sequence[Dimension]) -> FloatArray:
        """The figures, with NaN for a pair that has none."""
        rows, columns = (combinations(side, len(self))[1] for side in (down, across))
        matrix = np.full((rows.max() + 1, columns.max() + 1), np.nan)
        matrix[rows, columns] = self.figures
        return matrix


def _joint_codes(dimensions: Iterable[Dimension], size: int) -> IntArray:
    codes, bound = np.zeros(size, np.int64), 1
    for dimension in (dimension for dimension in dimensions if dimension.varies):
        if (bound := bound * len(dimension.labels)) > 2**62:
            codes, bound = np.unique(codes, return_inverse=True)[1], size * len(dimension.labels)
        codes *= len(dimension.labels)
        codes += dimension.codes
    return codes


def combinations(dimensions: Sequence[Dimension], size: int) -> tuple[IntArray, IntArray]:
    """The first row of each combination of labels, in order, and each row's combination."""
    _, firsts, places = np.unique(
        _joint_codes(dimensions, size), return_index=True, return_inverse=True
    )
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[places]


def count_combinations(dimensions: Sequence[Dimension], size: int) -> int:
    codes, possible = _joint_codes(dimensions, size), count_possible(dimensions)
    if possible > 8 * size:
        return pl.Series(codes).n_unique()
    seen = np.zeros(possible, bool)
    seen[codes] = True
    return int(np.count_nonzero(seen))


def count_possible(dimensions: Iterable[Dimension]) -> int:
    return math.prod(len(dimension.labels) for dimension in dimensions)


def key_of(
    dimensions: Sequence[Dimension], size: int, kept: Collection[Dimension] = ()
) -> list[Dimension]:
    """The dimensions that are needed to tell the rows apart. The rest follow from them, as a code
    follows its label, a flag its figure, or a median its group."""

    def expendability(dimension: Dimension) -> tuple[object, ...]:
        labels = dimension.labels[:_SAMPLED_LABELS]
        is_code = words_for.names_codes(dimension.name) or (
            dimension.kind == "numbers" and not words_for.names_quantity(dimension.name)
        )
        return (
            dimension.place != "file",
            dimension.is_remark,
            len(dimension.labels),
            dimension.kind not in ("bands", "periods"),
            is_code,
            dimension.place == "section",
            dimension.kind != "numbers" and -sum(map(len, labels)),
            dimensions.index(dimension),
        )

    key = [dimension for dimension in dimensions if dimension.varies or dimension in kept]
    distinct = count_combinations(key, size)
    for dimension in sorted(
        (dimension for dimension in key if dimension not in kept), key=expendability, reverse=True
    ):
        others = [other for other in key if other is not dimension]
        if count_possible(others) >= distinct and count_combinations(others, size) == distinct:
            key = others
    return key
