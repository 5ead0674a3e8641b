"""The n × n system left for the rows once the columns are eliminated, and how it is solved."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_blas_funcs, lapack

from evenhand.transport.kernel import Kernel, row_blocks
from evenhand.transport.problem import FloatArray

# Up to this many rows, an exact factorisation costs less than iterating.
DIRECT_ROWS = 160
PANEL_COLUMNS = 512


class RowSystem:
    """S v = v − push(L Lᵀ pull(v)) − border borderᵀ (P v): symmetric and positive under P.

    `roots` (m, r, r) holds each column's L, and `border` is (n, p).
    """

    def __init__(self, kernel: Kernel, roots: FloatArray, border: FloatArray) -> None:
        self.kernel, self.roots, self.border = kernel, roots, border
        self._inverses = roots @ roots.mT

    def apply(self, vector: FloatArray) -> FloatArray:
        column_step = np.einsum("jab,jb->ja", self._inverses, self.kernel.pull(vector))
        through_budget = self.border @ ((self.kernel.source * vector) @ self.border)
        return vector - self.kernel.push(column_step) - through_budget

    def matrix(self, dtype: type[np.floating[Any]]) -> NDArray[Any]:
        """The upper triangle of √P S / √P, built a panel of columns at a time."""
        kernel = self.kernel
        n, m = kernel.weights.shape
        root_source = np.sqrt(kernel.source)[:, None]
        left = kernel.basis * root_source
        right = self.roots / np.sqrt(kernel.target)[:, None, None]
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
                    block *= kernel.weights[rows, columns]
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
            potrf = lapack.spotrf if dtype is np.float32 else lapack.dpotrf
            self._factor, failed = potrf(matrix, overwrite_a=True, clean=False)
            if not failed:
                return
            ridge *= 30
        raise np.linalg.LinAlgError("The rows' system is not positive definite.")

    def _precondition(self, system: RowSystem, residual: FloatArray) -> FloatArray:
        if self._factor is None:
            return residual.copy()
        root = np.sqrt(system.kernel.source)
        scale = np.abs(residual).max() or 1.0
        trsv = get_blas_funcs("trsv", (self._factor,))
        vector = (root * residual / scale).astype(self._factor.dtype)
        solved: FloatArray = trsv(self._factor, trsv(self._factor, vector, trans=1)) / root * scale
        return solved

    def _iterate(
        self, system: RowSystem, rhs: FloatArray, solution: FloatArray, goal: float, limit: int
    ) -> bool:
        """Improve `solution` in place until every row, however light, is within `goal`."""
        mass = system.kernel.source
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
            previous = float(size)
        return bool(np.abs(residual).max() <= goal)
