"""Cells (one code per feature, as the rows of an integer array) and distributions over them."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.features import Feature, Fit, Scalar, is_unordered
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.values import UnreadableValueError


def distinct_cells(cells: IntArray) -> tuple[IntArray, IntArray]:
    """The distinct rows in sorted order, and where each given row is among them."""
    # One integer per row sorts far faster than rows do. Ranking keeps it from overflowing.
    keys = np.zeros(len(cells), dtype=np.int64)
    for column in cells.T:
        if keys.max(initial=0) >= 1 << 31:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * (column.max(initial=0) + 1) + column
    if 0 < keys.max(initial=0) < 4 * len(keys):
        # Few enough for a table, which needs no sorting at all.
        holder = np.full(keys.max() + 1, -1)
        holder[keys] = np.arange(len(keys))
        return cells[holder[holder >= 0]], (np.cumsum(holder >= 0) - 1)[keys]
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return cells[first], places


def add_up(places: IntArray, amounts: FloatArray, size: int) -> FloatArray:
    """Sum `amounts` (n,) or (groups, n) into `size` cells."""
    sums = np.array([np.bincount(places, row, size) for row in np.atleast_2d(amounts)], np.float64)
    return sums if amounts.ndim > 1 else sums[0]


def merge_cells(cells: IntArray, amounts: FloatArray) -> tuple[IntArray, FloatArray]:
    distinct, places = distinct_cells(cells)
    return distinct, add_up(places, amounts, len(distinct))


def every_combination(values: Sequence[IntArray]) -> IntArray:
    sizes = list(map(len, values))
    places = np.unravel_index(np.arange(math.prod(sizes)), sizes)
    return np.column_stack([codes[place] for codes, place in zip(values, places, strict=True)])


def require_width(names: Sequence[str], cells: Sequence[Sequence[Scalar]], pointer: str) -> None:
    for row, cell in enumerate(cells):
        if len(cell) != len(names):
            raise InvalidInputError(
                f"Cell {row} has {counted(len(cell), 'value')}, but needs one for each of "
                f"{', '.join(map(quoted, names))}.",
                f"{pointer}/{row}",
            )


def read_cells(
    features: Sequence[Feature],
    cells: Sequence[Sequence[Scalar]],
    pointer: str,
    notices: list[Notice],
) -> IntArray:
    """Cells written as a record's values would be, read by the same rule."""
    codes = np.empty((len(cells), len(features)), dtype=np.int64)
    for column, feature in enumerate(features):
        known: dict[tuple[type, Scalar], int] = {}
        moved = []
        for row, cell in enumerate(cells):
            value = cell[column]
            if (type(value), value) not in known:
                try:
                    reading = feature.read(value)
                    if reading is None:
                        raise UnreadableValueError("is empty, and a cell needs a value")
                except UnreadableValueError as error:
                    raise InvalidInputError(
                        f"In cell {row}, feature {quoted(feature.name)}: {quoted(value)} {error}.",
                        f"{pointer}/{row}/{column}",
                    ) from None
                known[type(value), value] = reading[0]
                if reading[1] >= Fit.ROUNDED:
                    moved.append(value)
            codes[row, column] = known[type(value), value]
        if moved:
            notices.append(
                notice(
                    "cells-moved",
                    f"{counted(len(moved), 'value')} of {quoted(feature.name)} in the cells, such "
                    f"as {quoted(moved[0])}, went to the nearest declared point or bin.",
                )
            )
    return codes


def cell_values(features: Sequence[Feature], cells: IntArray) -> list[list[Scalar]]:
    outputs = [feature.outputs for feature in features]
    return [[of[code] for of, code in zip(outputs, cell, strict=True)] for cell in cells.tolist()]


def cell_positions(features: Sequence[Feature], cells: IntArray) -> FloatArray:
    return np.column_stack([f.positions[codes] for f, codes in zip(features, cells.T, strict=True)])


def distances(
    features: Sequence[Feature], weights: Sequence[float], starts: FloatArray, ends: FloatArray
) -> FloatArray:
    """Weighted L1 distances (n, m) between positions (n, d) and (m, d); unordered is 0 or 1."""
    total = np.zeros((len(starts), len(ends)))
    block = max(1, 50_000 // len(ends))  # rows that stay in the processor's cache
    for top in range(0, len(starts), block):
        for column, (feature, weight) in enumerate(zip(features, weights, strict=True)):
            gap = np.abs(starts[top : top + block, column, None] - ends[:, column])
            if is_unordered(feature):
                np.minimum(gap, 1, out=gap)
            gap *= weight
            total[top : top + block] += gap
    return total


def largest_tv(shares: FloatArray) -> float:
    return max(float(np.abs(one - other).sum()) / 2 for one, other in combinations(shares, 2))


def smallest_ratio(shares: FloatArray) -> float:
    """The lowest ratio of two groups' shares in any cell that someone is in."""
    highest = shares.max(axis=0)
    occupied = highest > 0
    return float((shares.min(axis=0)[occupied] / highest[occupied]).min())


def normalised(amounts: FloatArray) -> FloatArray:
    shares: FloatArray = amounts / amounts.sum(axis=-1, keepdims=True)
    return shares
