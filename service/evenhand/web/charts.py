"""The geometry of the report's charts. The templates draw it, and escape every label."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.web.marginals import Marginal

# Okabe and Ito's colours, which people with any colour vision can tell apart; dashes do so in grey.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#8c6d31"]
_DASHES = ["none", "7 4", "2 3", "10 3 2 3", "4 4"]
WIDTH, LEFT, RIGHT, TOP, PLOT_HEIGHT = 340, 38, 8, 10, 150
_CHARACTER = 5.8  # a label's width, per character
_LONGEST_LABEL = 20
_MOST_BARS = 8

# A rate, if it is defined, and its interval, if it has one.
Rate = tuple[float | None, Sequence[float] | None]


def pen(group: int) -> dict[str, str]:
    return {"colour": _COLOURS[group % len(_COLOURS)], "dashes": _DASHES[group % len(_DASHES)]}


def distribution_chart(marginal: Marginal, shares: FloatArray) -> dict[str, Any]:
    """Bars for a few values and lines for many. Before and after share one scale."""
    groups, count = shares.shape
    step, steps = _grid(max(marginal.before.max(), marginal.after.max()))
    slot, floor = (WIDTH - LEFT - RIGHT) / count, TOP + PLOT_HEIGHT
    heights, middles = shares / (steps * step) * PLOT_HEIGHT, LEFT + slot * (np.arange(count) + 0.5)
    bar = min(0.8 * slot / groups, 24)
    series = []
    for group, of_group in enumerate(heights):
        lefts = middles + (group - groups / 2) * bar
        points = " ".join(
            f"{x:.1f},{floor - h:.1f}" for x, h in zip(middles, of_group, strict=True)
        )
        bars = [(x, floor - h, 0.9 * bar, h) for x, h in zip(lefts, of_group, strict=True)]
        series.append({**pen(group), "points": points, "bars": bars})
    return {
        "as_bars": count <= _MOST_BARS or not marginal.ordered,
        "series": series,
        "grid": [
            (floor - n * PLOT_HEIGHT / steps, f"{100 * n * step:g}%") for n in range(steps + 1)
        ],
        **_axis_below(marginal, middles, floor),
    }


def flow_chart(marginal: Marginal) -> dict[str, Any]:
    """Each row is the records that start at one value, shaded by where they go."""
    count, labels = len(marginal.labels), _shortened(marginal.labels)
    left = 22 + _CHARACTER * max(map(len, labels))
    size = min(WIDTH - left - RIGHT, 46 * count)
    side, shares = (
        size / count,
        marginal.flows / marginal.flows.sum(axis=1, keepdims=True).clip(1e-300),
    )
    squares = [
        {
            "x": left + to * side,
            "y": TOP + start * side,
            "shade": math.sqrt(shares[start, to]),
            "text": f"{shares[start, to]:.0%}" if side >= 28 else "",
        }
        for start, to in zip(*np.nonzero(shares >= 0.005), strict=True)
    ]
    middles = side * (np.arange(count) + 0.5)
    rows = list(zip(TOP + middles, labels, strict=True))[:: math.ceil(13 / side)]
    axis = _axis_below(marginal, left + middles, TOP + size)
    return {"left": left, "size": size, "side": side, "squares": squares, "rows": rows, **axis}


def policy_rates_chart(report: Mapping[str, Any], cut_off: int) -> dict[str, Any]:
    def rate(when: Mapping[str, Any], group: str) -> Rate:
        intervals = when["rates_interval"]
        return when["rates"][group][cut_off], intervals and intervals[group][cut_off]

    stages = report["before"], report["after"]
    return rates_chart(
        {group: [rate(when, group) for when in stages] for group in stages[1]["rates"]}
    )


def audit_rates_chart(audit: Mapping[str, Any], figure: str) -> dict[str, Any]:
    stages = [stage for stage in (audit["before"], audit) if stage]
    return rates_chart(
        {
            group: [(stage[figure][group], stage[f"{figure}_interval"][group]) for stage in stages]
            for group in audit[figure]
        }
    )


def rates_chart(by_group: Mapping[str, Sequence[Rate]]) -> dict[str, Any]:
    """A row for each group, with a mark and an interval for each of its rates. The last is
    solid."""
    labels = [_wrapped(group) for group in by_group]
    left, right = 14 + _CHARACTER * max(len(line) for lines in labels for line in lines), WIDTH - 54
    known = [
        (rate, ends) for rates in by_group.values() for rate, ends in rates if rate is not None
    ]
    highest = max([0.004, *(ends[1] if ends else rate for rate, ends in known)])
    step, steps = _grid(highest)
    scale, rows, top = (right - left) / (step * steps), [], 0
    for place, (label, rates) in enumerate(zip(labels, by_group.values(), strict=True)):
        height = 10 + 12 * max(len(rates), len(label))
        middle = top + height / 2
        marks = [
            {
                "x": left + scale * rate,
                "y": middle + 12 * line - 6 * (len(rates) - 1),
                "ends": ends and [left + scale * end for end in ends],
                "solid": line == len(rates) - 1,
                "text": f"{rate:.1%}",
            }
            for line, (rate, ends) in enumerate(rates)
            if rate is not None
        ]
        lines = [(middle + 12 * n - 6 * (len(label) - 1), line) for n, line in enumerate(label)]
        rows.append({"label": lines, "y": middle, "marks": marks, **pen(place)})
        top += height
    grid = [(left + scale * step * n, f"{100 * n * step:g}%") for n in range(steps + 1)]
    return {
        "width": WIDTH,
        "height": top + 18,
        "floor": top,
        "left": left,
        "grid": grid,
        "rows": rows,
    }


def _grid(highest: float) -> tuple[float, int]:
    """A round step for an axis of shares, and how many it takes to reach the highest."""
    step = next(s for s in (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25) if highest <= 4.001 * s)
    return step, math.ceil(highest / step - 1e-6)


def _wrapped(label: str) -> list[str]:
    """Crossed groups often differ only in their last word, so a long name is not cut short."""
    return textwrap.wrap(label, _LONGEST_LABEL, max_lines=5, placeholder="…") or [label]


def _shortened(labels: list[str]) -> list[str]:
    return [x if len(x) <= _LONGEST_LABEL else x[: _LONGEST_LABEL - 1] + "…" for x in labels]


def _axis_below(marginal: Marginal, middles: FloatArray, floor: float) -> dict[str, Any]:
    labels = _shortened(marginal.labels)
    slot = middles[1] - middles[0] if len(middles) > 1 else WIDTH
    longest = _CHARACTER * max(map(len, labels))
    slanted = longest > slot - 2 and (longest > 5 * _CHARACTER or not marginal.ordered)
    every = math.ceil((16 if slanted else longest + 8) / slot) if longest > slot - 2 else 1
    ticks = list(zip(middles, labels, strict=True))[::every]
    return {
        "floor": floor,
        "slanted": slanted,
        "ticks": ticks,
        # A slanted label reaches to the left of its tick.
        "overhang": max(0, 0.72 * _CHARACTER * len(labels[0]) - middles[0]) if slanted else 0,
        "height": floor + (16 + 0.72 * longest if slanted else 22),
    }
