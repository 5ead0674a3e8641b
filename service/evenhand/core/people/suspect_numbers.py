"""Numbers that probably do not mean what they say: codes for blanks, and scores on another scale.

Each check takes a column a block at a time, in bounded memory. Nothing is ever recoded on a guess.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray
from evenhand.core.errors import quoted
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.people.missing import option_for
from evenhand.core.people.privacy import FEWEST_PEOPLE
from evenhand.core.values import as_text

# Of the different values, so many are kept at each end.
_KEPT_AT_AN_END = 32
_MOST_CODES = 4
_FEWEST_FOR_A_SCALE = 10
# As surveys and registers write them: 9, 77, 98, 999, 8888, 9997, 1111, or any negative integer.
_CODE = re.compile(r"-\d+|9*[6-9]|7+|8+|6{3,}|1{4,}|9+\.9+")
# A code is suspect beyond both this many usual steps between values, and this part of their range.
_STEPS_TO_A_CODE = 3
_RANGES_TO_A_CODE = 0.2
# Zero is often a true value, and any other number must be further still.
_RANGES_TO_ZERO = 0.5
_RANGES_TO_ANY_NUMBER = 2
# A negative code next to the other values is suspect if it is this much commoner than they are.
_SPIKE = 5
_NEARLY_ALL = 0.9


class ExtremeValues:
    """The lowest and the highest different values of a column, and how many people have each."""

    def __init__(self) -> None:
        self._values: FloatArray = np.zeros(0)
        self._counts: FloatArray = np.zeros(0)

    def add(self, numbers: FloatArray, counts: FloatArray | None = None) -> None:
        known = ~np.isnan(numbers)
        added = np.ones(known.sum()) if counts is None else counts[known]
        values, places = np.unique(np.append(self._values, numbers[known]), return_inverse=True)
        totals = np.bincount(places, np.append(self._counts, added), len(values))
        ranks = np.arange(len(values))
        at_an_end = np.minimum(ranks, ranks[::-1]) < _KEPT_AT_AN_END
        self._values = values[at_an_end]
        self._counts = totals[at_an_end].astype(np.float64)

    def codes(self) -> dict[float, int]:
        """The values that many share and that lie apart from the rest, with their counts."""
        values = self._values
        counts = self._counts
        # A code at one end would hide one at the other, by widening the range.
        highest = _codes_at_start(values[::-1], counts[::-1])
        inner = slice(len(values) - highest)
        lowest = _codes_at_start(values[inner], counts[inner])
        if lowest and not highest:
            highest = _codes_at_start(values[lowest:][::-1], counts[lowest:][::-1])
        places = [*range(lowest), *range(len(values) - highest, len(values))]
        return {float(values[p]): int(counts[p]) for p in places if counts[p] >= FEWEST_PEOPLE}


def _codes_at_start(values: FloatArray, counts: FloatArray) -> int:
    """How many of the first values are codes. They are sorted, from one end or from the other."""
    for size in reversed(range(1, min(_MOST_CODES, len(values) - 2) + 1)):
        if counts[:size].max() >= FEWEST_PEOPLE and _are_apart(values, counts, size):
            return size
    return 0


def _are_apart(values: FloatArray, counts: FloatArray, size: int) -> bool:
    first = values[:size]
    rest = values[size:]
    gap = abs(rest[0] - first[-1])
    spread = np.ptp(rest)
    step = np.median(np.abs(np.diff(rest[: _KEPT_AT_AN_END - size])))
    has_a_scale = len(rest) >= _FEWEST_FOR_A_SCALE
    are_codes = all(_CODE.fullmatch(as_text(float(value))) for value in first)
    if are_codes and (first.min() > 0 or rest.min() >= 0):
        if gap > _STEPS_TO_A_CODE * step and gap > _RANGES_TO_A_CODE * spread:
            return True
        # Beside amounts that are never negative, a negative code need not be far.
        nearest = counts[size : size + _FEWEST_FOR_A_SCALE]
        is_heap = counts[:size].max() > _SPIKE * np.median(nearest)
        skips_a_value = gap >= 2 * step
        return bool(has_a_scale and first.max() < 0 and (is_heap or skips_a_value))
    if size > 1 or not has_a_scale:
        return False
    return bool(gap > (_RANGES_TO_ZERO if first[0] == 0 else _RANGES_TO_ANY_NUMBER) * spread)


def code_warnings(field: str, codes: dict[float, int], *, serious: bool) -> list[Notice]:
    if not codes:
        return []
    shown = " or ".join(map(as_text, codes))
    detail = (
        f"{counted(sum(codes.values()), 'record')} had {shown} as {quoted(field)}, which is far "
        "from its other values. That was read as a number. If it is a code for a blank, add "
        f"{option_for(field, codes)}."
    )
    return [notice("suspect-values", detail, serious=serious)]


@dataclass
class ScaleCounts:
    """How a column's numbers were written, and on which side of 1 they lie."""

    percentages: int = 0
    percentages_above_one: int = 0
    plain_fractions: int = 0
    """Above 0, and at most 1."""
    plain_above_one: int = 0
    numbers: int = 0

    def add(self, numbers: FloatArray, are_percentages: BoolArray | None) -> None:
        marked = np.zeros(len(numbers), bool) if are_percentages is None else are_percentages
        above_one = numbers > 1
        self.percentages += int(marked.sum())
        self.percentages_above_one += int((marked & above_one).sum())
        self.plain_fractions += int((~marked & (numbers > 0) & (numbers <= 1)).sum())
        self.plain_above_one += int((~marked & above_one).sum())
        self.numbers += int((~np.isnan(numbers)).sum())

    def warnings(self, field: str, cut_offs: Sequence[float], *, serious: bool) -> list[Notice]:
        if self.percentages_above_one and self.plain_fractions > self.plain_above_one:
            detail = (
                f"{quoted(field)} mixes percentages with fractions: "
                f"{counted(self.percentages, 'value')} with a % sign, and "
                f"{self.plain_fractions:,} from 0 to 1 without. 44% is read as 44, and not as "
                "0.44, so write them all in one way."
            )
            return [notice("suspect-values", detail, serious=serious)]
        above_one = self.percentages_above_one + self.plain_above_one
        small = [cut_off for cut_off in cut_offs if 0 < cut_off < 1]
        if not small or above_one <= _NEARLY_ALL * self.numbers:
            return []
        written = (
            "are percentages, and 44% is read as 44"
            if self.percentages
            else "seem to be percentages, or points"
        )
        detail = (
            f"The values of {quoted(field)} {written}. Nearly all are above 1, so the cut-off "
            f"{small[0]:g} is not on their scale. For percentages it would be {100 * small[0]:g}."
        )
        return [notice("suspect-values", detail, serious=serious)]
