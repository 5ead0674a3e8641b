"""Dykstra's algorithm with KL projections, for the bare problem.

A sweep projects onto the rows, the columns and the bounds on v. Every set is taken within the
capacities, and the rows' and the columns' also fix the total. So the corrections are the dual
variables f, g and z, no (n, m) correction is kept, and in the units of `NormalisedProblem`

    γ_ij = min(capacity_ij, exp ℓ_ij),    ℓ_ij = f_i + g_j − v_i z_j − C_ij.

Each capacity is first cut to 2 min(P_i, Q_j). The sweeps are block coordinate ascent on the dual
objective

    `NormalisedProblem.linear_term`(f, g, z) − Σ_ij γ_ij (1 + max(ℓ_ij − log capacity_ij, 0)).

Because of the capacities, even the projections onto the rows and the columns have no closed form:
each solves one scalar equation per row or column. In partial transport one more equation finds a
common upper limit on f, or on g, at which the total is 1.

Every `SWEEPS_BETWEEN_RAYS` sweeps, the dual variables and their change are offered as Farkas rays.
`block_ascent` has the ε-scaling, the Anderson acceleration, the root finder and the bound on work,
with their constants.
"""

from collections.abc import Iterator

import numpy as np

from evenhand.core.arrays import FloatArray, IndexArray
from evenhand.transport.block_ascent import (
    SWEEP_LOG_FLOOR,
    Sweep,
    Sweeper,
    accelerated_sweeps,
    decreasing_roots,
    log_ratio,
    most_sweeps,
)
from evenhand.transport.general.feasibility import check_linear_programme
from evenhand.transport.general.normalised import Duals, NormalisedProblem, Step

# Where a set has no interior its multiplier is infinite, so one projection moves it only so far.
LONGEST_STEP = 50.0
# An error of this share of a cell's mass is left alone, which keeps such multipliers finite.
IGNORED_ERROR = 1e-14
# This share of a column's mass is added to both sides of its equation for z, to keep logs finite.
EQUATION_OFFSET = 1e-3
SWEEPS_BETWEEN_RAYS = 10
# Sweeps are slow to show a narrow conflict, so HiGHS is asked after this share of the bound on
# them, and after no fewer than this number.
SHARE_BEFORE_HIGHS, SWEEPS_BEFORE_HIGHS = 0.04, 200


def dykstra_steps(normalised: NormalisedProblem) -> Iterator[Step]:
    projections = CyclicProjections(normalised)
    sweeps = most_sweeps(normalised.cost.size, 2 + normalised.has_parity)
    earlier = np.zeros_like(projections.metric)
    steps = accelerated_sweeps(projections.at, projections.metric, projections.cost_range, sweeps)
    for count, (sweep, converged) in enumerate(steps, 1):
        duals = projections.duals(sweep.state)
        rays: tuple[Duals, ...] = ()
        if count % SWEEPS_BETWEEN_RAYS == 0:
            rays, earlier = (duals, projections.duals(sweep.state - earlier)), sweep.state
        if count == max(SWEEPS_BEFORE_HIGHS, int(SHARE_BEFORE_HIGHS * sweeps)):
            check_linear_programme(normalised)
        yield Step(projections.plan, duals, rays, sweep.residual, converged)


