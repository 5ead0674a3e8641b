"""What both Dykstra solvers share: accelerated sweeps, and the root finder of a KL projection.

A sweep of KL projections is one round of block coordinate ascent on the dual, and so a fixed-point
map y → T(y) on the dual variables. Plain sweeps converge linearly, at a rate near 1. Two additions
speed them up, and neither changes the fixed point.

ε-scaling starts at about `FIRST_EPSILON` of the cost's range, and divides ε by `EPSILON_FACTOR`
after `STAGE_SWEEPS` sweeps, or sooner if the residual falls below `STAGE_RESIDUAL`.

Anderson acceleration (type II) takes the differences ΔT of the last `MEMORY` results, and the
differences ΔG of their weighted residuals g = metric · (T(y) − y). The next sweep starts from

    T(y) − ΔT c,    c = argmin ‖g − ΔG c‖² + ridge Σ_k (‖ΔG_k‖² + ‖g‖²) c_k².

As a safeguard, the result is discarded if it lowers the dual objective. The ridge then grows, and
a few sweeps use Nesterov's momentum k / (k + 2) instead, restarted whenever that fails too.

A KL projection comes down to one scalar equation per row or column. `decreasing_roots` solves
them all at once by Newton's method, safeguarded by bisection.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from math import ceil, log

import numpy as np

from evenhand.core.arrays import FloatArray, IndexArray

# A sweep's exponentials stop at exp(SWEEP_LOG_FLOOR), far above slow denormal numbers.
SWEEP_LOG_FLOOR = -300.0
# The bound on work, in sweeps and in entries visited. A visit to a set has a fixed cost as well.
MOST_SWEEPS, MOST_ENTRIES, OVERHEAD_ENTRIES = 40_000, 4e9, 10_000

FIRST_EPSILON, EPSILON_FACTOR = 1 / 8, 2.0
STAGE_RESIDUAL, STAGE_SWEEPS = 1e-5, 400
# The residual below which a plan is certified.
FINAL_RESIDUAL = 2e-9

MEMORY = 40
FIRST_RIDGE, LEAST_RIDGE, MOST_RIDGE = 1e-8, 1e-14, 1
RIDGE_DECREASE, RIDGE_INCREASE = 4, 30
# The most sweeps of momentum that follow a failed Anderson step.
MOST_MOMENTUM_SWEEPS = 40

MOST_ROOT_STEPS = 60
FIRST_TRUST_RADIUS = 8.0
# The error after a Newton step is about the square of the value before it, so a step from a value
# this small is the last, if it is also short.
LAST_VALUE, LAST_STEP = 1e-5, 1e-3
# A Newton step that leaves more than this share of the value is followed by bisection.
SLOW_DECREASE = 0.7
ROUNDING = 1e-15


@dataclass(frozen=True)
class Sweep:
    """The result of projecting once onto every set."""

    state: FloatArray
    """The sets' corrections, as dual variables in units of ε, end to end."""
    dual_objective: float
    residual: float


Sweeper = Callable[[FloatArray], Sweep]
Equations = Callable[[FloatArray, IndexArray], tuple[FloatArray, FloatArray]]
"""The values and slopes of the equations with the given indices, each at its own point."""


def most_sweeps(entries: int, sets: int) -> int:
    return min(MOST_SWEEPS, ceil(MOST_ENTRIES / (sets * (entries + OVERHEAD_ENTRIES))))


def accelerated_sweeps(
    sweeper_at: Callable[[float], Sweeper], metric: FloatArray, cost_range: float, sweeps: int
) -> Iterator[tuple[Sweep, bool]]:
    """At most `sweeps` sweeps, each with whether its plan is ready to be certified.

    `sweeper_at(multiple)` projects at that multiple of ε, `metric` weighs the state's entries,
    and `cost_range` is in units of ε.
    """
    return islice(_epsilon_scaling(sweeper_at, metric, cost_range), sweeps)


def _epsilon_scaling(
    sweeper_at: Callable[[float], Sweeper], metric: FloatArray, cost_range: float
) -> Iterator[tuple[Sweep, bool]]:
    state = np.zeros_like(metric)
    for stage in range(ceil(log(max(FIRST_EPSILON * cost_range, 1), EPSILON_FACTOR)), 0, -1):
        multiple = EPSILON_FACTOR**stage
        for sweep, best in islice(_ascend(sweeper_at(multiple), state, metric), STAGE_SWEEPS):
            yield sweep, False
            state = EPSILON_FACTOR * best.state
            if best.residual < STAGE_RESIDUAL:
                break
    goal = FINAL_RESIDUAL
    for sweep, _ in _ascend(sweeper_at(1.0), state, metric):
        yield sweep, sweep.residual <= goal
        # Certifying costs many sweeps, so after a failure it waits for progress, or for a while.
        goal = sweep.residual / 3 if sweep.residual <= goal else min(1.02 * goal, FINAL_RESIDUAL)


