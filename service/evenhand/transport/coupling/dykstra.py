"""Dykstra's projections for the bare problem: onto the rows, the columns and the bounds on v.

Every set is taken within the capacities, and the rows' and the columns' also fix the total, so
the corrections are the dual variables and no (n, m) correction is kept.
"""

from collections.abc import Iterator

import numpy as np

from evenhand.transport.coupling.feasibility import check_linear_programme
from evenhand.transport.coupling.scaled import Duals, Scaled, Step
from evenhand.transport.problem import FloatArray
from evenhand.transport.projection.acceleration import Sweep, Sweeper, annealed, most_sweeps
from evenhand.transport.projection.roots import Which, falling_roots, log_ratio

FLOOR = -300.0
# Where a set has no interior its price is infinite, so one projection moves it only so far.
FARTHEST = 50.0
# An error of this share of a cell's mass is left alone, which keeps such prices finite.
IGNORED = 1e-14
SWEEPS_BETWEEN_RAYS = 10
# Sweeps are slow to show a narrow conflict, so after this share of them HiGHS is asked.
PATIENCE = 0.04


def dykstra_steps(scaled: Scaled) -> Iterator[Step]:
    cycle = Cycle(scaled)
    sweeps = most_sweeps(scaled.cost.size, 2 + scaled.has_parity)
    earlier = np.zeros_like(cycle.metric)
    steps = annealed(cycle.at, cycle.metric, cycle.spread, sweeps)
    for count, (sweep, converged) in enumerate(steps, 1):
        duals = cycle.duals(sweep.state)
        rays: tuple[Duals, ...] = ()
        if count % SWEEPS_BETWEEN_RAYS == 0:
            rays, earlier = (duals, cycle.duals(sweep.state - earlier)), sweep.state
        if count == max(200, int(PATIENCE * sweeps)):
            check_linear_programme(scaled)
        yield Step(cycle.plan, duals, rays, sweep.residual, converged)


class Cycle:
    def __init__(self, scaled: Scaled) -> None:
        self.scaled, self.spread = scaled, float(scaled.cost.max())
        # Twice what the marginals imply is never reached by a plan, and stops any overflow.
        most = np.minimum(scaled.capacity, 2 * np.minimum.outer(scaled.source, scaled.target))
        self._ceiling = np.log(np.maximum(most, np.exp(FLOOR)))
        masses = [scaled.source, scaled.target, scaled.target * np.mean(scaled.v**2)]
        self.metric = np.sqrt(np.concatenate(masses))
        self.plan = np.zeros_like(most)

    def duals(self, state: FloatArray) -> Duals:
        n, m = self.plan.shape
        return Duals(state[:n], state[n : n + m], state[n + m :])

    def at(self, heat: float) -> Sweeper:
        kernel = np.where(self.scaled.capacity > 0, -self.scaled.cost / heat, -1e300)
        return lambda state: self._sweep(kernel, self.duals(state))

    def _sweep(self, kernel: FloatArray, duals: Duals) -> Sweep:
        scaled, ceiling = self.scaled, self._ceiling
        rows, columns, parity = duals.rows, duals.columns, duals.parity
        tilted = kernel - scaled.v[:, None] * parity
        rows = _fill((tilted + columns).T, ceiling.T, scaled.source, scaled.spare_source, rows)
        tilted += rows[:, None]
        columns = _fill(tilted, ceiling, scaled.target, scaled.spare_target, columns)
        if scaled.has_parity:
            columns, parity = self._tilt(tilted + columns, columns, parity)

        duals = Duals(rows, columns, parity)
        exponents = duals.exponents(scaled.v)
        logs = kernel + exponents
        self.plan = _entries(logs, ceiling)[0] * (scaled.capacity > 0)
        worth = scaled.worth(duals)
        dual = worth - np.vdot(self.plan, 1 + np.maximum(logs - ceiling, 0))
        unspent = abs(np.vdot(self.plan, exponents) - worth) / (30 + self.spread)
        residual = scaled.error(self.plan) + unspent
        return Sweep(np.concatenate([rows, columns, parity]), float(dual), float(residual))

    def _tilt(
        self, logs: FloatArray, columns: FloatArray, parity: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Project onto the bounds on v. A column of known mass is tilted about its mean of v."""
        scaled, ceiling = self.scaled, self._ceiling
        centre = np.zeros_like(parity)
        if not scaled.spare_target:
            free = _entries(logs, ceiling)[1]
            centre = scaled.v @ free / (free.sum(axis=0) + 1e-200)
        lever = scaled.v[:, None] - centre
        undone = logs + lever * parity
        sums = (lever * _entries(undone, ceiling)[0]).sum(axis=0) + centre * scaled.target
        outside = np.flatnonzero(np.abs(sums) > scaled.theta)
        side = np.sign(sums)
        goal, ignored = side * scaled.theta - centre * scaled.target, 1e-3 * scaled.target
        up, down = np.maximum(lever, 0), np.maximum(-lever, 0)

        def equations(prices: FloatArray, which: Which) -> tuple[FloatArray, FloatArray]:
            j = outside[which]
            plan, free = _entries(undone[:, j] - lever[:, j] * prices, ceiling[:, j])
            above, below = up[:, j], down[:, j]
            return log_ratio(
                (above * plan).sum(axis=0) + np.maximum(-goal[j], 0) + ignored[j],
                (below * plan).sum(axis=0) + np.maximum(goal[j], 0) + ignored[j],
                -(above**2 * free).sum(axis=0),
                (below**2 * free).sum(axis=0),
            )

        prices, start = np.zeros_like(parity), side * np.maximum(side * parity, 0)
        prices[outside] = falling_roots(equations, start[outside], FARTHEST)
        prices = side * np.maximum(side * prices, 0)
        return columns + centre * (prices - parity), prices


def _entries(logs: FloatArray, ceiling: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The plan, and the part of it that is under its capacity."""
    plan = np.minimum(logs, ceiling)
    np.exp(np.maximum(plan, FLOOR, out=plan), out=plan)
    return plan, plan * (logs < ceiling)


def _fill(
    logs: FloatArray, ceiling: FloatArray, mass: FloatArray, spare: float, before: FloatArray
) -> FloatArray:
    """The shifts that bring each column to its mass, or with `spare` mass, the total to 1."""

    def shortfall(shifts: FloatArray, which: Which) -> tuple[FloatArray, FloatArray]:
        part = slice(None) if len(which) == len(mass) else which
        plan, free = _entries(logs[:, part] + shifts, ceiling[:, part])
        total = plan.sum(axis=0)
        value = np.log(mass[part] / total)
        return value * (np.abs(value) > IGNORED), -free.sum(axis=0) / total

    full = falling_roots(shortfall, before, FARTHEST)
    if not spare:
        return full

    def total_shortfall(level: FloatArray, _: Which) -> tuple[FloatArray, FloatArray]:
        plan, free = _entries(logs + np.minimum(full, level), ceiling)
        total = plan.sum()
        return np.array([-np.log(total)]), np.array([-free.sum(axis=0) @ (full > level) / total])

    return np.minimum(full, falling_roots(total_shortfall, before.max(keepdims=True), FARTHEST))
