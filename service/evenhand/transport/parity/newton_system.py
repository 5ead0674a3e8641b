"""The Newton system that `newton` and `interior_point` both solve at every step.

With `Constraints`' basis b_i, inequalities A x ≤ h_j and moments x_j, the unknowns are a step u_i
in the log of each row, a step Δφ_j in each column's potentials, and a step Δλ_j in the multipliers
of its inequalities, whose slacks are s_j. The solver supplies the Hessian's entries
K_ij = p_i W_ij, where W's rows sum to 1, and a damping δ_j. Write

    (G u)_j = Σ_i K_ij b_i u_i / Q_j,    (G* Δφ)_i = Σ_j W_ij b_i · Δφ_j,
    H_j = Σ_i K_ij b_i b_iᵀ / Q_j,       x⁺_j = x_j + (H_j + δ_j I) Δφ_j + (G u)_j,

so that x⁺ is the linearised moments after the step. The system is

    every row              u + G* Δφ = 0
    a column of equalities x⁺_j = (1, 0, …, 0)
    a column with slack    x⁺_j[0] = 1,  Δφ_j[1:] = −(Aᵀ Δλ_j)[1:],  A x⁺_j + s⁺_j = h_j,

where s⁺ = (μ − s Δλ) / λ linearises λ s = μ. Under a budget τ each inequality has two sides,
with multipliers λ⁰, λ¹ = κ / 2 ± ν and one κ for all columns. The net multiplier ν then takes λ's
place in Δφ, and the last equation becomes

    A x⁺_j + s⁰⁺_j − s¹⁺_j = 0,    Σ_j Q_j (s⁰⁺_j + s¹⁺_j) / 2 = τ.

It is solved by block elimination. `ColumnBlocks` eliminates each column's Δφ and Δλ, and
`BudgetBlock` eliminates Δκ. That leaves the n × n `SchurComplement` in u, which `SchurSolver`
solves by preconditioned conjugate gradients, or directly up to `DIRECT_ROWS` rows. The
preconditioner is a Cholesky factor. Shifting every u_i up and every φ_j[0] down changes nothing,
so the matrix is singular but for the damping, and the factor takes a ridge: `FIRST_RIDGE` machine
epsilons, times `RIDGE_GROWTH` until the factorisation succeeds.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_blas_funcs

from evenhand.core.arrays import FloatArray
from evenhand.transport.numerics import ridge_cholesky, row_blocks
from evenhand.transport.parity.constraints import Constraints

# No multiplier or slack falls below this share of itself in one step of `Barrier.moved`.
LEAST_SHARE_KEPT = 0.02
# Relative increases in the small blocks' diagonals, which keep them definite despite rounding.
COLUMN_RIDGE, BUDGET_RIDGE = 1e-14, 1e-15
# Up to this many rows, an exact factorisation costs less than iterating.
DIRECT_ROWS = 160
FIRST_RIDGE, RIDGE_GROWTH = 16, 30
# The Schur complement is built from this many columns at a time, which bounds the memory.
PANEL_COLUMNS = 512
# A thin product is faster in pieces for which BLAS does not repack the large factor.
PIECE_ENTRIES = 1 << 17

# The barrier parameter μ: a number, or one per column with slack as (columns, 1).
Mu = float | FloatArray


@dataclass(frozen=True)
class Barrier:
    """The inequalities' multipliers λ (in units of ε) and slacks s (in units of Q_j).

    Both are (sides, columns with slack, p). With one side, A x + s = h. A budget splits A x into
    a negative and a positive part, the slacks of two sides, whose mean counts against the budget.
    The two sides' multipliers then sum to the budget's multiplier in every column.
    """

    constraints: Constraints
    multipliers: FloatArray
    slacks: FloatArray

    @classmethod
    def centred(cls, constraints: Constraints, mu: Mu) -> Self:
        """The point with λ s = μ for the product plan, whose moments beyond the mass are zero."""
        shape = (len(constraints.limits), len(constraints.inequalities))
        if constraints.budget is None:
            slacks = np.ones((1, *shape)) * constraints.limits
        else:
            mean = np.sum(constraints.target[:, None] * mu)
            slacks = np.full((2, *shape), constraints.budget) * mu / mean
        return cls(constraints, mu / slacks, slacks)

    @property
    def mass(self) -> FloatArray:
        return self.constraints.target[self.constraints.has_slack]

    def net_multipliers(self) -> FloatArray:
        return _net(self.multipliers)

    def potentials(self) -> FloatArray:
        """The potentials (m, r) that these multipliers imply, with zeros for the equalities."""
        constraints = self.constraints
        potentials = np.zeros((len(constraints.target), len(constraints.centre)))
        potentials[constraints.has_slack] = -self.net_multipliers() @ constraints.inequalities
        return potentials

    def complementarity(self) -> float:
        """The mean of λ s, which is μ on the central path."""
        if not self.multipliers.size:
            return 0.0
        by_column = (self.multipliers * self.slacks).mean(axis=(0, 2))
        return float(self.mass @ by_column / self.mass.sum())

    def residuals(self, moments: FloatArray) -> FloatArray:
        """Each column's error (m,), relative to its own mass, given its moments (m, r)."""
        constraints, has_slack = self.constraints, self.constraints.has_slack
        residuals: FloatArray = np.abs(moments[:, 1:]).max(axis=1, initial=0)
        if self.multipliers.size:
            excess = moments[has_slack] @ constraints.inequalities.T - constraints.limits
            error = np.abs(excess + self.slacks[0] - self.slacks[1:].sum(axis=0))
            residuals[has_slack] = (error / (1 + self.slacks.sum(axis=0))).max(axis=1)
        return np.maximum(residuals, np.abs(moments[:, 0] - 1), out=residuals)

    def budget_residual(self) -> float:
        if self.constraints.budget is None:
            return 0.0
        return float(np.abs(self.mass @ self.slacks.mean(axis=0) - self.constraints.budget).max())

    def scaled(self, factor: float) -> Self:
        return replace(self, multipliers=self.multipliers * factor)

    def moved(self, step: FloatArray, length: float, mu: float) -> tuple[Self, FloatArray]:
        """The state after a step in λ, and what clipping added to the net multipliers.

        Each entry is clipped on its own, so that one column cannot hold back all the others.
        """
        before = self.multipliers
        if not before.size:
            return self, before[0]
        unclipped = before + length * step
        after = np.maximum(unclipped, LEAST_SHARE_KEPT * before)
        if self.constraints.budget is not None:
            total = np.maximum(unclipped.sum(axis=0), LEAST_SHARE_KEPT * before.sum(axis=0))
            after *= total / after.sum(axis=0)
        slack_step = (mu - self.slacks * step) / before - self.slacks
        slacks = np.maximum(self.slacks + length * slack_step, LEAST_SHARE_KEPT * self.slacks)
        return replace(self, multipliers=after, slacks=slacks), _net(after - unclipped)

    def objective_change(self, change: FloatArray, log_change: FloatArray, mu: float) -> float:
        """What a change in λ, and in log λ, adds to the negated dual objective."""
        if not change.size:
            return 0.0
        by_column = (self.constraints.limits * change[0] - mu * log_change.sum(axis=0)).sum(axis=1)
        if self.constraints.budget is not None:
            by_column += self.constraints.budget * change.sum(axis=(0, 2))
        return float(self.mass @ by_column)


