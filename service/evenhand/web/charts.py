"""The geometry of the report's charts. The templates draw it, and escape every label."""

import math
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


def pen(group: int) -> dict[str, str]:
    return {"colour": _COLOURS[group % len(_COLOURS)], "dashes": _DASHES[group % len(_DASHES)]}


def distribution_chart(marginal: Marginal, shares: FloatArray) -> dict[str, Any]:
    """Bars for a few values and lines for many. Before and after share one scale."""
    groups, count = shares.shape
    highest = max(marginal.before.max(), marginal.after.max())
    step = next(s for s in (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25) if highest <= 4.001 * s)
    steps = math.ceil(highest / step - 1e-6)
    slot, floor = (WIDTH - LEFT - RIGHT) / count, TOP + PLOT_HEIGHT
    heights, middles = shares / (steps * step) * PLOT_HEIGHT, LEFT + slot * (np.arange(count) + 0.5)
    bar = min(0.8 * slot / groups, 24)
    series = []
    for group, own in enumerate(heights):
        lefts = middles + (group - groups / 2) * bar
        points = " ".join(f"{x:.1f},{floor - h:.1f}" for x, h in zip(middles, own, strict=True))
        bars = [(x, floor - h, 0.9 * bar, h) for x, h in zip(lefts, own, strict=True)]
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
