"""A dense matrix with rows that sum to 1, seen through the constraints' basis."""

from collections.abc import Iterator

import numpy as np

from evenhand.transport.problem import FloatArray

CACHED_ENTRIES = 1 << 15
PIECE_ENTRIES = 1 << 17


def row_blocks(n: int, m: int, entries: int = CACHED_ENTRIES) -> Iterator[slice]:
    """Slices of rows small enough that a chain of operations on one stays in the cache."""
    height = max(1, entries // m)
    return (slice(top, top + height) for top in range(0, n, height))


class Kernel:
    """K = diag(source) weights, (n, m): the curvature of a Newton step, entry by entry."""

    def __init__(
        self, source: FloatArray, target: FloatArray, basis: FloatArray, weights: FloatArray
    ) -> None:
        self.source, self.target, self.basis, self.weights = source, target, basis, weights
        self._weighted_basis = np.ascontiguousarray(basis.T * source)
        self._upper = first, second = np.triu_indices(basis.shape[1])
        # A thin product is faster in pieces for which BLAS does not repack the large factor.
        self._pieces = list(row_blocks(len(source), len(target), PIECE_ENTRIES))
        self._products = self._weighted_basis[first] * basis.T[second]

    def moments(self) -> FloatArray:
        """Σ_i K_ij basis_i basis_iᵀ / Q_j, (m, r, r). Row 0 holds the first moments."""
        first, second = self._upper
        moments = np.empty((len(self.target), self.basis.shape[1], self.basis.shape[1]))
        packed = (self._products @ self.weights / self.target).T
        moments[:, first, second] = moments[:, second, first] = packed
        return moments

    def pull(self, row_step: FloatArray) -> FloatArray:
        """The change in the first moments (m, r) from adding `row_step` (n,) to the rows' logs."""
        weighted = self._weighted_basis * row_step
        change = np.zeros((len(weighted), len(self.target)))
        for rows in self._pieces:
            change += weighted[:, rows] @ self.weights[rows]
        return (change / self.target).T

    def push(self, column_step: FloatArray) -> FloatArray:
        """The change in the rows' sums (n,) from adding `column_step` (m, r) to the potentials."""
        step = np.asfortranarray(column_step)
        means = np.concatenate([self.weights[rows] @ step for rows in self._pieces])
        change: FloatArray = np.einsum("ia,ia->i", means, self.basis)
        return change