def _net(multipliers: FloatArray) -> FloatArray:
    """ν, (columns with slack, p): λ itself, or half the difference of a budget's two sides."""
    net: FloatArray = multipliers[0]
    return net if len(multipliers) == 1 else (net - multipliers[1]) / 2


class Hessian:
    """The blocks H, G and G* for K = diag(row_mass) weights. `weights` may change in place."""

    def __init__(self, row_mass: FloatArray, constraints: Constraints, weights: FloatArray) -> None:
        self.row_mass, self.weights = row_mass, weights
        self.target, self.basis = constraints.target, constraints.basis
        self._weighted_basis = np.ascontiguousarray(self.basis.T * row_mass)
        self._upper = first, second = np.triu_indices(self.basis.shape[1])
        self._pieces = list(row_blocks(len(row_mass), len(self.target), PIECE_ENTRIES))
        self._products = self._weighted_basis[first] * self.basis.T[second]

    def second_moments(self) -> FloatArray:
        """H, (m, r, r). As the basis starts with a constant, row 0 holds K's first moments."""
        first, second = self._upper
        moments = np.empty((len(self.target), self.basis.shape[1], self.basis.shape[1]))
        packed = (self._products @ self.weights / self.target).T
        moments[:, first, second] = moments[:, second, first] = packed
        return moments

    def moment_change(self, row_step: FloatArray) -> FloatArray:
        """G u, (m, r): the change in the first moments from adding u (n,) to the rows' logs."""
        weighted = self._weighted_basis * row_step
        change = np.zeros((len(weighted), len(self.target)))
        for rows in self._pieces:
            change += weighted[:, rows] @ self.weights[rows]
        return (change / self.target).T

    def row_sum_change(self, column_step: FloatArray) -> FloatArray:
        """G* Δφ, (n,): the change in the rows' sums from adding Δφ (m, r) to the potentials."""
        step = np.asfortranarray(column_step)
        means = np.concatenate([self.weights[rows] @ step for rows in self._pieces])
        change: FloatArray = np.einsum("ia,ia->i", means, self.basis)
        return change


