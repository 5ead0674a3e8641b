"""Array types, and a sparse matrix that needs only NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
IndexArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]

_DENSE_BLOCK_ENTRIES = 1 << 18

_MOST_EDGES_COMPARED = 32
_FEWEST_NUMBERS_COMPARED = 2000


@dataclass(frozen=True)
class SparseRows:
    """Compressed sparse rows with sorted columns, laid out as in SciPy's `csr_array`."""

    data: FloatArray
    indices: NDArray[np.int32]
    indptr: NDArray[Any]
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: Any) -> "SparseRows":
        """A view of a `csr_array`."""
        return cls(matrix.data, matrix.indices, matrix.indptr, matrix.shape)

    def premultiplied(self, left: FloatArray) -> FloatArray:
        """left @ self, for `left` (k, rows). Dense blocks let BLAS do the work."""
        rows, columns = self.shape
        product = np.zeros((len(left), columns))
        height = max(1, _DENSE_BLOCK_ENTRIES // columns)
        for top in range(0, rows, height):
            starts = self.indptr[top : top + height + 1]
            entries = slice(starts[0], starts[-1])
            block = np.zeros((len(starts) - 1) * columns)
            offsets = np.repeat(np.arange(0, len(block), columns), np.diff(starts))
            block[offsets + self.indices[entries]] = self.data[entries]
            product += left[:, top : top + height] @ block.reshape(-1, columns)
        return product

    def row(self, row: int) -> tuple[NDArray[np.int32], FloatArray]:
        """The columns and the values of one row."""
        entries = slice(self.indptr[row], self.indptr[row + 1])
        return self.indices[entries], self.data[entries]

    def entries(self) -> dict[str, Any]:
        """The coordinate form that replies and exports use, still as arrays."""
        rows = np.repeat(np.arange(self.shape[0], dtype=np.int32), np.diff(self.indptr))
        return {"rows": rows, "cols": self.indices, "values": self.data}


def edges_reached(edges: Sequence[float], numbers: FloatArray) -> IntArray:
    """How many of the rising edges each number is at or above. That of NaN is not defined."""
    if len(edges) > _MOST_EDGES_COMPARED or len(numbers) < _FEWEST_NUMBERS_COMPARED:
        return np.searchsorted(edges, numbers, side="right")
    # A bisection's branches cannot be predicted, so a few passes over all rows are faster.
    reached = np.zeros(len(numbers), np.int8)
    for edge in edges:
        reached += (numbers >= edge).view(np.int8)
    return reached.astype(np.int64)
