"""The interior-point state of the inequalities: a price and a slack for each open column's rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from evenhand.transport.constraints import Constraints
from evenhand.transport.problem import FloatArray

# No price or slack falls below this share of itself in one step.
KEPT = 0.02


@dataclass(frozen=True)
class Barrier:
    """Prices (in units of ε) and slacks (in units of Q_j), both (sides, open columns, p).

    Side 0 is rows @ x + slack = limits. A budget adds side 1, whose slack is the excess that
    the column is allowed; the two sides' prices then sum to the budget's price in every column.
    Newton steps aim at price · slack = μ.
    """

    constraints: Constraints
    prices: FloatArray
    slacks: FloatArray

    @classmethod
    def centred(cls, constraints: Constraints, mu: float) -> Self:
        """The centre for the product plan, whose moments beyond the mass are all zero."""
        shape = (len(constraints.limits), len(constraints.rows))
        if constraints.budget is None:
            slacks = np.ones((1, *shape)) * constraints.limits
        else:
            slacks = np.full((2, *shape), constraints.budget)
        return cls(constraints, mu / slacks, slacks)

    @property
    def mass(self) -> FloatArray:
        return self.constraints.target[self.constraints.is_open]

    def complementarity(self) -> float:
        """The mean of price · slack, which is μ on the central path."""
        if not self.prices.size:
            return 0.0
        return float(self.mass @ (self.prices * self.slacks).mean(axis=(0, 2)) / self.mass.sum())

    def residuals(self, moments: FloatArray) -> FloatArray:
        """How far each open column's slacks are from those that its moments (r,) imply."""
        excess = moments @ self.constraints.rows.T - self.constraints.limits
        error = excess + self.slacks[0] - self.slacks[1:].sum(axis=0)
        relative: FloatArray = np.abs(error) / (1 + self.slacks.sum(axis=0))
        return np.asarray(relative.max(axis=1, initial=0))

    def overspend(self) -> float:
        if self.constraints.budget is None:
            return 0.0
        return float(np.abs(self.mass @ self.slacks[1] - self.constraints.budget).max())

    def scaled(self, factor: float) -> Self:
        return replace(self, prices=self.prices * factor)

    def moved(self, price_step: FloatArray, length: float, mu: float) -> tuple[Self, FloatArray]:
        """The state after a step, and what side 0's prices gained by being kept positive.

        Each entry is stopped on its own, so that one column cannot hold back all the others.
        """
        aimed = self.prices + length * price_step
        prices = np.maximum(aimed, KEPT * self.prices)
        if self.constraints.budget is not None:
            total = np.maximum(aimed.sum(axis=0), KEPT * self.prices.sum(axis=0))
            prices *= total / prices.sum(axis=0)
        slack_step = (mu - self.slacks * price_step) / self.prices - self.slacks
        slacks = np.maximum(self.slacks + length * slack_step, KEPT * self.slacks)
        return replace(self, prices=prices, slacks=slacks), prices[0] - aimed[0]

    def rise(self, change: FloatArray, log_change: FloatArray, mu: float) -> float:
        """What a change in the prices, and in their logs, adds to the function minimised."""
        by_column = (self.constraints.limits * change[0] - mu * log_change.sum(axis=0)).sum(axis=1)
        if self.constraints.budget is not None:
            by_column += self.constraints.budget * change.sum(axis=(0, 2))
        return float(self.mass @ by_column)