class ColumnBlocks:
    """Each column's Δφ and Δν as functions of u and Δκ.

    With L Lᵀ = H + δ I and D = s / λ summed over the sides, take the SVD
    U Σ Vᵀ = D^(−1/2) A L without the mass's column. In the `axes` T = L⁻ᵀ diag(1, V) the damped
    Hessian is the identity and the inequalities decouple, so that for Δκ = 0

        Δφ = T (offset − filter_factors · Tᵀ G u).

    The filter factors are σ² / (1 + σ²), as in Tikhonov regularisation: 1 for an equality, and
    near 0 for an inactive inequality. The SVD keeps this accurate when λ / s spans thirty orders
    of magnitude.
    """

    def __init__(
        self,
        second_moments: FloatArray,
        moments: FloatArray,
        damping: FloatArray,
        barrier: Barrier,
        mu: Mu,
    ) -> None:
        constraints, has_slack = barrier.constraints, barrier.constraints.has_slack
        self.barrier = barrier
        identity = np.eye(moments.shape[1])
        damped = second_moments * (1 + COLUMN_RIDGE * identity) + damping[:, None, None] * identity
        root = np.asarray(np.linalg.cholesky(damped), dtype=np.float64)
        self.axes = _lower_inverse(root).mT
        self.offset = _matvec(self.axes.mT, constraints.centre - moments)
        self.filter_factors = np.ones_like(self.offset)
        if not has_slack.any():
            return

        root = root[has_slack]
        diagonal = barrier.slacks / barrier.multipliers
        self.scaling = diagonal.sum(axis=0) ** -0.5
        """D^(−1/2), which scales the inequalities' equations."""
        self.budget_coefficient = (diagonal[-1] - diagonal[0]) / 2 * self.scaling
        """Of Δκ in the scaled equations."""
        after_mass = moments[has_slack] + root[:, :, 0] * self.offset[has_slack, :1]
        central = mu / barrier.multipliers
        excess = after_mass @ constraints.inequalities.T - constraints.limits
        self.rhs = self.scaling * (excess + central[0] - central[1:].sum(axis=0))
        jacobian = self.scaling[:, :, None] * (constraints.inequalities @ root[:, :, 1:])
        self.left, self.singular, right = _svd(jacobian)
        self.damped_inverse = self.singular / (1 + self.singular**2)
        self.axes[has_slack, :, 1:] = self.axes[has_slack, :, 1:] @ right.mT
        self.offset[has_slack, 1:] = -self.damped_inverse * _matvec(self.left.mT, self.rhs)
        self.filter_factors[has_slack, 1:] = self.damped_inverse * self.singular

    def multiplier_step(self, moment_change: FloatArray, budget_step: FloatArray) -> FloatArray:
        """Δν, (columns with slack, p), given Tᵀ G u and Δκ."""
        rhs = self.rhs + self.budget_coefficient * budget_step
        along = _matvec(self.left.mT, rhs)
        change = moment_change[self.barrier.constraints.has_slack, 1:]
        solved = (along + self.singular * change) / (1 + self.singular**2)
        # Orthogonalised twice, as the part outside U's range can be far below its rounding error.
        across = rhs - _matvec(self.left, along)
        step: FloatArray = across + _matvec(self.left, solved - _matvec(self.left.mT, across))
        step *= self.scaling
        return step


