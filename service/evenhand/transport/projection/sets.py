"""The convex sets of a parity promise, and the KL projection onto each.

A set bounds the mean of a vector V (n,) in every column of the plan, and holds the column at its
target mass. Projecting multiplies column j by exp(−V ν_j) and rescales it, so Dykstra's correction
for the set is one price ν_j per column.
"""

import numpy as np

from evenhand.transport.constraints import Constraints
from evenhand.transport.problem import FloatArray
from evenhand.transport.projection.roots import Which, falling_roots, log_ratio

# Weights stop at exp(FLOOR) of their column's largest, far above slow denormal numbers.
FLOOR = -300.0


class Band:
    """low_j ≤ the mean of V ≤ high_j in each of `columns`. With `one_sided` there is no low."""

    passes = 1
    """What a projection costs, for the bound on work."""

    def __init__(
        self, v: FloatArray, columns: Which, mass: FloatArray, high: FloatArray, one_sided: bool
    ) -> None:
        self.v, self.columns, self.mass, self.high = v, columns, mass, high
        self.one_sided = one_sided
        up, down = np.maximum(v, 0), np.maximum(-v, 0)
        self._powers = np.stack([np.ones_like(v), up, down, up**2, down**2])

    def project(self, logs: FloatArray, before: FloatArray) -> FloatArray:
        """The new prices, given the log plan (n, columns) with this set's correction undone."""
        _, up, down, _, _ = self._moments(logs)
        mean = up - down
        outside = np.flatnonzero((mean if self.one_sided else np.abs(mean)) > self.high)
        side = np.sign(mean[outside])
        start = side * np.maximum(side * before[outside], 0)
        prices = np.zeros_like(before)
        roots = self._tilts(logs, outside, side * self.high[outside], start)
        prices[outside] = side * np.maximum(side * roots, 0)
        return prices

    def worth(self, prices: FloatArray) -> float:
        """The most that Σ_j ν_j Vᵀγ_j can be within the set."""
        return float((self.mass * self.high) @ np.abs(prices))

    def excess(self, sums: FloatArray) -> float:
        """How far Vᵀγ lies outside the set, in L1."""
        size = sums if self.one_sided else np.abs(sums)
        return float(np.maximum(size - self.mass * self.high, 0).sum())

    def _moments(self, logs: FloatArray) -> FloatArray:
        weights = logs - logs.max(axis=0)
        sums = self._powers @ np.exp(np.maximum(weights, FLOOR, out=weights), out=weights)
        moments: FloatArray = sums / sums[0]
        return moments

    def _tilts(
        self, logs: FloatArray, columns: Which, goal: FloatArray, start: FloatArray
    ) -> FloatArray:
        """The prices that bring the mean of V to `goal` in each of `columns`."""
        over, under = np.maximum(goal, 0) + 1e-200, np.maximum(-goal, 0) + 1e-200

        def equations(prices: FloatArray, which: Which) -> tuple[FloatArray, FloatArray]:
            tilted = logs[:, columns[which]] - self.v[:, None] * prices
            _, up, down, up_squared, down_squared = self._moments(tilted)
            plus, minus, mean = under[which], over[which], up - down
            return log_ratio(
                up + plus, down + minus, -up_squared - plus * mean, down_squared - minus * mean
            )

        return falling_roots(equations, start)


class Budget(Band):
    """Σ_j |Vᵀγ_j| ≤ allowance: each column is tilted towards zero, up to one shared price."""

    passes = 3

    def __init__(self, v: FloatArray, mass: FloatArray, allowance: float) -> None:
        super().__init__(v, np.arange(len(mass)), mass, np.zeros_like(mass), one_sided=False)
        self.allowance = allowance

    def project(self, logs: FloatArray, before: FloatArray) -> FloatArray:
        _, up, down, _, _ = self._moments(logs)
        if self.mass @ np.abs(up - down) <= self.allowance:
            return np.zeros_like(before)
        full = self._tilts(logs, self.columns, self.high, before)

        def overspend(ceiling: FloatArray, _: Which) -> tuple[FloatArray, FloatArray]:
            held = np.abs(full) > ceiling
            side, mass = np.sign(full[held]), self.mass[held]
            moments = self._moments(logs[:, held] - self.v[:, None] * (side * ceiling))
            mean = moments[1] - moments[2]
            spent, slope = mass @ (side * mean), mass @ (mean**2 - moments[3] - moments[4])
            return np.array([spent / self.allowance - 1]), np.array([slope / self.allowance])

        ceiling = max(falling_roots(overspend, np.abs(before).max(keepdims=True))[0], 0)
        return np.clip(full, -ceiling, ceiling)

    def worth(self, prices: FloatArray) -> float:
        return self.allowance * float(np.abs(prices).max())

    def excess(self, sums: FloatArray) -> float:
        return max(float(np.abs(sums).sum()) - self.allowance, 0)


def equality_sets(constraints: Constraints) -> list[Band]:
    """One set per independent equality, over the columns that have no room."""
    closed = np.flatnonzero(~constraints.is_open)
    mass = constraints.target[closed]
    axes = constraints.basis.T[1:] if len(closed) else ()
    return [Band(v, closed, mass, np.zeros_like(mass), one_sided=False) for v in axes]


def inequality_sets(constraints: Constraints, one_sided: bool) -> dict[int, Band]:
    """One set per pair of groups, ordered if `one_sided`, by its place among the rows.

    An ordered pair is followed by its reverse.
    """
    columns = np.flatnonzero(constraints.is_open)
    mass, high = constraints.target[columns], constraints.limits[:, 0]
    sets: dict[int, Band] = {}
    rows = enumerate(constraints.row_pairs.tolist())
    for row, pair in sorted(rows, key=lambda item: min(item[1], constraints.reverse[item[1]])):
        v = constraints.basis @ constraints.rows[row]
        if constraints.budget is not None:
            sets[row] = Budget(v, mass, 2 * constraints.budget)
        elif one_sided or pair < constraints.reverse[pair]:
            sets[row] = Band(v, columns, mass, high, one_sided)
    return sets


def without_detours(prices: list[FloatArray], groups: int) -> list[FloatArray]:
    """Prices for one family's pairs s < t that tilt the plan alike, with the least total size.

    Under one Θ for all pairs, prices that run in a circle cost the dual and move nothing, and
    projections alone wear them down only by about Θ a sweep.
    """
    first, second = np.triu_indices(groups, 1)
    net = (np.eye(groups)[first] - np.eye(groups)[second]).T @ np.array(prices)
    up, down = np.maximum(net, 0), np.maximum(-net, 0)
    return list((up[first] * down[second] - up[second] * down[first]) / (up.sum(axis=0) + 1e-300))
