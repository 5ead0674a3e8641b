"""Dykstra's algorithm with KL projections: the paper's Algorithm 1, or 2 with no promise.

Each parity set k bounds the mean of a vector V_k (n,) in the columns of the plan, and holds the
columns at their target mass. The KL projection onto it multiplies column j by exp(−V_k ν_kj) and
rescales it, so Dykstra's correction for the set is one multiplier ν_kj per column. The plan is
kept in logs, as

    γ_ij = P_i Q_j exp(f_i + g_j − Σ_k V_ki ν_kj − C_ij / ε).

A sweep projects onto each parity set, then onto the columns, then onto the rows. That is block
coordinate ascent on the dual objective, which after the last projection is, up to a constant,

    <P, f> + <Q, g> − Σ_k σ_k(ν_k).

σ is the set's support function: Σ_j Q_j h_j |ν_j| for a `Slab` with bounds h, and
radius · max_j |ν_j| for an `L1Ball`. Each ν_j solves a scalar equation, which sets the mean of V
under the exponentially tilted column to its bound.

The residual adds up the L1 errors in the columns and the sets, and the error in complementary
slackness. `block_ascent` has the ε-scaling, the Anderson acceleration, the root finder and the
bound on work, with their constants.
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
from evenhand.transport.parity.constraints import Constraints, Iterate
from evenhand.transport.parity.problem import Problem


def dykstra_iterates(problem: Problem, constraints: Constraints) -> Iterator[Iterate]:
    projections = CyclicProjections(problem, constraints)
    sweeps = most_sweeps(problem.cost.size, 1 + sum(slab.passes for slab in projections.sets))
    steps = accelerated_sweeps(projections.at, projections.metric, projections.cost_range, sweeps)
    for sweep, converged in steps:
        yield projections.iterate(sweep, converged)


class CyclicProjections:
    """The sweeps. Their state is f and each parity set's ν, from which g follows."""

    def __init__(self, problem: Problem, constraints: Constraints) -> None:
        self.source, self.target, self.constraints = problem.source, constraints.target, constraints
        self._cost = problem.cost[:, constraints.used] / problem.epsilon
        self.cost_range = float(np.ptp(self._cost))
        self._equalities = _equality_sets(constraints)
        self._inequalities = _inequality_sets(constraints, problem.parity.kind == "min_ratio")
        self.sets = [*self._equalities, *self._inequalities.values()]
        has_cycles = problem.parity.kind == "theta" and self._inequalities
        self._family_sizes = [len(family) for family in problem.families if has_cycles]
        masses = [self.source, *(slab.mass * (self.source @ slab.v**2) for slab in self.sets)]
        self._splits = np.cumsum([len(mass) for mass in masses])[:-1]
        self.metric = np.sqrt(np.concatenate(masses))
        self._weights, self._by_column = np.empty_like(self._cost), np.zeros_like(self.target)

    def at(self, multiple: float) -> Sweeper:
        log_kernel = np.log(self.source)[:, None] - self._cost / multiple
        return lambda state: self._sweep(log_kernel, state)

    def iterate(self, sweep: Sweep, converged: bool) -> Iterate:
        """The latest sweep in the terms that pruning and the stored multipliers use."""
        constraints = self.constraints
        _, *by_set = np.split(sweep.state, self._splits)
        potentials = np.zeros((len(self.target), len(constraints.centre)))
        potentials[:, 0] = self._by_column
        for axis, slab in enumerate(self._equalities):
            potentials[slab.columns, 1 + axis] = -by_set[axis]
        multipliers = np.zeros((len(constraints.limits), len(constraints.inequalities)))
        for row, nu in zip(self._inequalities, by_set[len(self._equalities) :], strict=True):
            multipliers[:, row] = nu
        return Iterate(
            self._weights, potentials, constraints, multipliers, sweep.residual, converged
        )

    def _sweep(self, log_kernel: FloatArray, state: FloatArray) -> Sweep:
        by_row, *multipliers = np.split(state, self._splits)
        logs = log_kernel + by_row[:, None]
        places = [
            slice(None) if len(p) == len(self.target) else s.columns
            for s, p in zip(self.sets, multipliers, strict=True)
        ]
        for slab, place, nu in zip(self.sets, places, multipliers, strict=True):
            logs[:, place] -= slab.v[:, None] * nu
        for k, (slab, place) in enumerate(zip(self.sets, places, strict=True)):
            undone = logs[:, place] + slab.v[:, None] * multipliers[k]
            # At most one order of a pair binds, so undoing both projects onto the two at once.
            if slab.one_sided and (k - len(self._equalities)) % 2 == 0:
                undone += self.sets[k + 1].v[:, None] * multipliers[k + 1]
            elif slab.one_sided:
                undone = logs[:, place]
            multipliers[k] = slab.project(undone, multipliers[k])
            logs[:, place] = undone - slab.v[:, None] * multipliers[k]
        end = len(self._equalities)
        for groups in self._family_sizes:
            first, end = end, end + groups * (groups - 1) // 2
            if groups > 2:
                multipliers[first:end] = _cancel_cycles(multipliers[first:end], groups)
        self._by_column = -self._normalise(logs, axis=0)
        logs += self._by_column + np.log(self.target)
        by_row = by_row + np.log(self.source) - self._normalise(logs, axis=1)

        objective = self.source @ by_row + self.target @ self._by_column
        residual = np.abs(self.source @ self._weights - self.target).sum()
        for slab, place, nu in zip(self.sets, places, multipliers, strict=True):
            sums = ((self.source * slab.v) @ self._weights)[place]
            support = slab.support(nu)
            objective -= support
            complementarity = abs(support - nu @ sums) / (1 + self.cost_range)
            residual += slab.excess(sums) + complementarity
        return Sweep(np.concatenate([by_row, *multipliers]), float(objective), float(residual))

    def _normalise(self, logs: FloatArray, axis: int) -> FloatArray:
        """Set the weights to exp(logs) scaled to sum to 1 along `axis`; give the sums' logs."""
        peak = logs.max(axis=axis, keepdims=True)
        weights = np.subtract(logs, peak, out=self._weights)
        np.exp(np.maximum(weights, SWEEP_LOG_FLOOR, out=weights), out=weights)
        total = weights.sum(axis=axis, keepdims=True)
        weights /= total
        log_total: FloatArray = (peak + np.log(total)).ravel()
        return log_total


