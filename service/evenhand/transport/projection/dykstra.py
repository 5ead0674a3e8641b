"""The paper's Algorithm 1, and with no parity sets its Algorithm 2, in the log domain."""

from collections.abc import Iterator

import numpy as np

from evenhand.transport.constraints import Constraints
from evenhand.transport.iterate import Iterate
from evenhand.transport.problem import FloatArray, Problem
from evenhand.transport.projection.acceleration import Sweep, Sweeper, annealed, most_sweeps
from evenhand.transport.projection.sets import (
    FLOOR,
    equality_sets,
    inequality_sets,
    without_detours,
)


def dykstra_iterates(problem: Problem, constraints: Constraints) -> Iterator[Iterate]:
    cycle = Cycle(problem, constraints)
    sweeps = most_sweeps(problem.cost.size, 1 + sum(band.passes for band in cycle.sets))
    for sweep, converged in annealed(cycle.at, cycle.metric, cycle.spread, sweeps):
        yield cycle.iterate(sweep, converged)


class Cycle:
    """Projects γ_ij = P_i Q_j exp(f_i + g_j − Σ_k V_ki ν_kj − C_ij / ε), (n, m), onto each set.

    The state is f and each parity set's ν. The columns' g follows from them.
    """

    def __init__(self, problem: Problem, constraints: Constraints) -> None:
        self.source, self.target, self.constraints = problem.source, constraints.target, constraints
        self._cost = problem.cost[:, constraints.used] / problem.epsilon
        self.spread = float(np.ptp(self._cost))
        self._equalities = equality_sets(constraints)
        self._inequalities = inequality_sets(constraints, problem.parity.kind == "min_ratio")
        self.sets = [*self._equalities, *self._inequalities.values()]
        has_detours = problem.parity.kind == "theta" and self._inequalities
        self._family_sizes = [len(family) for family in problem.families if has_detours]
        masses = [self.source, *(band.mass * (self.source @ band.v**2) for band in self.sets)]
        self._splits = np.cumsum([len(mass) for mass in masses])[:-1]
        self.metric = np.sqrt(np.concatenate(masses))
        self._weights, self._by_column = np.empty_like(self._cost), np.zeros_like(self.target)

    def at(self, heat: float) -> Sweeper:
        kernel = np.log(self.source)[:, None] - self._cost / heat
        return lambda state: self._sweep(kernel, state)

    def iterate(self, sweep: Sweep, converged: bool) -> Iterate:
        """The latest sweep in the terms that pruning and the stored multipliers use."""
        constraints = self.constraints
        _, *by_set = np.split(sweep.state, self._splits)
        potentials = np.zeros((len(self.target), len(constraints.centre)))
        potentials[:, 0] = self._by_column
        for axis, band in enumerate(self._equalities):
            potentials[band.columns, 1 + axis] = -by_set[axis]
        prices = np.zeros((len(constraints.limits), len(constraints.rows)))
        for row, price in zip(self._inequalities, by_set[len(self._equalities) :], strict=True):
            prices[:, row] = price
        return Iterate(self._weights, potentials, constraints, prices, sweep.residual, converged)

    def _sweep(self, kernel: FloatArray, state: FloatArray) -> Sweep:
        by_row, *prices = np.split(state, self._splits)
        logs = kernel + by_row[:, None]
        places = [
            slice(None) if len(p) == len(self.target) else s.columns
            for s, p in zip(self.sets, prices, strict=True)
        ]
        for band, place, price in zip(self.sets, places, prices, strict=True):
            logs[:, place] -= band.v[:, None] * price
        for k, (band, place) in enumerate(zip(self.sets, places, strict=True)):
            undone = logs[:, place] + band.v[:, None] * prices[k]
            # At most one order of a pair binds, so undoing both projects onto the two at once.
            if band.one_sided and (k - len(self._equalities)) % 2 == 0:
                undone += self.sets[k + 1].v[:, None] * prices[k + 1]
            elif band.one_sided:
                undone = logs[:, place]
            prices[k] = band.project(undone, prices[k])
            logs[:, place] = undone - band.v[:, None] * prices[k]
        end = len(self._equalities)
        for groups in self._family_sizes:
            first, end = end, end + groups * (groups - 1) // 2
            if groups > 2:
                prices[first:end] = without_detours(prices[first:end], groups)
        self._by_column = -self._normalise(logs, axis=0)
        logs += self._by_column + np.log(self.target)
        by_row = by_row + np.log(self.source) - self._normalise(logs, axis=1)

        dual = self.source @ by_row + self.target @ self._by_column
        residual = np.abs(self.source @ self._weights - self.target).sum()
        for band, place, price in zip(self.sets, places, prices, strict=True):
            sums, worth = ((self.source * band.v) @ self._weights)[place], band.worth(price)
            dual -= worth
            residual += band.excess(sums) + abs(worth - price @ sums) / (1 + self.spread)
        return Sweep(np.concatenate([by_row, *prices]), float(dual), float(residual))

    def _normalise(self, logs: FloatArray, axis: int) -> FloatArray:
        """Set the weights to exp(logs) scaled to sum to 1 along `axis`; give the sums' logs."""
        peak = logs.max(axis=axis, keepdims=True)
        weights = np.subtract(logs, peak, out=self._weights)
        np.exp(np.maximum(weights, FLOOR, out=weights), out=weights)
        total = weights.sum(axis=axis, keepdims=True)
        weights /= total
        log_total: FloatArray = (peak + np.log(total)).ravel()
        return log_total