def _matvec(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    product: FloatArray = np.einsum("jab,jb->ja", matrices, vectors)
    return product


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
    """Δκ, (p,), as a function of u. It ties all columns together, so is eliminated after them."""

    def __init__(self, blocks: ColumnBlocks, hessian: Hessian, budget: float, mu: Mu) -> None:
        barrier, mass = blocks.barrier, hessian.target
        coefficients = blocks.budget_coefficient[:, :, None] * blocks.left
        self.sensitivity = (coefficients * blocks.damped_inverse[:, None, :]).mT
        """(m, r − 1, p): how much each column's step along its axes falls per unit of Δκ."""
        root = coefficients * np.sqrt(mass[:, None] * blocks.filter_factors[:, 1:])[:, None, :]
        diagonal = mass @ (1 / (barrier.multipliers / barrier.slacks).sum(axis=0))
        block = np.tensordot(root, root, axes=([0, 2], [0, 2])) + np.diag(diagonal)
        block += np.diag(BUDGET_RIDGE * np.diag(block))
        self.whiten = np.linalg.inv(np.linalg.cholesky(block)).T
        net = blocks.multiplier_step(np.zeros_like(blocks.offset), np.zeros_like(diagonal))
        central = (mu / barrier.multipliers).mean(axis=0)
        mean_slack = central + blocks.budget_coefficient / blocks.scaling * net
        self.residual = (mass @ mean_slack - budget) @ self.whiten
        """The whitened excess over the budget after a step with u = 0 and Δκ = 0."""
        by_moment = blocks.axes[:, :, 1:] @ self.sensitivity @ self.whiten
        self.border = np.zeros((len(hessian.row_mass), len(diagonal)))
        """(n, p): how much the rows' sums fall per unit of whitened Δκ."""
        for k, density in enumerate(hessian.basis.T):
            self.border += density[:, None] * (hessian.weights @ by_moment[:, k])

    def step(self, weighted_row_step: FloatArray) -> FloatArray:
        step: FloatArray = self.whiten @ (self.residual + weighted_row_step @ self.border)
        return step


class SchurComplement:
    """S u = u − G* R Rᵀ G u − B Bᵀ (p u): symmetric and positive under the row masses p.

    `roots` (m, r, r) holds each column's R = T √filter_factors, and `border` is the budget's B.
    """

    def __init__(self, hessian: Hessian, roots: FloatArray, border: FloatArray) -> None:
        self.hessian, self.roots, self.border = hessian, roots, border
        self._inverses = roots @ roots.mT

    def apply(self, vector: FloatArray) -> FloatArray:
        column_step = _matvec(self._inverses, self.hessian.moment_change(vector))
        through_budget = self.border @ ((self.hessian.row_mass * vector) @ self.border)
        return vector - self.hessian.row_sum_change(column_step) - through_budget

    def matrix(self, dtype: type[np.floating[Any]]) -> NDArray[Any]:
        """The upper triangle of √p S / √p, built a panel of columns at a time."""
        hessian = self.hessian
        n, m = hessian.weights.shape
        root_mass = np.sqrt(hessian.row_mass)[:, None]
        left = hessian.basis * root_mass
        right = self.roots / np.sqrt(hessian.target)[:, None, None]
        matrix = np.eye(n, dtype=dtype, order="F")
        syrk = get_blas_funcs("syrk", (matrix,))
        # Adding and removing this rounds tiny entries to zero, so no product is denormal.
        flush = dtype(np.finfo(dtype).eps ** 1.25)
        for first in range(0, m, PANEL_COLUMNS):
            columns = slice(first, first + PANEL_COLUMNS)
            for axis in range(right.shape[2]):
                across = np.ascontiguousarray(right[columns, :, axis].T)
                panel = np.empty((n, across.shape[1]), dtype=dtype)
                for rows in row_blocks(*panel.shape):
                    block = np.dot(left[rows], across)
                    block *= hessian.weights[rows, columns]
                    panel[rows] = block
                    panel[rows] += flush
                    panel[rows] -= flush
                matrix = syrk(-1.0, panel.T, 1.0, matrix, trans=1, overwrite_c=True)
        if self.border.size:
            matrix = syrk(-1.0, self.border * root_mass, 1.0, matrix, overwrite_c=True)
        return matrix


class SchurSolver:
    """Conjugate gradients, with a Cholesky preconditioner that is renewed when it stops helping.

    There is no factor while ε is large, then one in single precision, and one in double
    precision if even a fresh factor does not make the iteration converge.
    """

    def __init__(self, rows: int) -> None:
        self._exact = rows <= DIRECT_ROWS
        self._factor: NDArray[Any] | None = None
        # About as many iterations as a factorisation costs.
        self._iteration_limit = 8 + rows // 100

    def solve(self, schur: SchurComplement, rhs: FloatArray, tolerance: float) -> FloatArray:
        goal, limit = tolerance * np.abs(rhs).max(), self._iteration_limit
        solution = np.zeros_like(rhs)
        if len(rhs) > DIRECT_ROWS and self._conjugate_gradients(schur, rhs, solution, goal, limit):
            return solution
        if not self._exact:
            self._factorise(schur, np.float32)
            if self._conjugate_gradients(schur, rhs, solution, goal, 2 * limit):
                return solution
            self._exact = True
        self._factorise(schur, np.float64)
        return self._precondition(schur, rhs)

    def _factorise(self, schur: SchurComplement, dtype: type[np.floating[Any]]) -> None:
        self._factor = None  # Free the old factor before building the new one.
        ridge = FIRST_RIDGE * float(np.finfo(dtype).eps)
        self._factor = ridge_cholesky(lambda: schur.matrix(dtype), ridge, RIDGE_GROWTH)

    def _precondition(self, schur: SchurComplement, residual: FloatArray) -> FloatArray:
        if self._factor is None:
            return residual.copy()
        root = np.sqrt(schur.hessian.row_mass)
        scale = np.abs(residual).max() or 1.0
        trsv = get_blas_funcs("trsv", (self._factor,))
        vector = (root * residual / scale).astype(self._factor.dtype)
        solved: FloatArray = trsv(self._factor, trsv(self._factor, vector, trans=1)) / root * scale
        return solved

    def _conjugate_gradients(
        self, schur: SchurComplement, rhs: FloatArray, solution: FloatArray, goal: float, limit: int
    ) -> bool:
        """Improve `solution` in place until every row, however light, is within `goal`.

        SciPy's `cg` stops on the 2-norm of the symmetrised residual, which hides the light rows.
        """
        mass = schur.hessian.row_mass
        residual = rhs - schur.apply(solution) if solution.any() else rhs.copy()
        search, previous = np.zeros_like(rhs), 1.0
        for _ in range(limit):
            if np.abs(residual).max() <= goal:
                return True
            preconditioned = self._precondition(schur, residual)
            size = (mass * residual) @ preconditioned
            search = preconditioned + size / previous * search
            image = schur.apply(search)
            curvature = (mass * search) @ image
            if not (curvature > 0 and size > 0):
                return False
            solution += size / curvature * search
            residual -= size / curvature * image
            previous = float(size)
        return bool(np.abs(residual).max() <= goal)


@dataclass(frozen=True)
class Direction:
    potentials: FloatArray
    """Δφ, (m, r)."""
    multipliers: FloatArray
    """Δλ, shaped as the barrier's."""


def newton_direction(
    hessian: Hessian, blocks: ColumnBlocks, mu: Mu, solver: SchurSolver, tolerance: float
) -> Direction:
    """Solve the Newton system, leaving a relative residual of about `tolerance` in the rows."""
    barrier = blocks.barrier
    bound = barrier.constraints.budget
    budget = None if bound is None else BudgetBlock(blocks, hessian, bound, mu)
    border = budget.border if budget else np.empty((len(hessian.row_mass), 0))
    roots = blocks.axes * np.sqrt(blocks.filter_factors)[:, None, :]
    schur = SchurComplement(hessian, roots, border)
    rhs = -hessian.row_sum_change(_matvec(blocks.axes, blocks.offset))
    if budget:
        rhs += border @ budget.residual
    row_step = solver.solve(schur, rhs, tolerance)

    moment_change = _matvec(blocks.axes.mT, hessian.moment_change(row_step))
    step = blocks.offset - blocks.filter_factors * moment_change
    multipliers = np.zeros_like(barrier.multipliers)
    if budget:
        budget_step = budget.step(hessian.row_mass * row_step)
        step[:, 1:] -= budget.sensitivity @ budget_step
        net = blocks.multiplier_step(moment_change, budget_step)
        multipliers[:] = budget_step / 2 + net, budget_step / 2 - net
    elif multipliers.size:
        multipliers[0] = blocks.multiplier_step(moment_change, np.zeros(multipliers.shape[2]))
    return Direction(_matvec(blocks.axes, step), multipliers)
