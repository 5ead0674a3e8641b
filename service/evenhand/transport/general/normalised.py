"""The problem in the units that the solvers work in, and the way back."""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy.sparse import csr_array

from evenhand.core.arrays import FloatArray, IndexArray
from evenhand.transport.general.problem import CouplingPrices, CouplingProblem
from evenhand.transport.numerics import NEGLIGIBLE_MASS

# Totals that differ by less than this share of the larger are equal.
SAME_TOTAL = 1e-9
# In partial transport, a side that keeps less than this share of the mass is moved whole.
NO_SPARE = 1e-13


@dataclass(frozen=True)
class Duals:
    """In units of ε: γ_ij = min(capacity_ij, exp(rows_i + columns_j − v_i parity_j − cost_ij))."""

    rows: FloatArray
    columns: FloatArray
    parity: FloatArray

    def exponents(self, v: FloatArray) -> FloatArray:
        return self.rows[:, None] + self.columns - v[:, None] * self.parity


@dataclass(frozen=True)
class Step:
    """What either method hands over after each of its steps."""

    plan: FloatArray
    duals: Duals
    rays: tuple[Duals, ...]
    """Directions in which the dual objective may rise without end."""
    residual: float
    converged: bool
    """Whether it is ready to be pruned and certified."""


class NormalisedProblem:
    """Only the n rows and m columns with mass. The plan sums to 1, ε is 1 and |v| ≤ 1."""

    def __init__(self, problem: CouplingProblem) -> None:
        self.problem, self.unit = problem, problem.moved()
        self.rows, self.source, self.spare_source = _marginal(problem, problem.source)
        self.columns, self.target, self.spare_target = _marginal(problem, problem.target)
        kept = np.ix_(self.rows, self.columns)
        implied = np.minimum.outer(self.source, self.target)
        self.capacity = np.full_like(implied, np.inf)
        """Infinite wherever the marginals already imply it."""
        if problem.capacity is not None:
            given = np.minimum(problem.capacity[kept], 2 * self.unit * implied) / self.unit
            given[given < NEGLIGIBLE_MASS] = 0
            self.capacity[given < implied] = given[given < implied]
        self.most = np.minimum(self.capacity, implied)
        allowed, cost = self.capacity > 0, problem.cost[kept]
        self._least_cost = float(cost[allowed].min()) if allowed.any() else 0.0
        self.cost = np.where(allowed, cost - self._least_cost, 0) / problem.epsilon

        self.v, self.theta = np.zeros_like(self.source), np.zeros_like(self.target)
        self.has_parity, self.v_unit = False, 1.0
        if problem.v is not None and problem.theta is not None and problem.v[self.rows].any():
            self.has_parity, self.v_unit = True, float(np.abs(problem.v[self.rows]).max())
            self.v = problem.v[self.rows] / self.v_unit
            unit = self.unit * self.v_unit
            self.theta = np.minimum(problem.theta[self.columns], 2 * unit * self.target) / unit

    def linear_term(self, duals: Duals) -> float:
        """Of the dual objective: a lower bound on Σ γ exponents, given the marginals and theta."""
        by_row = self.source @ duals.rows - self.spare_source * duals.rows.max()
        by_column = self.target @ duals.columns - self.spare_target * duals.columns.max()
        return float(by_row + by_column - self.theta @ np.abs(duals.parity))

    def error(self, plan: FloatArray) -> float:
        """The L1 excess over the marginals and the bounds on v, and the error in the total."""
        by_row = np.maximum(plan.sum(axis=1) - self.source, 0).sum()
        by_column = np.maximum(plan.sum(axis=0) - self.target, 0).sum()
        by_parity = np.maximum(np.abs(self.v @ plan) - self.theta, 0).sum()
        return float(by_row + by_column + by_parity + abs(plan.sum() - 1))

    def pruned(self, plan: FloatArray, threshold: float) -> csr_array:
        """The problem's γ, without entries under `threshold` of both their row and their column."""
        lightest = np.minimum.outer(plan.sum(axis=1), plan.sum(axis=0))
        full = np.zeros(self.problem.cost.shape)
        full[np.ix_(self.rows, self.columns)] = self.unit * plan * (plan > threshold * lightest)
        if self.problem.capacity is not None:
            np.minimum(full, self.problem.capacity, out=full)
        return csr_array(full)

    def original_duals(self, duals: Duals) -> CouplingPrices:
        """The dual variables in the problem's own cells and units."""
        epsilon, (n, m) = self.problem.epsilon, self.problem.cost.shape
        source, target, parity = np.zeros(n), np.zeros(m), np.zeros(m)
        source[self.rows] = epsilon * (duals.rows - duals.rows.max())
        target[self.columns] = epsilon * (duals.columns - duals.columns.max())
        parity[self.columns] = epsilon * duals.parity / self.v_unit
        level = float(duals.rows.max() + duals.columns.max()) + log(self.unit)
        return CouplingPrices(source, target, parity, epsilon * level + self._least_cost)


def _marginal(problem: CouplingProblem, given: FloatArray) -> tuple[IndexArray, FloatArray, float]:
    """The cells with mass, their masses per unit moved, and how much of that stays behind."""
    moved = problem.moved()
    cells = np.flatnonzero(given > NEGLIGIBLE_MASS * moved)
    # No cell can give more than is moved, and a far larger bound would swamp the others.
    mass = np.minimum(given[cells], 2 * moved) / moved
    total = float(mass.sum())
    if problem.mass is not None and total > 1 + NO_SPARE:
        return cells, mass, total - 1
    return cells, mass / total, 0.0
