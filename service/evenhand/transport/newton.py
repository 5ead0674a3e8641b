"""Damped Newton steps on the dual, with a line search that also watches the lightest columns."""

import numpy as np

from evenhand.transport.barrier import Barrier
from evenhand.transport.direction import ColumnBlocks, Direction, newton_direction
from evenhand.transport.plan import Plan
from evenhand.transport.schur import RowSolver

SHORTEST_STEP = 1e-9
ROUNDING = 1e-14


class Newton:
    """Minimises  Σ_i P_i logsumexp_i − Σ_j Q_j potentials_j0  plus the barrier's terms."""

    def __init__(self, plan: Plan, barrier: Barrier) -> None:
        self.plan, self.barrier = plan, barrier
        self.length = 1.0
        """Of the last step, as a share of the full Newton step."""
        self._caution = 0.1
        self._solver = RowSolver(len(plan.source))
        self._balance()

    def cool(self, epsilon: float) -> None:
        self.barrier = self.barrier.scaled(self.plan.epsilon / epsilon)
        self.plan.cool(epsilon)
        self._caution = max(self._caution, 0.012)
        self._balance()

    def step(self, mu: float) -> None:
        """Move towards the point of the central path where price · slack = μ."""
        if np.abs(np.log(self._moments[:, 0, 0])).max() > 0.4:
            self._balance()
        # Damping in proportion to the residual bounds the step, and fades near the optimum.
        damping = self._caution * np.minimum(np.maximum(self._residuals, self.residual), 1) + 1e-14
        blocks = ColumnBlocks(self._moments, self._moments[:, 0], damping, self.barrier, mu)
        accuracy = min(max(self.worst_residual, 0.01), 0.1)
        self._search(newton_direction(self.plan, blocks, mu, self._solver, accuracy), mu)
        change = 0.3 if self.length == 1 else min(1 / self.length, 8)
        self._caution = min(max(self._caution * change, 1e-9), 10)

    def _balance(self) -> None:
        self.plan.balance(sweeps=4)
        self._measure(self.barrier)

    def _measure(self, barrier: Barrier) -> None:
        self._moments = self.plan.moments()
        self._residuals = barrier.residuals(self._moments[:, 0])
        self.worst_residual = float(self._residuals.max())
        self.residual = float(self.plan.target @ self._residuals) + barrier.overspend()

    def _search(self, direction: Direction, mu: float) -> None:
        plan, barrier, constraints = self.plan, self.barrier, self.barrier.constraints
        gradient = self._moments[:, 0] - constraints.centre
        slope = plan.target @ (gradient * direction.potentials).sum(axis=1)
        slope += barrier.rise(direction.prices, direction.prices / barrier.prices, mu)
        magnitude = 1 + abs(barrier.rise(barrier.prices, np.zeros_like(barrier.prices), mu))
        # The dual cannot see a light column, so its residual is bounded separately.
        ceiling = max(3, 2 * self.worst_residual)
        self.length = 1.0
        while self.length > SHORTEST_STEP:
            moved, gained = barrier.moved(direction.prices, self.length, mu)
            step = self.length * direction.potentials
            step[constraints.is_open] -= gained @ constraints.rows
            by_row = plan.try_step(step)
            change = moved.prices - barrier.prices
            rise = plan.source @ by_row - plan.target @ step[:, 0]
            rise += barrier.rise(change, np.log(moved.prices / barrier.prices), mu)
            noise = ROUNDING * (magnitude + plan.source @ np.abs(by_row))
            if rise <= 1e-4 * self.length * min(slope, 0) + noise:
                self._measure(moved)
                if self.worst_residual <= ceiling:
                    plan.accept(step, by_row)
                    self.barrier = moved
                    return
            self.length *= 0.5 if self.length > 0.2 else 0.25
        raise FloatingPointError("No step along the Newton direction lowers the dual.")
