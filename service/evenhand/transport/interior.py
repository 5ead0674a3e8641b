"""The sure method: a primal-dual interior point, with the weights as variables of their own.

Newton on the dual cannot see a weight that has become tiny until it is too late. Here every
weight has a barrier and the plan stays feasible throughout, so the number of steps hardly
depends on ε or on the masses. Each step costs more, as it needs an accurate solve.
"""

from collections.abc import Iterator

import numpy as np

from evenhand.transport.barrier import Barrier, net_prices
from evenhand.transport.constraints import Constraints
from evenhand.transport.direction import ColumnBlocks, Direction, newton_direction
from evenhand.transport.iterate import Iterate
from evenhand.transport.kernel import Kernel, row_blocks
from evenhand.transport.problem import FloatArray, Problem
from evenhand.transport.schur import RowSolver

MOST_STEPS = 400
# Steps taken after convergence only polish; if so many have not helped, more will not.
MOST_ATTEMPTS = 20
# An entry's barrier is weighted by its marginals to this power. At 1 light cells cut the steps
# short; at 0 they are solved loosely and rounding grows.
BARRIER_POWER = 0.7
# The duality gap to stop at, as a share of ε plus the range of the cost.
FINAL_GAP = 1e-9
TO_BOUNDARY = 0.9


def interior_iterates(problem: Problem, constraints: Constraints) -> Iterator[Iterate]:
    first_gap = 1 + float(np.ptp(problem.cost)) / problem.epsilon
    final_gap = FINAL_GAP * first_gap
    point = InteriorPoint(problem, constraints, first_gap)
    length, attempts = 0.0, 0
    for _ in range(MOST_STEPS):
        # After a short step, spend more of the next on getting back to the central path.
        gap = max(final_gap, point.gap() * min(max((1 - length) ** 2, 0.1), 0.5))
        length, change = point.step(gap)
        converged = gap == final_gap and length == 1 and change < 0.1
        prices, residual = net_prices(point.barrier.prices), gap / first_gap
        yield Iterate(point.weights, point.potentials, constraints, prices, residual, converged)
        attempts += converged
        if attempts == MOST_ATTEMPTS:
            return


class InteriorPoint:
    """Weights W > 0 and their prices S > 0, both (n, m), on the path where

    log(W_ij / Q_j) + C_ij / ε = basis_i · potentials_j + (a constant per row) + S_ij,
    W_ij S_ij = gap · row_weight_i · column_weight_j.
    """

    def __init__(self, problem: Problem, constraints: Constraints, gap: float) -> None:
        self.problem, self.constraints = problem, constraints
        source, target = problem.source, constraints.target
        by_row, by_column = problem.heaviest() ** BARRIER_POWER, target**BARRIER_POWER
        self._row_weight = (by_row / by_row.sum() / source)[:, None]
        self._column_weight = by_column / by_column.sum()
        density = self._column_weight / target
        self._mu_weight = 0.1 * density[constraints.is_open, None] / constraints.row_count

        self.weights = np.tile(target, (len(source), 1))
        self._prices = gap * self._row_weight * density
        self.barrier = Barrier.centred(constraints, gap * self._mu_weight)
        self.potentials = np.zeros((len(target), len(constraints.centre)))
        self.potentials[constraints.is_open] = -net_prices(self.barrier.prices) @ constraints.rows
        self._curvature, self._change = np.empty_like(self.weights), np.empty_like(self.weights)
        self._blocks = list(row_blocks(*self.weights.shape))
        self._solver = RowSolver(len(source))

    def gap(self) -> float:
        return float(self.problem.source @ np.einsum("ij,ij->i", self.weights, self._prices))

    def step(self, gap: float) -> tuple[float, float]:
        """Move towards the path at `gap`. Gives the step's length and largest relative change."""
        mu, barrier = gap * self._mu_weight, self.barrier
        kernel, moments = self._linearise(gap)
        curvature = kernel.moments()
        blocks = ColumnBlocks(curvature, moments, 1e-15 * curvature[:, 0, 0], barrier, mu)
        direction = newton_direction(kernel, blocks, mu, self._solver, accuracy=1e-8)

        # Every change from here on is relative, so -1 is the boundary.
        self._complete_change(kernel, direction)
        price_change = direction.prices / barrier.prices
        slack_change = mu / barrier.prices / barrier.slacks - 1 - price_change
        primal = _step_length(self._change, slack_change)
        dual = _step_length(price_change)

        for rows in self._blocks:
            weights, prices, change = self.weights[rows], self._prices[rows], self._change[rows]
            aim = gap * self._row_weight[rows] * self._column_weight
            # S only shapes the curvature, so each entry can be stopped on its own.
            growth = 1 + dual * (aim / (weights * prices) - 1 - change)
            prices *= np.maximum(growth, 1 - TO_BOUNDARY)
            weights *= 1 + primal * change
        self.potentials = self.potentials + dual * direction.potentials
        self.barrier = Barrier(
            self.constraints,
            barrier.prices * (1 + dual * price_change),
            barrier.slacks * (1 + primal * slack_change),
        )
        return min(primal, dual), max(self._change.max(), -self._change.min())

    def _linearise(self, gap: float) -> tuple[Kernel, FloatArray]:
        """The step's curvature, and the moments (m, r) if the potentials were to stay put."""
        problem, basis, target = self.problem, self.constraints.basis, self.constraints.target
        totals = np.empty_like(problem.source)
        moments = np.zeros_like(self.potentials)
        for rows in self._blocks:
            weights = self.weights[rows]
            curvature = weights / (1 + self._prices[rows])
            total = curvature.sum(axis=1, keepdims=True)
            force = basis[rows] @ self.potentials.T - np.log(weights / target)
            force -= problem.cost[rows][:, self.constraints.used] / problem.epsilon
            force += gap * self._row_weight[rows] * self._column_weight / weights
            # The row's constant is whatever keeps its sum at 1. It can be as large as C / ε,
            # so a second pass removes the rounding error of the first.
            for _ in range(2):
                force -= (curvature * force).sum(axis=1, keepdims=True) / total
            force += (1 - weights.sum(axis=1, keepdims=True)) / total
            moments += (weights + curvature * force).T @ (basis[rows] * problem.source[rows, None])
            self._curvature[rows], self._change[rows] = curvature / total, force
            totals[rows] = total[:, 0]
        kernel = Kernel(problem.source * totals, target, basis, self._curvature)
        return kernel, moments / target[:, None]

    def _complete_change(self, kernel: Kernel, direction: Direction) -> None:
        """Turn the forces into the weights' relative changes."""
        by_row = kernel.push(direction.potentials)[:, None]
        for rows in self._blocks:
            self._change[rows] += kernel.basis[rows] @ direction.potentials.T - by_row[rows]
            self._change[rows] /= 1 + self._prices[rows]


def _step_length(*relative_changes: FloatArray) -> float:
    """The share of a step, up to all of it, that stays clear of the boundary."""
    return TO_BOUNDARY / max(-float(part.min(initial=-TO_BOUNDARY)) for part in relative_changes)
