"""Many scalar equations at once, by Newton's method inside a bracket."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from evenhand.transport.problem import FloatArray

MOST_STEPS = 60
FIRST_REACH = 8.0
# The error after a Newton step is about the square of the value before it.
NEARLY_ZERO = 1e-5
ROUNDING = 1e-15

Which = NDArray[np.intp]
Equations = Callable[[FloatArray, Which], tuple[FloatArray, FloatArray]]
"""The values and slopes of the equations numbered `which`, each at its own point."""


def falling_roots(equations: Equations, start: FloatArray, farthest: float = np.inf) -> FloatArray:
    """Where each function, positive to the left and negative to the right, crosses zero.

    Until a root is bracketed, steps are bounded by a reach that grows; then a step that would
    leave the bracket, or gains too little, bisects it. The search ends `farthest` from `start`.
    """
    roots = start.copy()
    which = np.arange(len(start))
    point, low, high = start, np.full_like(start, -np.inf), np.full_like(start, np.inf)
    before, reach = high, FIRST_REACH
    for _ in range(MOST_STEPS):
        if not len(which):
            break
        value, slope = equations(point, which)
        size = np.abs(value)
        value = np.where(size > ROUNDING, value, 0)
        low, high = np.where(value >= 0, point, low), np.where(value <= 0, point, high)
        step = value / np.maximum(-slope, size / reach + 1e-300)
        moved, width = point + step, high - low
        done = (size < NEARLY_ZERO) & (np.abs(step) < 1e-3) & (np.abs(step) <= width)
        done |= width <= ROUNDING * (1 + np.abs(point))
        bisect = ~done & (width < np.inf) & ((np.abs(step) >= width) | (size > 0.7 * before))
        moved[bisect] = (low[bisect] + high[bisect]) / 2
        origin = start[which]
        done |= np.abs(point - origin) >= farthest * (1 - 1e-9)
        moved = np.minimum(np.maximum(moved, low), high)
        roots[which] = moved = np.minimum(np.maximum(moved, origin - farthest), origin + farthest)
        left = ~done
        which, point, low, high = which[left], moved[left], low[left], high[left]
        before, reach = size[left], 2 * reach
    return roots


def log_ratio(
    above: FloatArray, below: FloatArray, above_slope: FloatArray, below_slope: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The equation above = below in logs, where sums of exponentials are nearly straight."""
    return np.log(above) - np.log(below), above_slope / above - below_slope / below
