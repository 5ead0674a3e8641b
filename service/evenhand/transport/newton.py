"""Damped Newton steps on the dual, with a line search that also watches the lightest columns."""

import numpy as np

from evenhand.transport.barrier import Barrier
from evenhand.transport.direction import ColumnBlocks, Direction, newton_direction
from evenhand.transport.plan import Plan
from evenhand.transport.problem import FloatArray
from evenhand.transport.schur import RowSolver

SHORTEST_STEP = 1e-9
ROUNDING = 1e-14


class Newton:
    """Minimises  Σ_i P_i logsumexp_i − Σ_j Q_j potentials_j0 + the barrier's terms."""

    def __init__(self, plan: Plan, barrier: Barrier) -> None:
        self.plan, self.barrier = plan, barrier
        self.length = 1.0
        """Of the last step, as a share of the full Newton step."""
        self._caution = 0.03
        self._solver = RowSolver(len(plan.source))
        self._measure()

    @property
    def residual(self) -> float:
        """The columns' residuals, weighted by mass."""
        return float(self.plan.target @ self.residuals) + self.barrier.overspend()

    def cool(self, epsilon: float) -> None:
        self.barrier = self.barrier.scaled(self.plan.epsilon / epsilon)
        self.plan.cool(epsilon)
        self.balance()

    def balance(self) -> None:
        self.plan.balance(sweeps=int(3))
        self._measure()

    def step(self, mu: float) -> None:
        if np.abs(np.log(self._moments[:, 0, 0])).max() > 0.5:
            self.balance()
        size = np.minimum(np.maximum(self.residuals, self.residual), 1)
        damping = np.maximum(self._caution * size, 1e-14)
        blocks = ColumnBlocks(self._moments, damping, self.barrier, mu)
        accuracy = float(np.clip(self.residuals.max(), 0.01, 0.1))
        self._search(newton_direction(self.plan, blocks, mu, self._solver, accuracy), mu)
        change = 0.3 if self.length == 1 else min(1 / self.length, 10)
        self._caution = float(np.clip(self._caution * change, 1e-9, 10))

    def _measure(self) -> None:
        self._moments = self.plan.moments()
        self.residuals = self._residuals(self._moments[:, 0], self.barrier)

    @staticmethod
    def _residuals(moments: FloatArray, barrier: Barrier) -> FloatArray:
        """Each column's error relative to its own mass."""
        is_open = barrier.constraints.is_open
        parity = np.abs(moments[:, 1:]).max(axis=1, initial=0)
        parity[is_open] = barrier.residuals(moments[is_open])
        residuals: FloatArray = np.maximum(np.abs(moments[:, 0] - 1), parity)
        return residuals

    def _search(self, direction: Direction, mu: float) -> None:
        plan, barrier, constraints = self.plan, self.barrier, self.barrier.constraints
        gradient = self._moments[:, 0] - np.eye(plan.basis.shape[1])[0]
        slope = plan.target @ (gradient * direction.potentials).sum(axis=1)
        slope += barrier.rise(direction.prices, direction.prices / barrier.prices, mu)
        # The dual cannot see a light column, so its residual is bounded separately.
        ceiling = max(3, 2 * self.residuals.max())
        self.length = 1.0
        while True:
            moved, gained = barrier.moved(direction.prices, self.length, mu)
            step = self.length * direction.potentials
            step[constraints.is_open] -= gained @ constraints.rows
            by_row = plan.try_step(step)
            rise = plan.source @ by_row - plan.target @ step[:, 0]
            change = moved.prices - barrier.prices
            rise += barrier.rise(change, np.log(moved.prices / barrier.prices), mu)
            noise = ROUNDING * (1 + plan.source @ np.abs(by_row) + plan.target @ np.abs(step[:, 0]))
            noise += ROUNDING * abs(barrier.rise(barrier.prices, 0 * change, mu))
            hopeless = self.length < SHORTEST_STEP
            if rise <= 1e-4 * self.length * min(slope, 0) + noise or hopeless:
                moments = plan.moments()
                residuals = self._residuals(moments[:, 0], moved)
                if residuals.max() <= ceiling or hopeless:
                    break
            self.length *= 0.5 if self.length > 0.2 else 0.25
        plan.accept(step, by_row)
        self.barrier, self._moments, self.residuals = moved, moments, residuals