class Slab:
    """|the mean of V| ≤ high_j in each of `columns`, or with `one_sided` only the upper bound."""

    passes = 1
    """What a projection costs, for the bound on work."""

    def __init__(
        self,
        v: FloatArray,
        columns: IndexArray,
        mass: FloatArray,
        high: FloatArray,
        one_sided: bool,
    ) -> None:
        self.v, self.columns, self.mass, self.high = v, columns, mass, high
        self.one_sided = one_sided
        up, down = np.maximum(v, 0), np.maximum(-v, 0)
        self._powers = np.stack([np.ones_like(v), up, down, up**2, down**2])

    def project(self, logs: FloatArray, before: FloatArray) -> FloatArray:
        """The new ν, given the log plan (n, columns) with this set's correction undone."""
        _, up, down, _, _ = self._moments(logs)
        mean = up - down
        outside = np.flatnonzero((mean if self.one_sided else np.abs(mean)) > self.high)
        side = np.sign(mean[outside])
        start = side * np.maximum(side * before[outside], 0)
        multipliers = np.zeros_like(before)
        roots = self._tilts(logs, outside, side * self.high[outside], start)
        multipliers[outside] = side * np.maximum(side * roots, 0)
        return multipliers

    def support(self, multipliers: FloatArray) -> float:
        """The support function: the most that Σ_j ν_j Vᵀγ_j can be within the set."""
        return float((self.mass * self.high) @ np.abs(multipliers))

    def excess(self, sums: FloatArray) -> float:
        """How far Vᵀγ lies outside the set, in L1."""
        size = sums if self.one_sided else np.abs(sums)
        return float(np.maximum(size - self.mass * self.high, 0).sum())

    def _moments(self, logs: FloatArray) -> FloatArray:
        weights = logs - logs.max(axis=0)
        sums = self._powers @ np.exp(np.maximum(weights, SWEEP_LOG_FLOOR, out=weights), out=weights)
        moments: FloatArray = sums / sums[0]
        return moments

    def _tilts(
        self, logs: FloatArray, columns: IndexArray, goal: FloatArray, start: FloatArray
    ) -> FloatArray:
        """The multipliers that bring the mean of V to `goal` in each of `columns`."""
        over, under = np.maximum(goal, 0) + 1e-200, np.maximum(-goal, 0) + 1e-200

        def equations(multipliers: FloatArray, which: IndexArray) -> tuple[FloatArray, FloatArray]:
            tilted = logs[:, columns[which]] - self.v[:, None] * multipliers
            _, up, down, up_squared, down_squared = self._moments(tilted)
            plus, minus, mean = under[which], over[which], up - down
            return log_ratio(
                up + plus, down + minus, -up_squared - plus * mean, down_squared - minus * mean
            )

        return decreasing_roots(equations, start)


