"""The interior point's linear constraints, and its normal equations."""

import numpy as np
from scipy.linalg import cho_solve, lapack

from evenhand.transport.coupling.scaled import Duals, Scaled
from evenhand.transport.problem import FloatArray

# A bound on v with less room than this, relative to the column's mass, is held as an equality.
NO_ROOM = 1e-12
RIDGE = 1e-15
# Keeps a price from growing without end to mend an error too small to matter, which would drown
# the lower bound in rounding.
DAMPING = 1e-16


class Network:
    """A x = b with 0 ≤ x ≤ upper, for a flat x: the allowed entries, then each bound's slack.

    In partial transport an extra column takes what the rows keep, and an extra row fills what
    the columns lack. Their entries have no cost and no entropy. A's rows are the n row sums, the
    m column sums, and the m values of slack − γᵀv, which equal theta.
    """

    def __init__(self, scaled: Scaled) -> None:
        self.real = n, m = scaled.cost.shape
        extra = (0, int(scaled.spare_target > 0)), (0, int(scaled.spare_source > 0))
        self.source = np.pad(scaled.source, extra[0], constant_values=scaled.spare_target)
        self.target = np.pad(scaled.target, extra[1], constant_values=scaled.spare_source)
        self.v, theta = np.pad(scaled.v, extra[0]), np.pad(scaled.theta, extra[1])
        self.bounded = np.pad(np.full(m, float(scaled.has_parity)), extra[1])
        """1 for each column with a bound on v."""
        capacity = np.pad(scaled.capacity, extra, constant_values=np.inf)
        capacity[n:, m:] = 0
        self.allowed, self.roomy = capacity > 0, theta > NO_ROOM * self.target
        self.entries = int(self.allowed.sum())
        slacks = np.zeros(self.roomy.sum())
        self.upper = np.concatenate([capacity[self.allowed], 2 * theta[self.roomy]])
        self.cost = np.concatenate([np.pad(scaled.cost, extra)[self.allowed], slacks])
        self.entropic = np.concatenate([np.pad(np.ones((n, m)), extra)[self.allowed], slacks])
        self.goal = np.concatenate([self.source, self.target, theta * self.roomy])

    def grid(self, x: FloatArray) -> FloatArray:
        grid = np.zeros(self.allowed.shape)
        grid[self.allowed] = x[: self.entries]
        return grid

    def slacks(self, x: FloatArray) -> FloatArray:
        slacks = np.zeros_like(self.target)
        slacks[self.roomy] = x[self.entries :]
        return slacks

    def split(self, y: FloatArray) -> list[FloatArray]:
        return np.split(y, [len(self.source), len(self.source) + len(self.target)])

    def times(self, x: FloatArray) -> FloatArray:
        grid = self.grid(x)
        parity = self.slacks(x) - self.v @ grid * self.bounded
        return np.concatenate([grid.sum(axis=1), grid.sum(axis=0), parity])

    def transposed(self, y: FloatArray) -> FloatArray:
        rows, columns, parity = self.split(y)
        grid = Duals(rows, columns, parity * self.bounded).exponents(self.v)
        return np.concatenate([grid[self.allowed], parity[self.roomy]])

    def duals(self, y: FloatArray) -> Duals:
        (n, m), (rows, columns, parity) = self.real, self.split(y)
        return Duals(rows[:n], columns[:m], parity[:m])


class NormalEquations:
    """Solves A D Aᵀ y = r, for a positive diagonal D.

    Centring v within each column makes the columns' block diagonal, as the rows' is. The larger
    block is eliminated, and the smaller factorised.
    """

    def __init__(self, network: Network, diagonal: FloatArray) -> None:
        self._network = network
        grid = network.grid(diagonal)
        by_row, by_column, cross = grid.sum(axis=1), grid.sum(axis=0), grid
        self._mean = network.v @ grid / by_column * network.bounded
        if network.bounded.any():
            centred = (self._mean - network.v[:, None]) * network.bounded
            spread = (grid * centred**2).sum(axis=0) + network.slacks(diagonal)
            cross = np.hstack([grid, grid * centred])
            by_column = np.concatenate([by_column, spread + RIDGE * by_column])
        self._row_scale, self._column_scale = (
            (by_row + DAMPING) ** -0.5,
            (by_column + DAMPING) ** -0.5,
        )
        cross = cross * self._row_scale[:, None] * self._column_scale
        # Denormal products are slow.
        cross[np.abs(cross) < 1e-100] = 0
        self._tall = cross.shape[0] > cross.shape[1]
        self._cross = cross.T if self._tall else cross
        self._factor = _cholesky(np.eye(len(self._cross)) - self._cross @ self._cross.T)

    def solve(self, rhs: FloatArray) -> FloatArray:
        rows, columns, parity = self._network.split(rhs)
        m, used = len(columns), len(self._column_scale)
        rows = rows * self._row_scale
        columns = np.concatenate([columns, parity + self._mean * columns])[:used]
        columns *= self._column_scale
        small, large = (columns, rows) if self._tall else (rows, columns)
        small = cho_solve((self._factor, False), small - self._cross @ large, check_finite=False)
        large = large - small @ self._cross
        rows, columns = (large, small) if self._tall else (small, large)
        columns, parity = np.split(np.pad(columns * self._column_scale, (0, 2 * m - used)), 2)
        return np.concatenate([rows * self._row_scale, columns + self._mean * parity, parity])


def _cholesky(matrix: FloatArray) -> FloatArray:
    """The constraints are dependent, so the matrix needs a ridge: the least that works."""
    ridge = RIDGE
    while ridge < 1:
        factor, failed = lapack.dpotrf(matrix + ridge * np.eye(len(matrix)))
        if not failed:
            return np.asarray(factor, dtype=np.float64)
        ridge *= 10
    raise np.linalg.LinAlgError("The normal equations are not positive definite.")
