"""What is added to plain sweeps: a falling ε, and extrapolation that never lowers the dual."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from math import ceil, log

import numpy as np

from evenhand.transport.problem import FloatArray

MEMORY = 40
# The most sweeps of momentum that follow a guess which failed.
LONGEST_PAUSE = 40
COOLING = 2.0
STAGE_RESIDUAL = 1e-5
STAGE_SWEEPS = 400
FINAL_RESIDUAL = 2e-9
# The bound on work, in sweeps and in entries visited. A visit to a set has a fixed cost as well.
MOST_SWEEPS, MOST_ENTRIES, OVERHEAD_ENTRIES = 40_000, 4e9, 10_000


@dataclass(frozen=True)
class Sweep:
    """The result of projecting once onto every set."""

    state: FloatArray
    """The sets' corrections, as dual variables in units of ε, end to end."""
    dual: float
    residual: float


Sweeper = Callable[[FloatArray], Sweep]


def most_sweeps(entries: int, sets: int) -> int:
    return min(MOST_SWEEPS, ceil(MOST_ENTRIES / (sets * (entries + OVERHEAD_ENTRIES))))


def annealed(
    sweeper_at: Callable[[float], Sweeper], metric: FloatArray, spread: float, sweeps: int
) -> Iterator[tuple[Sweep, bool]]:
    """At most `sweeps` sweeps, each with whether its plan is worth certifying.

    `sweeper_at(heat)` projects at heat · ε, `metric` weighs the state's entries, and `spread`
    is the range of the cost in units of ε.
    """
    return islice(_stages(sweeper_at, metric, spread), sweeps)


def _stages(
    sweeper_at: Callable[[float], Sweeper], metric: FloatArray, spread: float
) -> Iterator[tuple[Sweep, bool]]:
    state = np.zeros_like(metric)
    for stage in range(ceil(log(max(spread / 8, 1), COOLING)), 0, -1):
        for sweep, best in islice(_ascend(sweeper_at(COOLING**stage), state, metric), STAGE_SWEEPS):
            yield sweep, False
            state = COOLING * best.state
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
    """Each sweep and the best so far. Anderson's guess is tried first, then momentum."""
    history = History(metric)
    best = sweeper(state)
    history.add(state, best.state)
    yield best, best
    previous, run, pause, failures = best.state, 0, 0, 0
    while True:
        guessing = pause == 0
        if guessing:
            state = history.guess()
        else:
            state = best.state + run / (run + 2) * (best.state - previous)
            pause -= 1
        sweep = sweeper(state)
        noise = 1e-15 * (1 + float(metric**2 @ np.abs(best.state)))
        rose = sweep.dual > best.dual + noise
        level = sweep.dual >= best.dual - 4 * noise and sweep.residual < 3 * best.residual
        kept = rose or level or (not guessing and run == 0)
        if kept:
            history.add(state, sweep.state)
            previous, best, run = best.state, sweep, run + 1
        elif guessing:
            pause = min(2 * failures + 3, LONGEST_PAUSE)
        else:
            run = 0
        if guessing:
            failures = max(failures - 1, 0) if kept else failures + 2
            history.ridge = max(history.ridge / 4, 1e-14) if kept else min(history.ridge * 30, 1)
        yield sweep, best


class History:
    """Anderson acceleration: the mix of recent sweeps whose moves most nearly cancel."""

    def __init__(self, metric: FloatArray) -> None:
        self.ridge = 1e-8
        self._metric, self._count = metric, -1
        self._ends, self._moves = np.zeros((2, MEMORY, len(metric)))
        self._products = np.zeros((MEMORY, MEMORY))
        self._end = self._move = np.zeros_like(metric)

    def add(self, start: FloatArray, end: FloatArray) -> None:
        move = (end - start) * self._metric
        if self._count >= 0:
            slot = self._count % MEMORY
            self._ends[slot], self._moves[slot] = end - self._end, move - self._move
            self._products[slot] = self._products[:, slot] = self._moves @ self._moves[slot]
        self._end, self._move, self._count = end, move, self._count + 1

    def guess(self) -> FloatArray:
        ridge = self.ridge * (np.diag(self._products) + self._move @ self._move) + 1e-100
        mix = np.linalg.solve(self._products + np.diag(ridge), self._moves @ self._move)
        guess: FloatArray = self._end - mix @ self._ends
        return guess
