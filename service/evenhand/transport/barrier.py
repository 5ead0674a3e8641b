"""The interior-point state of the inequalities: a price and a slack for each open column's rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from evenhand.transport.constraints import Constraints
from evenhand.transport.problem import FloatArray

# No price or slack falls below this share of itself in one step.
KEPT = 0.02

# What price · slack aims at: a number, or one per open column as (open columns, 1).
Mu = float | FloatArray


def net_prices(prices: FloatArray) -> FloatArray:
    """What the rows cost a column, (open columns, p): two sides pull in opposite directions."""
    net: FloatArray = prices[0] if len(prices) == 1 else (prices[0] - prices[1]) / 2
    return net


@dataclass(frozen=True)
class Barrier:
    """Prices (in units of ε) and slacks (in units of Q_j), both (sides, open columns, p).

    Side 0 is rows @ x + slack = limits. A budget splits rows @ x into a negative and a positive
    part, the slacks of two sides, whose mean spends the budget. The two sides' prices then sum
    to the budget's price in every column. Newton steps aim at price · slack = μ.
    """

    constraints: Constraints
    prices: FloatArray
    slacks: FloatArray

    @classmethod
    def centred(cls, constraints: Constraints, mu: Mu) -> Self:
        """The centre for the product plan, whose moments beyond the mass are all zero."""
        shape = (len(constraints.limits), len(constraints.rows))
        if constraints.budget is None:
            slacks = np.ones((1, *shape)) * constraints.limits
        else:
            mean = np.sum(constraints.target[:, None] * mu)
            slacks = np.full((2, *shape), constraints.budget) * mu / mean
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
        """Each column's error (m,), relative to its own mass, given its moments (m, r)."""
        constraints = self.constraints
        residuals: FloatArray = np.abs(moments[:, 1:]).max(axis=1, initial=0)
        if self.prices.size:
            excess = moments[constraints.is_open] @ constraints.rows.T - constraints.limits
            error = np.abs(excess + self.slacks[0] - self.slacks[1:].sum(axis=0))
            residuals[constraints.is_open] = (error / (1 + self.slacks.sum(axis=0))).max(axis=1)
        return np.maximum(residuals, np.abs(moments[:, 0] - 1), out=residuals)

    def overspend(self) -> float:
        if self.constraints.budget is None:
            return 0.0
        return float(np.abs(self.mass @ self.slacks.mean(axis=0) - self.constraints.budget).max())

    def scaled(self, factor: float) -> Self:
        return replace(self, prices=self.prices * factor)

    def moved(self, price_step: FloatArray, length: float, mu: float) -> tuple[Self, FloatArray]:
        """The state after a step, and what the net prices gained by being kept positive.

        Each entry is stopped on its own, so that one column cannot hold back all the others.
        """
        if not self.prices.size:
            return self, self.prices[0]
        aimed = self.prices + length * price_step
        prices = np.maximum(aimed, KEPT * self.prices)
        if self.constraints.budget is not None:
            total = np.maximum(aimed.sum(axis=0), KEPT * self.prices.sum(axis=0))
            prices *= total / prices.sum(axis=0)
        slack_step = (mu - self.slacks * price_step) / self.prices - self.slacks
        slacks = np.maximum(self.slacks + length * slack_step, KEPT * self.slacks)
        return replace(self, prices=prices, slacks=slacks), net_prices(prices - aimed)

    def rise(self, change: FloatArray, log_change: FloatArray, mu: float) -> float:
        """What a change in the prices, and in their logs, adds to the function minimised."""
        if not change.size:
            return 0.0
        by_column = (self.constraints.limits * change[0] - mu * log_change.sum(axis=0)).sum(axis=1)
        if self.constraints.budget is not None:
            by_column += self.constraints.budget * change.sum(axis=(0, 2))
        return float(self.mass @ by_column)
