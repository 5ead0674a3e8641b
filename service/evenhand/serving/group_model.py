"""A policy's estimate of how likely each group is, given a record's features.

The groups are decided one after another: the first logit is of the first group against the rest,
the second of the second against those that remain, and so on. Each logit is an intercept plus a sum
of terms. A term is centred, so that a value which is missing or unknown adds nothing: it is taken
as typical. But a term may have a value of its own for a blank, if many were seen.
"""

import math
from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray, IntArray, edges_reached
from evenhand.core.cells import distinct_cells
from evenhand.core.columns import INVALID, MISSING, Columns, RawColumn, read_column, read_numbers
from evenhand.core.features import Bins, Feature, Levels, shown_value
from evenhand.core.people.reader import numbers_or_refusal
from evenhand.core.records import Record, field_value, read_field, record_number
from evenhand.core.values import as_text, is_missing

LARGEST_LOGIT = 30.0
# Incomes have long tails, so a number is far only this many times the knots' range beyond them.
_RANGES_TO_FAR = 3
_HIGHEST_NEGATIVE_CODE = -1.0


@dataclass(frozen=True)
class Located:
    """Where each row of a table falls in a term."""

    slots: IntArray
    """A knot or a cell; or `MISSING` if the row is in none, or `INVALID`."""
    fractions: FloatArray | None = None
    """For a curve, how far the row is from that knot towards the next."""
    blanks: BoolArray | None = None
    """If the term has a value for a blank, the rows that take it."""
    far: BoolArray | None = None
    """For a curve, the rows that are far beyond its knots."""

    @property
    def typical(self) -> BoolArray:
        """The rows to which the term adds nothing."""
        in_no_slot: BoolArray = self.slots == MISSING
        return in_no_slot if self.blanks is None else in_no_slot & ~self.blanks


@dataclass(frozen=True)
class Curve:
    """A piecewise-linear function of a number, level beyond its first and last knots."""

    name: str
    knots: tuple[float, ...]
    values: FloatArray
    """(knots, logits)."""
    blank: FloatArray | None = None
    """(logits,)."""

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    @cached_property
    def far_beyond(self) -> tuple[float, float]:
        """A number this low or this high is in other units than the knots, or is a code."""
        first = self.knots[0]
        last = self.knots[-1]
        reach = _RANGES_TO_FAR * (last - first) or math.inf
        low = first - reach
        return max(low, _HIGHEST_NEGATIVE_CODE) if first >= 0 else low, last + reach

    def read(self, record: Record, index: int) -> tuple[int, list[float] | None]:
        """A record's slot, and what it adds to the logits."""
        number = record_number(record, self.name, index)
        if number is None:
            return MISSING, None if self.blank is None else self.blank.tolist()
        knots = self.knots
        slot = bisect_right(knots, number) - 1
        if slot < 0:
            return 0, self._rows[0]
        if slot == len(knots) - 1 or number == knots[slot]:
            return slot, self._rows[slot]
        part = (number - knots[slot]) / (knots[slot + 1] - knots[slot])
        return slot, [start + part * rise for start, rise in self._segments[slot]]

    def locate(self, block: Columns, *, pass_invalid: bool = False) -> Located:
        raw = block.column(self.name)
        column = read_numbers(raw, pass_invalid=True) if pass_invalid else numbers_or_refusal(raw)
        knots = self._knots
        # `fmax` gives a row with no number the first knot.
        numbers = np.minimum(np.fmax(column.numbers, knots[0]), knots[-1])
        slots = edges_reached(self.knots[1:], numbers)
        fractions = numbers - knots.take(slots)
        fractions /= self._widths.take(slots)
        np.copyto(slots, column.codes, where=column.codes < 0)
        blanks = None if self.blank is None else column.codes == MISSING
        low, high = self.far_beyond
        far = (column.numbers <= low) | (column.numbers >= high)
        return Located(slots, fractions, blanks, far)

    def logits(self, located: Located) -> FloatArray:
        logits = self._rises_or_zero.take(located.slots, axis=0)
        logits *= np.asarray(located.fractions, np.float64)[:, None]
        logits += self._values_or_zero.take(located.slots, axis=0)
        return _with_blanks(logits, self.blank, located)

    def describe(self) -> dict[str, Any]:
        curve = {"feature": self.name, "knots": list(self.knots), "values": self._rows}
        return curve | _described_blank(self.blank)

    def shown(self, slot: int) -> str:
        """The values that fall in a slot, for people to read."""
        return Bins(self.name, (-math.inf, *self.knots[1:], math.inf)).shown(slot)

    @cached_property
    def _knots(self) -> FloatArray:
        return np.array(self.knots)

    @cached_property
    def _widths(self) -> FloatArray:
        return np.append(np.diff(self._knots), 1)

    @cached_property
    def _values_or_zero(self) -> FloatArray:
        return _with_zeros(self.values)

    @cached_property
    def _rises_or_zero(self) -> FloatArray:
        return _with_zeros(np.diff(self.values, axis=0, append=self.values[-1:]))

    @cached_property
    def _rows(self) -> list[list[float]]:
        rows: list[list[float]] = self.values.tolist()
        return rows

    @cached_property
    def _segments(self) -> list[list[list[float]]]:
        pairs = np.stack([self.values[:-1], np.diff(self.values, axis=0)], axis=-1)
        segments: list[list[list[float]]] = pairs.tolist()
        return segments


