"""The dense plan, kept in the log domain, and every pass over it."""

import numpy as np

from evenhand.transport.constraints import Constraints
from evenhand.transport.kernel import Kernel, row_blocks
from evenhand.transport.problem import FloatArray, Problem

# Weights stop at exp(FLOOR): far below any that matters, and far above slow denormal numbers.
FLOOR = -200.0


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
        for rows in self._blocks:
            block = np.dot(self.basis[rows], across, out=self.weights[rows])
            block += self._logs[rows]
            rise[rows] = _softmax(block)
        return rise

    def accept(self, step: FloatArray, rise: FloatArray) -> None:
        """Keep the step that was tried last."""
        self.potentials = self.potentials + step
        across = np.ascontiguousarray(step.T)
        for rows in self._blocks:
            self._logs[rows] += np.dot(self.basis[rows], across)
            self._logs[rows] -= rise[rows, None]

    def balance(self, sweeps: int) -> None:
        """Sinkhorn sweeps. They mend a column's mass at once however far off, unlike Newton."""
        by_row = np.ones_like(self.source)
        for _ in range(sweeps):
            by_column = self.target / ((self.source * by_row) @ self.weights)
            by_row = 1 / (self.weights @ by_column)
        shift = np.log(by_column)
        self.potentials[:, 0] += shift
        log_by_row = np.log(by_row)[:, None]
        for rows in self._blocks:
            self._logs[rows] += shift + log_by_row[rows]
            np.exp(np.maximum(self._logs[rows], FLOOR), out=self.weights[rows])

    def cool(self, epsilon: float) -> None:
        """Lower ε, keeping the potentials fixed in units of cost."""
        factor = self.epsilon / epsilon
        self.epsilon = epsilon
        self.potentials = self.potentials * factor
        self._logs *= factor
        self._logs -= (factor - 1) * np.log(self.target)
        self._renormalise()

    def _renormalise(self) -> None:
        for rows in self._blocks:
            self.weights[rows] = self._logs[rows]
            self._logs[rows] -= _softmax(self.weights[rows])[:, None]


def _softmax(block: FloatArray) -> FloatArray:
    """Turn each row of logits into weights, in place, and give its log-sum-exp."""
    peak = block.max(axis=1)
    block -= peak[:, None]
    np.exp(np.maximum(block, FLOOR, out=block), out=block)
    total = block.sum(axis=1)
    block *= (1 / total)[:, None]
    log_total: FloatArray = peak + np.log(total)
    return log_total
