"""The fallback solver: a feasible primal-dual interior-point method.

A weight that has become tiny adds nothing to the dual's Hessian, so the dual Newton method
overshoots on it. Here the weights W > 0 are variables of their own, with multipliers S > 0, and
the plan stays feasible throughout, so the number of steps hardly depends on ε or on the masses.
Each step costs more, as its linear system is solved to `LINEAR_TOLERANCE`.

With `Constraints`' basis b_i, the potentials φ_j and a constant f_i per row, all in units of ε,
the method follows the weighted central path from the product plan:

    log(W_ij / Q_j) + C_ij / ε = f_i + b_i · φ_j + S_ij,
    W_ij S_ij = t_ij = gap · row_weight_i · column_weight_j,

where Σ P_i t_ij = gap. The inequalities' own barrier adds up to `INEQUALITY_SHARE` of the gap for
each side. Linearising and eliminating ΔS gives each weight's relative change,

    (1 + S_ij) ΔW_ij / W_ij = R_ij + u_i + b_i · Δφ_j,
    R_ij = f_i + b_i · φ_j − log(W_ij / Q_j) − C_ij / ε + t_ij / W_ij.

This is the system in `newton_system`, with K_ij = P_i W_ij / (1 + S_ij) and the moments that the
plan would have if u and Δφ were zero.

A step aims at σ times the current gap. The centring parameter σ is (1 − the last step's length)²,
kept within `CENTRING`. The primal and the dual variables have separate step lengths, each by the
fraction-to-boundary rule with `TO_BOUNDARY`.
"""

from collections.abc import Iterator

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.transport.numerics import row_blocks, step_to_boundary
from evenhand.transport.parity.constraints import Constraints, Iterate
from evenhand.transport.parity.newton_system import (
    Barrier,
    ColumnBlocks,
    Direction,
    Hessian,
    SchurSolver,
    newton_direction,
)
from evenhand.transport.parity.problem import Problem

MOST_STEPS = 400
# Steps taken after convergence only polish; if so many have not helped, more will not.
MOST_ATTEMPTS = 20
# An entry's barrier is weighted by its marginals to this power. At 1 light cells cut the steps
# short; at 0 they are solved loosely and rounding grows.
BARRIER_POWER = 0.7
INEQUALITY_SHARE = 0.1
# The duality gap to stop at, as a share of ε plus the range of the cost.
FINAL_GAP = 1e-9
# A plan is certified after a full step at that gap, if no weight changed by this share of itself.
FINAL_CHANGE = 0.1
CENTRING = (0.1, 0.5)
TO_BOUNDARY = 0.9
LINEAR_TOLERANCE = 1e-8
# The damping of a column's block, relative to its mass in K: just enough to keep it definite.
RIDGE = 1e-15


def interior_point_iterates(problem: Problem, constraints: Constraints) -> Iterator[Iterate]:
    first_gap = 1 + float(np.ptp(problem.cost)) / problem.epsilon
    final_gap = FINAL_GAP * first_gap
    point = InteriorPoint(problem, constraints, first_gap)
    length, attempts = 0.0, 0
    for _ in range(MOST_STEPS):
        # After a short step, spend more of the next on getting back to the central path.
        centring = min(max((1 - length) ** 2, CENTRING[0]), CENTRING[1])
        gap = max(final_gap, point.gap() * centring)
        length, change = point.step(gap)
        converged = gap == final_gap and length == 1 and change < FINAL_CHANGE
        net, residual = point.barrier.net_multipliers(), gap / first_gap
        yield Iterate(point.weights, point.potentials, constraints, net, residual, converged)
        attempts += converged
        if attempts == MOST_ATTEMPTS:
            return