class L1Ball(Slab):
    """Σ_j |Vᵀγ_j| ≤ radius: each column is tilted towards zero, up to a shared bound on |ν_j|."""

    passes = 3

    def __init__(self, v: FloatArray, mass: FloatArray, radius: float) -> None:
        super().__init__(v, np.arange(len(mass)), mass, np.zeros_like(mass), one_sided=False)
        self.radius = radius

    def project(self, logs: FloatArray, before: FloatArray) -> FloatArray:
        _, up, down, _, _ = self._moments(logs)
        if self.mass @ np.abs(up - down) <= self.radius:
            return np.zeros_like(before)
        full = self._tilts(logs, self.columns, self.high, before)

        def relative_excess(ceiling: FloatArray, _: IndexArray) -> tuple[FloatArray, FloatArray]:
            held = np.abs(full) > ceiling
            side, mass = np.sign(full[held]), self.mass[held]
            moments = self._moments(logs[:, held] - self.v[:, None] * (side * ceiling))
            mean = moments[1] - moments[2]
            norm, slope = mass @ (side * mean), mass @ (mean**2 - moments[3] - moments[4])
            return np.array([norm / self.radius - 1]), np.array([slope / self.radius])

        ceiling = max(decreasing_roots(relative_excess, np.abs(before).max(keepdims=True))[0], 0)
        return np.clip(full, -ceiling, ceiling)

    def support(self, multipliers: FloatArray) -> float:
        return self.radius * float(np.abs(multipliers).max())

    def excess(self, sums: FloatArray) -> float:
        return max(float(np.abs(sums).sum()) - self.radius, 0)


def _equality_sets(constraints: Constraints) -> list[Slab]:
    """One set per independent equality, over the columns without slack."""
    columns = np.flatnonzero(~constraints.has_slack)
    mass = constraints.target[columns]
    axes = constraints.basis.T[1:] if len(columns) else ()
    return [Slab(v, columns, mass, np.zeros_like(mass), one_sided=False) for v in axes]


def _inequality_sets(constraints: Constraints, one_sided: bool) -> dict[int, Slab]:
    """One set per pair of groups, ordered if `one_sided`, by its place among the inequalities.

    An ordered pair is followed by its reverse.
    """
    columns = np.flatnonzero(constraints.has_slack)
    mass, high = constraints.target[columns], constraints.limits[:, 0]
    sets: dict[int, Slab] = {}
    rows = enumerate(constraints.inequality_pairs.tolist())
    for row, pair in sorted(rows, key=lambda item: min(item[1], constraints.reverse[item[1]])):
        v = constraints.basis @ constraints.inequalities[row]
        if constraints.budget is not None:
            sets[row] = L1Ball(v, mass, 2 * constraints.budget)
        elif one_sided or pair < constraints.reverse[pair]:
            sets[row] = Slab(v, columns, mass, high, one_sided)
    return sets


def _cancel_cycles(multipliers: list[FloatArray], groups: int) -> list[FloatArray]:
    """Multipliers for one family's pairs s < t that tilt the plan alike, with the least L1 norm.

    Under one Θ for all pairs, multipliers around a cycle of groups lower the dual objective and
    move nothing, and projections alone reduce them only by about Θ a sweep.
    """
    first, second = np.triu_indices(groups, 1)
    net = (np.eye(groups)[first] - np.eye(groups)[second]).T @ np.array(multipliers)
    up, down = np.maximum(net, 0), np.maximum(-net, 0)
    return list((up[first] * down[second] - up[second] * down[first]) / (up.sum(axis=0) + 1e-300))
