"""The n × n system left for the rows once the columns are eliminated, and how it is solved."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from evenhand.transport.plan import Plan, row_blocks
from evenhand.transport.problem import FloatArray

# Up to this many rows, an exact factorisation costs less than iterating.
DIRECT_ROWS = 160
PANEL_COLUMNS = 512


class RowSystem:
    """S v = v − push(L Lᵀ pull(v)) − border borderᵀ (P v): symmetric and positive under P.

    `roots` (m, r, r) holds each column's L, and `border` is (n, p).
    """

    def __init__(self, plan: Plan, roots: FloatArray, border: FloatArray) -> None:
        self.plan, self.roots, self.border = plan, roots, border
        self._inverses = roots @ roots.mT
        self._weighted_basis = np.ascontiguousarray(plan.basis.T * plan.source)

    def pull(self, row_step: FloatArray) -> FloatArray:
        """The change in the moments (m, r) from adding `row_step` (n,) to the rows' logs."""
        change: FloatArray = (self._weighted_basis * row_step) @ self.plan.weights
        return (change / self.plan.target).T

    def push(self, column_step: FloatArray) -> FloatArray:
        """The change in the rows' sums (n,) from adding `column_step` (m, r) to the potentials."""
        change: FloatArray = np.einsum("ia,ia->i", self.plan.weights @ column_step, self.plan.basis)
        return change

    def apply(self, vector: FloatArray) -> FloatArray:
        through_columns = self.push(np.einsum("jab,jb->ja", self._inverses, self.pull(vector)))
        through_budget = self.border @ ((self.plan.source * vector) @ self.border)
        return vector - through_columns - through_budget

    def matrix(self, dtype: type[np.floating[Any]]) -> NDArray[Any]:
        """The upper triangle of √P S / √P, built a panel of columns at a time."""
        plan = self.plan
        n, m = plan.weights.shape
        root_source = np.sqrt(plan.source)[:, None]
        left = plan.basis * root_source
        right = self.roots / np.sqrt(plan.target)[:, None, None]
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
                    block *= plan.weights[rows, columns]
                    panel[rows] = block
                    panel[rows] += flush
                    panel[rows] -= flush
                matrix = syrk(-1.0, panel.T, 1.0, matrix, trans=1, overwrite_c=True)
        if self.border.size:
            matrix = syrk(-1.0, self.border * root_source, 1.0, matrix, overwrite_c=True)
        return matrix


class RowSolver:
    """Conjugate gradients, with a Cholesky factor that is renewed only when it stops helping.

    There is no factor while ε is large, then one in single precision, and one in double
    precision if even a fresh factor does not make the iteration converge.
    """

    def __init__(self, rows: int) -> None:
        self._exact = rows <= DIRECT_ROWS
        self._factor: NDArray[Any] | None = None
        # About as many iterations as a factorisation costs.
        self._patience = 8 + rows // 100

    def solve(self, system: RowSystem, rhs: FloatArray, accuracy: float) -> FloatArray:
        goal = accuracy * np.abs(rhs).max()
        solution = np.zeros_like(rhs)
        if len(rhs) > DIRECT_ROWS and self._iterate(system, rhs, solution, goal, self._patience):
            return solution
        if not self._exact:
            self._factorise(system, np.float32)
            if self._iterate(system, rhs, solution, goal, 2 * self._patience):
                return solution
            self._exact = True
        self._factorise(system, np.float64)
        return self._precondition(system, rhs)

    def _factorise(self, system: RowSystem, dtype: type[np.floating[Any]]) -> None:
        ridge = 16 * float(np.finfo(dtype).eps)
        while ridge < 1:
            self._factor = matrix = None  # Free the old factor before building the new one.
            matrix = system.matrix(dtype)
            matrix[np.diag_indices_from(matrix)] += ridge
            potrf = get_lapack_funcs("potrf", (matrix,))
            self._factor, failed = potrf(matrix, overwrite_a=True, clean=False)
            if not failed:
                return
            ridge *= 30
        raise np.linalg.LinAlgError("The rows' system is not positive definite.")

    def _precondition(self, system: RowSystem, residual: FloatArray) -> FloatArray:
        if self._factor is None:
            return residual.copy()
        root = np.sqrt(system.plan.source)
        scale = np.abs(residual).max() or 1.0
        trsv = get_blas_funcs("trsv", (self._factor,))
        vector = (root * residual / scale).astype(self._factor.dtype)
        solved: FloatArray = trsv(self._factor, trsv(self._factor, vector, trans=1)) / root * scale
        return solved

    def _iterate(
        self, system: RowSystem, rhs: FloatArray, solution: FloatArray, goal: float, limit: int
    ) -> bool:
        """Improve `solution` in place until every row, however light, is within `goal`."""
        mass = system.plan.source
        residual = rhs - system.apply(solution) if solution.any() else rhs.copy()
        search, previous = np.zeros_like(rhs), 1.0
        for _ in range(limit):
            if np.abs(residual).max() <= goal:
                return True
            guess = self._precondition(system, residual)
            size = (mass * residual) @ guess
            search = guess + size / previous * search
            image = system.apply(search)
            curvature = (mass * search) @ image
            if not (curvature > 0 and size > 0):
                return False
            solution += size / curvature * search
            residual -= size / curvature * image
            previous = size
        return bool(np.abs(residual).max() <= goal)