class InteriorPoint:
    """The weights W and their multipliers S, both (n, m), the potentials and the barrier."""

    def __init__(self, problem: Problem, constraints: Constraints, gap: float) -> None:
        self.problem, self.constraints = problem, constraints
        source, target = problem.source, constraints.target
        by_row, by_column = problem.heaviest() ** BARRIER_POWER, target**BARRIER_POWER
        self._row_weight = (by_row / by_row.sum() / source)[:, None]
        self._column_weight = by_column / by_column.sum()
        density = self._column_weight / target
        self._mu_weight = (
            INEQUALITY_SHARE * density[constraints.has_slack, None] / constraints.inequality_count
        )

        self.weights = np.tile(target, (len(source), 1))
        self._multipliers = gap * self._row_weight * density
        self.barrier = Barrier.centred(constraints, gap * self._mu_weight)
        self.potentials = self.barrier.potentials()
        self._curvature, self._change = np.empty_like(self.weights), np.empty_like(self.weights)
        self._blocks = list(row_blocks(*self.weights.shape))
        self._solver = SchurSolver(len(source))

    def gap(self) -> float:
        return float(self.problem.source @ np.einsum("ij,ij->i", self.weights, self._multipliers))

    def step(self, gap: float) -> tuple[float, float]:
        """Move towards the path at `gap`. Gives the step's length and largest relative change."""
        mu, barrier = gap * self._mu_weight, self.barrier
        hessian, moments = self._linearise(gap)
        second_moments = hessian.second_moments()
        blocks = ColumnBlocks(second_moments, moments, RIDGE * second_moments[:, 0, 0], barrier, mu)
        direction = newton_direction(hessian, blocks, mu, self._solver, LINEAR_TOLERANCE)

        # Every change from here on is relative, so -1 is the boundary.
        self._back_substitute(hessian, direction)
        multiplier_change = direction.multipliers / barrier.multipliers
        slack_change = mu / barrier.multipliers / barrier.slacks - 1 - multiplier_change
        primal = step_to_boundary(TO_BOUNDARY, self._change, slack_change)
        dual = step_to_boundary(TO_BOUNDARY, multiplier_change)

        for rows in self._blocks:
            weights, multipliers = self.weights[rows], self._multipliers[rows]
            change, aim = self._change[rows], gap * self._row_weight[rows] * self._column_weight
            # S only shapes the Hessian, so each entry can be clipped on its own.
            growth = 1 + dual * (aim / (weights * multipliers) - 1 - change)
            multipliers *= np.maximum(growth, 1 - TO_BOUNDARY)
            weights *= 1 + primal * change
        self.potentials = self.potentials + dual * direction.potentials
        self.barrier = Barrier(
            self.constraints,
            barrier.multipliers * (1 + dual * multiplier_change),
            barrier.slacks * (1 + primal * slack_change),
        )
        return min(primal, dual), max(self._change.max(), -self._change.min())

    def _linearise(self, gap: float) -> tuple[Hessian, FloatArray]:
        """The Hessian, and the moments (m, r) if u and Δφ were zero. Leaves R in `_change`."""
        problem, basis, target = self.problem, self.constraints.basis, self.constraints.target
        totals = np.empty_like(problem.source)
        moments = np.zeros_like(self.potentials)
        for rows in self._blocks:
            weights = self.weights[rows]
            curvature = weights / (1 + self._multipliers[rows])
            total = curvature.sum(axis=1, keepdims=True)
            rhs = basis[rows] @ self.potentials.T - np.log(weights / target)
            rhs -= problem.cost[rows][:, self.constraints.used] / problem.epsilon
            rhs += gap * self._row_weight[rows] * self._column_weight / weights
            # f_i is whatever keeps the row's sum at 1. It can be as large as C / ε, so a second
            # pass removes the rounding error of the first.
            for _ in range(2):
                rhs -= (curvature * rhs).sum(axis=1, keepdims=True) / total
            rhs += (1 - weights.sum(axis=1, keepdims=True)) / total
            moments += (weights + curvature * rhs).T @ (basis[rows] * problem.source[rows, None])
            self._curvature[rows], self._change[rows] = curvature / total, rhs
            totals[rows] = total[:, 0]
        hessian = Hessian(problem.source * totals, self.constraints, self._curvature)
        return hessian, moments / target[:, None]

    def _back_substitute(self, hessian: Hessian, direction: Direction) -> None:
        """Turn R into ΔW / W."""
        by_row = hessian.row_sum_change(direction.potentials)[:, None]
        for rows in self._blocks:
            self._change[rows] += hessian.basis[rows] @ direction.potentials.T - by_row[rows]
            self._change[rows] /= 1 + self._multipliers[rows]
