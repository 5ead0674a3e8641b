"""A Newton direction: eliminate each column's block, solve for the rows, substitute back."""

from dataclasses import dataclass

import numpy as np

from evenhand.transport.barrier import Barrier, Mu
from evenhand.transport.kernel import Kernel
from evenhand.transport.problem import FloatArray
from evenhand.transport.schur import RowSolver, RowSystem


@dataclass(frozen=True)
class Direction:
    potentials: FloatArray
    """(m, r)."""
    prices: FloatArray
    """Shaped as the barrier's."""


def _times(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    product: FloatArray = np.einsum("jab,jb->ja", matrices, vectors)
    return product


class ColumnBlocks:
    """Each column's Newton step as a function of the rows' step and of the budget prices' step.

    In the `axes` (m, r, r) of a column its damped curvature is the identity and its inequalities
    decouple. Along each axis the step is  offset − response · pull,  where the pull is the change
    of moments that the rows' step causes. An equality responds fully, an idle inequality not at
    all. The SVD keeps this accurate when price / slack spans thirty orders of magnitude.
    """

    def __init__(
        self,
        curvature: FloatArray,
        moments: FloatArray,
        damping: FloatArray,
        barrier: Barrier,
        mu: Mu,
    ) -> None:
        constraints = barrier.constraints
        self.barrier, self.open = barrier, constraints.is_open
        size = moments.shape[1]
        curvature = curvature * (1 + 1e-14 * np.eye(size)) + damping[:, None, None] * np.eye(size)
        root = np.asarray(np.linalg.cholesky(curvature), dtype=np.float64)
        self.axes = _lower_inverse(root).mT
        self.offset = _times(self.axes.mT, constraints.centre - moments)
        self.response = np.ones_like(self.offset)
        if not self.open.any():
            return

        # An inequality is a spring: it yields by slack / price per unit of price.
        root = root[self.open]
        compliance = barrier.slacks / barrier.prices
        self.stiffness = compliance.sum(axis=0) ** -0.5
        self.lever = (compliance[-1] - compliance[0]) / 2 * self.stiffness
        after_mass = moments[self.open] + root[:, :, 0] * self.offset[self.open, :1]
        centre = mu / barrier.prices
        excess = after_mass @ constraints.rows.T - constraints.limits
        self.load = self.stiffness * (excess + centre[0] - centre[1:].sum(axis=0))
        coupling = self.stiffness[:, :, None] * (constraints.rows @ root[:, :, 1:])
        self.left, self.singular, right = _svd(coupling)
        self.gain = self.singular / (1 + self.singular**2)
        self.axes[self.open, :, 1:] = self.axes[self.open, :, 1:] @ right.mT
        self.offset[self.open, 1:] = -self.gain * _times(self.left.mT, self.load)
        self.response[self.open, 1:] = self.gain * self.singular

    def price_step(self, pull: FloatArray, budget_step: FloatArray) -> FloatArray:
        """The step (open columns, p) in the net prices."""
        load = self.load + self.lever * budget_step
        along = _times(self.left.mT, load)
        kept = (along + self.singular * pull[self.open, 1:]) / (1 + self.singular**2)
        # Projected twice, as what is left of the load can be far smaller than its rounding error.
        across = load - _times(self.left, along)
        step: FloatArray = across + _times(self.left, kept - _times(self.left.mT, across))
        step *= self.stiffness
        return step


def _lower_inverse(matrices: FloatArray) -> FloatArray:
    """Forward substitution on all triangles at once, which beats a LAPACK call for each."""
    inverse = np.zeros_like(matrices)
    for k in range(matrices.shape[1]):
        inverse[:, k, k] = 1 / matrices[:, k, k]
        above = np.einsum("ja,jab->jb", matrices[:, k, :k], inverse[:, :k, :k])
        inverse[:, k, :k] = -above * inverse[:, k, k, None]
    return inverse


def _svd(matrices: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    if matrices.shape[2] != 1:
        return np.linalg.svd(matrices, full_matrices=False)
    # Two groups give single columns, for which a LAPACK call per matrix is all overhead.
    length = np.linalg.norm(matrices, axis=1, keepdims=True)
    return matrices / length, length[:, 0], np.ones_like(length)


class BudgetBlock:
    """The p budget prices, which tie all columns together and are eliminated after them."""

    def __init__(self, blocks: ColumnBlocks, kernel: Kernel, budget: float, mu: Mu) -> None:
        barrier, mass = blocks.barrier, kernel.target
        levered = blocks.lever[:, :, None] * blocks.left
        self.drag = (levered * blocks.gain[:, None, :]).mT
        """(m, r − 1, p): how much each column's step falls per unit of budget price."""
        spread = levered * np.sqrt(mass[:, None] * blocks.response[:, 1:])[:, None, :]
        own = mass @ (1 / (barrier.prices / barrier.slacks).sum(axis=0))
        curvature = np.tensordot(spread, spread, axes=([0, 2], [0, 2])) + np.diag(own)
        curvature += np.diag(1e-15 * np.diag(curvature))
        self.whiten = np.linalg.inv(np.linalg.cholesky(curvature)).T
        unforced = blocks.price_step(np.zeros_like(blocks.offset), np.zeros_like(own))
        spent = (mu / barrier.prices).mean(axis=0) + blocks.lever / blocks.stiffness * unforced
        self.overspend = (mass @ spent - budget) @ self.whiten
        by_moment = blocks.axes[:, :, 1:] @ self.drag @ self.whiten
        self.border = np.zeros((len(kernel.source), len(own)))
        """(n, p): the change in the rows' sums per unit of whitened budget price."""
        for k, density in enumerate(kernel.basis.T):
            self.border += density[:, None] * (kernel.weights @ by_moment[:, k])

    def step(self, weighted_row_step: FloatArray) -> FloatArray:
        step: FloatArray = self.whiten @ (self.overspend + weighted_row_step @ self.border)
        return step


def newton_direction(
    kernel: Kernel,
    blocks: ColumnBlocks,
    mu: Mu,
    solver: RowSolver,
    accuracy: float,
) -> Direction:
    """Solve the Newton system, leaving a relative residual of about `accuracy` in the rows."""
    barrier = blocks.barrier
    allowance = barrier.constraints.budget
    budget = None if allowance is None else BudgetBlock(blocks, kernel, allowance, mu)
    border = budget.border if budget else np.empty((len(kernel.source), 0))
    system = RowSystem(kernel, blocks.axes * np.sqrt(blocks.response)[:, None, :], border)
    imbalance = -kernel.push(_times(blocks.axes, blocks.offset))
    if budget:
        imbalance += border @ budget.overspend
    row_step = solver.solve(system, imbalance, accuracy)

    pull = _times(blocks.axes.mT, kernel.pull(row_step))
    step = blocks.offset - blocks.response * pull
    prices = np.zeros_like(barrier.prices)
    if budget:
        budget_step = budget.step(kernel.source * row_step)
        step[:, 1:] -= budget.drag @ budget_step
        net = blocks.price_step(pull, budget_step)
        prices[:] = budget_step / 2 + net, budget_step / 2 - net
    elif prices.size:
        prices[0] = blocks.price_step(pull, np.zeros(prices.shape[2]))
    return Direction(_times(blocks.axes, step), prices)
