"""The dense plan, kept in the log domain, and every pass over it."""

import numpy as np
from scipy.linalg.blas import dgemm

from evenhand.transport.constraints import Constraints
from evenhand.transport.kernel import Kernel, row_blocks
from evenhand.transport.problem import FloatArray, Problem

# Weights stop at exp(FLOOR): far below any that matters, and far above slow denormal numbers.
FLOOR = -200.0
# Logs that move by less than this can neither overflow nor come near the floor.
SAFE_SHIFT = 60.0


class Plan(Kernel):
    """W_ij ∝ Q_j exp(basis_i · potentials_j − C_ij / ε), (n, m), with rows that sum to 1.

    Steps are added to log W, which is never rebuilt from the potentials. Rounding at the size
    of C / ε thus acts as a tiny fixed change of the cost, not as noise in the constraints.
    """

    def __init__(
        self, problem: Problem, constraints: Constraints, epsilon: float, potentials: FloatArray
    ) -> None:
        shape = (len(problem.source), len(constraints.target))
        super().__init__(problem.source, constraints.target, constraints.basis, np.empty(shape))
        self.epsilon, self.potentials = epsilon, potentials
        self._logs = np.empty(shape)
        self._blocks = list(row_blocks(*shape))
        for rows in self._blocks:
            self._logs[rows] = problem.cost[rows][:, constraints.used] / -epsilon
            self._logs[rows] += np.log(self.target) + self.basis[rows] @ potentials.T
        self._renormalise()

    def try_step(self, step: FloatArray) -> FloatArray:
        """Set the weights to those after `step`, and give the rise (n,) in each log-sum-exp."""
        rise = np.empty_like(self.source)
        across = np.ascontiguousarray(step.T)
        bounded = (np.abs(self.basis) @ np.abs(step).max(axis=0)) < SAFE_SHIFT
        for rows in self._blocks:
            block = np.dot(self.basis[rows], across, out=self.weights[rows])
            block += self._logs[rows]
            rise[rows] = _softmax(block, bounded=bool(bounded[rows].all()))
        return rise

    def accept(self, step: FloatArray, rise: FloatArray) -> None:
        """Keep the step that was tried last."""
        self.potentials = self.potentials + step
        ones = np.ones((len(step), 1))
        self._add_to_logs(np.column_stack([self.basis, -rise]), np.hstack([step, ones]))

    def balance(self, sweeps: int) -> None:
        """Sinkhorn sweeps. They mend a column's mass at once however far off, unlike Newton."""
        by_row = np.ones_like(self.source)
        for _ in range(sweeps):
            by_column = self.target / ((self.source * by_row) @ self.weights)
            by_row = 1 / (self.weights @ by_column)
        shift, lift = np.log(by_column), np.log(by_row)
        self.potentials[:, 0] += shift
        self._shift_logs(lift, shift)
        if np.abs(shift).max() < SAFE_SHIFT / 4:
            self.weights *= by_column
            self.weights *= by_row[:, None]
            return
        # So large a shift could bring back a weight that had stopped at the floor.
        for rows in self._blocks:
            np.exp(np.maximum(self._logs[rows], FLOOR), out=self.weights[rows])

    def cool(self, epsilon: float) -> None:
        """Lower ε, keeping the potentials fixed in units of cost."""
        factor = self.epsilon / epsilon
        self.epsilon = epsilon
        self.potentials = self.potentials * factor
        self._shift_logs(np.zeros_like(self.source), (1 - factor) * np.log(self.target), factor)
        self._renormalise()

    def _renormalise(self) -> None:
        totals = np.empty_like(self.source)
        for rows in self._blocks:
            self.weights[rows] = self._logs[rows]
            totals[rows] = _softmax(self.weights[rows])
        self._logs -= totals[:, None]

    def _shift_logs(self, by_row: FloatArray, by_column: FloatArray, kept: float = 1) -> None:
        left = np.column_stack([by_row, np.ones_like(by_row)])
        self._add_to_logs(left, np.column_stack([np.ones_like(by_column), by_column]), kept)

    def _add_to_logs(self, left: FloatArray, right: FloatArray, kept: float = 1) -> None:
        """logs = kept · logs + left rightᵀ, in place and in one pass."""
        right = np.asfortranarray(right)
        for rows in self._blocks:
            dgemm(1.0, right, left[rows].T, kept, self._logs[rows].T, overwrite_c=True)


def _softmax(block: FloatArray, *, bounded: bool = False) -> FloatArray:
    """Turn each row of logits into weights, in place, and give its log-sum-exp.

    `bounded` says that each row's largest logit is near enough to 0 not to need subtracting.
    """
    peak: FloatArray | float = 0.0
    if not bounded:
        peak = block.max(axis=1)
        block -= np.asarray(peak)[:, None]
    np.exp(block.clip(FLOOR, None, out=block), out=block)
    total = block @ np.ones(block.shape[1])
    block *= (1 / total)[:, None]
    log_total: FloatArray = peak + np.log(total)
    return log_total