def _ascend(
    sweeper: Sweeper, state: FloatArray, metric: FloatArray
) -> Iterator[tuple[Sweep, Sweep]]:
    """Each sweep and the best so far. An Anderson step is tried first, then momentum."""
    anderson = Anderson(metric)
    best = sweeper(state)
    anderson.add(state, best.state)
    yield best, best
    previous, run, momentum_sweeps, failures = best.state, 0, 0, 0
    while True:
        use_anderson = momentum_sweeps == 0
        if use_anderson:
            state = anderson.extrapolate()
        else:
            state = best.state + run / (run + 2) * (best.state - previous)
            momentum_sweeps -= 1
        sweep = sweeper(state)
        noise = ROUNDING * (1 + float(metric**2 @ np.abs(best.state)))
        rose = sweep.dual_objective > best.dual_objective + noise
        level = sweep.dual_objective >= best.dual_objective - 4 * noise
        plain = not use_anderson and run == 0
        kept = rose or (level and sweep.residual < 3 * best.residual) or plain
        if kept:
            anderson.add(state, sweep.state)
            previous, best, run = best.state, sweep, run + 1
        elif use_anderson:
            momentum_sweeps = min(2 * failures + 3, MOST_MOMENTUM_SWEEPS)
        else:
            run = 0
        if use_anderson:
            failures = max(failures - 1, 0) if kept else failures + 2
            anderson.adapt_ridge(kept)
        yield sweep, best


class Anderson:
    """The combination of recent sweeps whose fixed-point residuals most nearly cancel."""

    def __init__(self, metric: FloatArray) -> None:
        self._metric, self._count, self._ridge = metric, -1, FIRST_RIDGE
        self._end_changes, self._residual_changes = np.zeros((2, MEMORY, len(metric)))
        self._gram = np.zeros((MEMORY, MEMORY))
        self._end = self._residual = np.zeros_like(metric)

    def add(self, start: FloatArray, end: FloatArray) -> None:
        residual = (end - start) * self._metric
        if self._count >= 0:
            slot, changes = self._count % MEMORY, self._residual_changes
            self._end_changes[slot], changes[slot] = end - self._end, residual - self._residual
            self._gram[slot] = self._gram[:, slot] = changes @ changes[slot]
        self._end, self._residual, self._count = end, residual, self._count + 1

    def extrapolate(self) -> FloatArray:
        ridge = self._ridge * (np.diag(self._gram) + self._residual @ self._residual) + 1e-100
        mix = np.linalg.solve(self._gram + np.diag(ridge), self._residual_changes @ self._residual)
        state: FloatArray = self._end - mix @ self._end_changes
        return state

    def adapt_ridge(self, succeeded: bool) -> None:
        if succeeded:
            self._ridge = max(self._ridge / RIDGE_DECREASE, LEAST_RIDGE)
        else:
            self._ridge = min(self._ridge * RIDGE_INCREASE, MOST_RIDGE)


def decreasing_roots(
    equations: Equations, start: FloatArray, farthest: float = np.inf
) -> FloatArray:
    """Where each function, positive to the left and negative to the right, crosses zero.

    Until a root is bracketed, steps are bounded by a trust radius that doubles. After that, a
    step that would leave the bracket, or gains too little, bisects it. The search ends `farthest`
    from `start`.
    """
    roots = start.copy()
    which = np.arange(len(start))
    point, low, high = start, np.full_like(start, -np.inf), np.full_like(start, np.inf)
    before, radius = high, FIRST_TRUST_RADIUS
    for _ in range(MOST_ROOT_STEPS):
        if not len(which):
            break
        value, slope = equations(point, which)
        size = np.abs(value)
        value = np.where(size > ROUNDING, value, 0)
        low, high = np.where(value >= 0, point, low), np.where(value <= 0, point, high)
        step = value / np.maximum(-slope, size / radius + 1e-300)
        moved, width = point + step, high - low
        done = (size < LAST_VALUE) & (np.abs(step) < LAST_STEP) & (np.abs(step) <= width)
        done |= width <= ROUNDING * (1 + np.abs(point))
        poor = (np.abs(step) >= width) | (size > SLOW_DECREASE * before)
        bisect = ~done & (width < np.inf) & poor
        moved[bisect] = (low[bisect] + high[bisect]) / 2
        origin = start[which]
        done |= np.abs(point - origin) >= farthest * (1 - 1e-9)
        moved = np.minimum(np.maximum(moved, low), high)
        roots[which] = moved = np.minimum(np.maximum(moved, origin - farthest), origin + farthest)
        left = ~done
        which, point, low, high = which[left], moved[left], low[left], high[left]
        before, radius = size[left], 2 * radius
    return roots


def log_ratio(
    above: FloatArray, below: FloatArray, above_slope: FloatArray, below_slope: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The equation above = below in logs, where sums of exponentials are nearly straight."""
    return np.log(above) - np.log(below), above_slope / above - below_slope / below