class CyclicProjections:
    """The sweeps. Their state is f, g and z, end to end."""

    def __init__(self, normalised: NormalisedProblem) -> None:
        self.normalised, self.cost_range = normalised, float(normalised.cost.max())
        # Twice what the marginals imply is never reached by a plan, and stops any overflow.
        most = np.minimum(
            normalised.capacity, 2 * np.minimum.outer(normalised.source, normalised.target)
        )
        self._ceiling = np.log(np.maximum(most, np.exp(SWEEP_LOG_FLOOR)))
        masses = [
            normalised.source,
            normalised.target,
            normalised.target * np.mean(normalised.v**2),
        ]
        self.metric = np.sqrt(np.concatenate(masses))
        self.plan = np.zeros_like(most)

    def duals(self, state: FloatArray) -> Duals:
        n, m = self.plan.shape
        return Duals(state[:n], state[n : n + m], state[n + m :])

    def at(self, multiple: float) -> Sweeper:
        log_kernel = np.where(
            self.normalised.capacity > 0, -self.normalised.cost / multiple, -1e300
        )
        return lambda state: self._sweep(log_kernel, self.duals(state))

    def _sweep(self, log_kernel: FloatArray, duals: Duals) -> Sweep:
        normalised, ceiling = self.normalised, self._ceiling
        rows, columns, parity = duals.rows, duals.columns, duals.parity
        tilted = log_kernel - normalised.v[:, None] * parity
        rows = _project_marginal(
            (tilted + columns).T, ceiling.T, normalised.source, normalised.spare_source, rows
        )
        tilted += rows[:, None]
        columns = _project_marginal(
            tilted, ceiling, normalised.target, normalised.spare_target, columns
        )
        if normalised.has_parity:
            columns, parity = self._project_parity(tilted + columns, columns, parity)

        duals = Duals(rows, columns, parity)
        exponents = duals.exponents(normalised.v)
        logs = log_kernel + exponents
        self.plan = _entries(logs, ceiling)[0] * (normalised.capacity > 0)
        linear = normalised.linear_term(duals)
        objective = linear - np.vdot(self.plan, 1 + np.maximum(logs - ceiling, 0))
        complementarity = abs(np.vdot(self.plan, exponents) - linear) / (30 + self.cost_range)
        residual = normalised.error(self.plan) + complementarity
        return Sweep(np.concatenate([rows, columns, parity]), float(objective), float(residual))

    def _project_parity(
        self, logs: FloatArray, columns: FloatArray, parity: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Project onto the bounds on v. A column of known mass is tilted about its mean of v."""
        normalised, ceiling = self.normalised, self._ceiling
        centre = np.zeros_like(parity)
        if not normalised.spare_target:
            free = _entries(logs, ceiling)[1]
            centre = normalised.v @ free / (free.sum(axis=0) + 1e-200)
        centred = normalised.v[:, None] - centre
        undone = logs + centred * parity
        sums = (centred * _entries(undone, ceiling)[0]).sum(axis=0) + centre * normalised.target
        outside = np.flatnonzero(np.abs(sums) > normalised.theta)
        side = np.sign(sums)
        goal = side * normalised.theta - centre * normalised.target
        offset = EQUATION_OFFSET * normalised.target
        up, down = np.maximum(centred, 0), np.maximum(-centred, 0)

        def equations(multipliers: FloatArray, which: IndexArray) -> tuple[FloatArray, FloatArray]:
            j = outside[which]
            plan, free = _entries(undone[:, j] - centred[:, j] * multipliers, ceiling[:, j])
            above, below = up[:, j], down[:, j]
            return log_ratio(
                (above * plan).sum(axis=0) + np.maximum(-goal[j], 0) + offset[j],
                (below * plan).sum(axis=0) + np.maximum(goal[j], 0) + offset[j],
                -(above**2 * free).sum(axis=0),
                (below**2 * free).sum(axis=0),
            )

        multipliers, start = np.zeros_like(parity), side * np.maximum(side * parity, 0)
        multipliers[outside] = decreasing_roots(equations, start[outside], LONGEST_STEP)
        multipliers = side * np.maximum(side * multipliers, 0)
        return columns + centre * (multipliers - parity), multipliers


def _entries(logs: FloatArray, ceiling: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The plan, and the part of it that is under its capacity."""
    plan = np.minimum(logs, ceiling)
    np.exp(np.maximum(plan, SWEEP_LOG_FLOOR, out=plan), out=plan)
    return plan, plan * (logs < ceiling)


def _project_marginal(
    logs: FloatArray, ceiling: FloatArray, mass: FloatArray, spare: float, before: FloatArray
) -> FloatArray:
    """The shifts that bring each column to its mass, or with `spare` mass, the total to 1."""

    def shortfall(shifts: FloatArray, which: IndexArray) -> tuple[FloatArray, FloatArray]:
        part = slice(None) if len(which) == len(mass) else which
        plan, free = _entries(logs[:, part] + shifts, ceiling[:, part])
        total = plan.sum(axis=0)
        value = np.log(mass[part] / total)
        return value * (np.abs(value) > IGNORED_ERROR), -free.sum(axis=0) / total

    full = decreasing_roots(shortfall, before, LONGEST_STEP)
    if not spare:
        return full

    def total_shortfall(level: FloatArray, _: IndexArray) -> tuple[FloatArray, FloatArray]:
        plan, free = _entries(logs + np.minimum(full, level), ceiling)
        total = plan.sum()
        return np.array([-np.log(total)]), np.array([-free.sum(axis=0) @ (full > level) / total])

    return np.minimum(
        full, decreasing_roots(total_shortfall, before.max(keepdims=True), LONGEST_STEP)
    )