@dataclass(frozen=True)
class Lookup:
    """One value for each known cell of some features: most often the levels of one."""

    features: tuple[Feature, ...]
    cells: IntArray
    values: FloatArray
    """(cells, logits)."""
    blank: FloatArray | None = None
    """(logits,). Only a term of one feature has it."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(feature.name for feature in self.features)

    def read(self, record: Record, index: int) -> tuple[int, list[float] | None]:
        value = record.get(self.features[0].name)
        if type(value) is str and (found := self._by_text.get(value)):
            return found  # the commonest case, first
        codes = []
        for feature in self.features:
            value = field_value(record, feature.name)
            if isinstance(feature, Levels):
                codes.append(feature.code_ignoring_zeros(value))
            else:
                reading = read_field(feature, value, index)
                codes.append(reading and reading[0])
        if self.blank is not None and is_missing(value):
            return MISSING, self.blank.tolist()
        return self._by_cell.get(tuple(codes), (MISSING, None))

    def locate(self, block: Columns, *, pass_invalid: bool = False) -> Located:
        feature, *others = self.features
        if isinstance(feature, Levels) and not others:
            return self._locate_levels(feature, block.column(feature.name))
        codes = np.column_stack([read_codes(f, block, pass_invalid) for f in self.features])
        distinct, places = distinct_cells(codes - INVALID)
        slots = [
            INVALID if INVALID in cell else self._by_cell.get(tuple(cell), (MISSING,))[0]
            for cell in (distinct + INVALID).tolist()
        ]
        blanks = None if self.blank is None else _blanks(block.column(feature.name))
        return Located(np.array(slots, np.int64)[places], blanks=blanks)

    def logits(self, located: Located) -> FloatArray:
        return _with_blanks(self._values_or_zero.take(located.slots, axis=0), self.blank, located)

    def describe(self) -> dict[str, Any]:
        features = [feature.describe() for feature in self.features]
        table = {"features": features, "cells": self.cells.tolist(), "values": self.values.tolist()}
        return table | _described_blank(self.blank)

    def shown(self, slot: int) -> str:
        return ", ".join(map(shown_value, self.features, self.cells[slot].tolist()))

    def _locate_levels(self, feature: Levels, raw: RawColumn) -> Located:
        """The commonest term, with the column read only once."""
        values, places = raw.distinct()
        codes = map(feature.code_ignoring_zeros, values)
        slots = [self._by_cell.get((code,), (MISSING,))[0] for code in codes]
        blanks = None if self.blank is None else _are_blank(values).take(places)
        return Located(np.array(slots, np.int64).take(places), blanks=blanks)

    @cached_property
    def _values_or_zero(self) -> FloatArray:
        return _with_zeros(self.values)

    @cached_property
    def _by_cell(self) -> dict[tuple[int | None, ...], tuple[int, list[float] | None]]:
        rows = enumerate(self.values.tolist())
        return dict(zip(map(tuple, self.cells.tolist()), rows, strict=True))

    @cached_property
    def _by_text(self) -> dict[str, tuple[int, list[float] | None]]:
        feature, *others = self.features
        if others or not isinstance(feature, Levels):
            return {}
        known = (((code,), as_text(level)) for code, level in enumerate(feature.levels))
        return {
            text: self._by_cell[cell]
            for cell, text in known
            if cell in self._by_cell and (self.blank is None or not is_missing(text))
        }


Term = Curve | Lookup


def read_codes(feature: Feature, block: Columns, pass_invalid: bool = False) -> IntArray:
    """As `read_column`, but an unknown level is only missing."""
    raw = block.column(feature.name)
    if not isinstance(feature, Levels):
        return read_column(feature, raw, pass_invalid=pass_invalid).codes
    values, places = raw.distinct()
    codes = [MISSING if code is None else code for code in map(feature.code_ignoring_zeros, values)]
    return np.array(codes, np.int64)[places]


def slot_counts(slots: IntArray, size: int, weights: FloatArray | None = None) -> Any:
    """The last of `size` counts is of the rows that are in no slot."""
    counts = np.bincount(slots - INVALID, weights, size - INVALID)
    in_no_slot = counts[:-INVALID].sum()
    counts = counts[-INVALID:]
    counts[-1] += in_no_slot
    return counts


def _blanks(raw: RawColumn) -> BoolArray:
    values, places = raw.distinct()
    return _are_blank(values).take(places)


def _are_blank(values: Sequence[object]) -> BoolArray:
    return np.array(list(map(is_missing, values)), bool)


def _with_blanks(logits: FloatArray, blank: FloatArray | None, located: Located) -> FloatArray:
    if blank is not None and located.blanks is not None:
        logits[located.blanks] = blank
    return logits


def _described_blank(blank: FloatArray | None) -> dict[str, list[float]]:
    return {} if blank is None else {"blank": blank.tolist()}


def _with_zeros(values: FloatArray) -> FloatArray:
    # `MISSING` and `INVALID` are -1 and -2, and so index the two rows of zeros at the end.
    return np.pad(values, ((0, 2), (0, 0)))


@dataclass(frozen=True)
class GroupModel:
    intercepts: FloatArray
    """(groups - 1,): the logits of a typical record."""
    terms: tuple[Term, ...]

    @cached_property
    def feature_names(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.names))

    @cached_property
    def names_with_blanks(self) -> list[str]:
        """The features for which a blank has a value of its own."""
        return [term.names[0] for term in self.terms if term.blank is not None]

    def without_blanks(self, absent: Collection[str]) -> "GroupModel":
        """A field that was not sent says nothing of the person, so it is taken as typical."""
        if not any(name in absent for name in self.names_with_blanks):
            return self
        terms = (
            replace(term, blank=None) if term.names[0] in absent else term for term in self.terms
        )
        return GroupModel(self.intercepts, tuple(terms))

    def locate(self, block: Columns, *, pass_invalid: bool = False) -> list[Located]:
        return [term.locate(block, pass_invalid=pass_invalid) for term in self.terms]

    def logits(self, located: Sequence[Located]) -> FloatArray:
        total = np.tile(self.intercepts, (len(located[0].slots), 1))
        for term, rows in zip(self.terms, located, strict=True):
            total += term.logits(rows)
        return total

    def logits_by_term(self, located: Sequence[Located]) -> list[FloatArray]:
        return [term.logits(rows) for term, rows in zip(self.terms, located, strict=True)]


def sigmoid(logits: FloatArray) -> FloatArray:
    chances: FloatArray = 1 / (1 + np.exp(-logits.clip(-LARGEST_LOGIT, LARGEST_LOGIT)))
    return chances


def group_chances(logits: FloatArray) -> FloatArray:
    """(rows, groups) from (rows, groups - 1)."""
    chances = np.ones((len(logits), logits.shape[1] + 1))
    for group, conditional in enumerate(sigmoid(logits).T):
        chances[:, group] = chances[:, -1] * conditional
        chances[:, -1] -= chances[:, group]
    return chances


def group_chances_of_one(logits: Sequence[float]) -> list[float]:
    """As `group_chances`, to the last bit, in which `math.exp` may differ from NumPy's."""
    chances, left = [], 1.0
    for logit in logits:
        if abs(logit) > LARGEST_LOGIT:
            logit = math.copysign(LARGEST_LOGIT, logit)
        conditional = 1 / (1 + float(np.exp(-logit)))
        chances.append(left * conditional)
        left -= chances[-1]
    return [*chances, left]
