"""Cumulative tables, in which each count includes those of all lower values."""

import math
from itertools import pairwise

from evenhand.errors import InvalidInputError, quoted
from evenhand.repair.layouts.tally import Labels, Tally
from evenhand.tables.bands import Band, read_band
from evenhand.tables.values import UnreadableValueError, plain, read_number


def refuse_if_cumulative(tally: Tally) -> None:
    if len(tally.columns) > 1 or len(tally.counts) < 3:
        return
    cells = _in_order(tally)
    for group in tally.groups:
        counts = [tally.counts[cell].get(group, 0) for cell in cells]
        wholes = (1, 100, tally.totals.get(group, math.nan))
        rising = all(low <= high for low, high in pairwise(counts))
        complete = any(abs(counts[-1] - whole) <= whole * 0.005 for whole in wholes)
        if not (rising and complete and counts[0] < counts[-1] < sum(counts) / 1.02):
            return
    raise InvalidInputError(
        "The columns look cumulative: each rises to its whole. Add `cumulative=true`, or "
        "`cumulative=false` if they are plain counts."
    )


def undo_cumulation(tally: Tally) -> None:
    if len(tally.columns) > 1:
        raise InvalidInputError("`cumulative` is for a table of one feature.")
    cells = _in_order(tally)
    bands = [_band(tally, cell) for cell in cells]
    nested = [b for b in bands if b and math.isinf(b.low) and math.isfinite(b.high)]
    labels = _between(nested) if len(nested) == len(cells) else cells
    reached, counts = dict.fromkeys(tally.groups, 0.0), {}
    for cell, label in zip(cells, labels, strict=False):
        now = reached | tally.counts[cell]
        for group, count in now.items():
            if count < reached[group]:
                reason = (
                    f"has {count:g} for {quoted(group)}, after {reached[group]:g}, but a "
                    "cumulative column cannot fall. Mend it, or leave out `cumulative`"
                )
                raise tally.bad_label(cell, 0, reason)
        counts[label] = {group: round(now[group] - reached[group], 12) for group in now}
        tally.rows[label], reached = tally.rows[cell], now
    if len(labels) > len(cells) and tally.totals.keys() == reached.keys():
        # "Under 50,000" is the last row, and the total holds everyone else too.
        counts[labels[-1]] = {g: max(tally.totals[g] - reached[g], 0) for g in reached}
        tally.rows[labels[-1]] = tally.rows[cells[-1]]
    tally.counts = counts


def _band(tally: Tally, cell: Labels) -> Band | None:
    try:
        number = read_number(cell[0], tally.source.decimal(tally.columns[0]))
    except UnreadableValueError:
        return read_band(cell[0])
    return None if number is None else Band(number, number)


def _in_order(tally: Tally) -> list[Labels]:
    """By value; levels stay in the file's order."""
    ends = {cell: band.high for cell in tally.counts if (band := _band(tally, cell))}
    return sorted(ends, key=ends.__getitem__) if len(ends) == len(tally.counts) else [*tally.counts]


def _between(nested: list[Band]) -> list[Labels]:
    """ "Under 10", "Under 20" become the bands below 10, from 10 to 20, and from 20 up."""
    labels, start = [], "(-inf"
    for band in nested:
        included = band.high_closed is not False
        labels.append((f"{start}, {plain(band.high)}{']' if included else ')'}",))
        start = f"{'(' if included else '['}{plain(band.high)}"
    return [*labels, (f"{start}, inf)",)]
