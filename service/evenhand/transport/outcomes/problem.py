"""The linear programme behind a policy.

Record i passes the first k of K cut-offs with chance π_ik, and d_ij = Σ_{k≥j} π_ik says whether it
passes cut-off j. With weights w, margins m (the score less the cut-off) and densities u:

    maximise   Σ_i w_i Σ_j m_ij d_ij
    subject to A vec(R) ≥ b,   where R_js = Σ_i w_i d_ij u_is.

If u_is is the chance that record i is in group s, over the group's share, then R_js is the share of
group s that passes cut-off j. For multipliers λ ≥ 0 and θ = Aᵀλ, the best outcome for a record is
the k with the largest gain Σ_{j≤k} (m_ij + θ_j · u_i). So θ extends to any new record.
"""

from dataclasses import dataclass

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class OutcomeProblem:
    margins: FloatArray
    """m, (K, n), of about unit size."""
    densities: FloatArray
    """u, (S, n)."""
    weights: FloatArray
    """w, (n,): they add up to 1."""
    floors: IntArray | None = None
    """(n,): the worst outcome that each record may get."""

    def gains(self, theta: FloatArray) -> FloatArray:
        """(K + 1, n), for θ (K, S). A forbidden outcome gains minus infinity."""
        gains = np.zeros((len(theta) + 1, len(self.weights)))
        np.matmul(theta, self.densities, out=gains[1:])
        gains[1:] += self.margins
        for outcome in range(2, len(gains)):
            gains[outcome] += gains[outcome - 1]
        if self.floors is not None:
            gains[np.arange(len(gains))[:, None] < self.floors] = -np.inf
        return gains

    def passing(self, theta: FloatArray) -> FloatArray:
        """d, (K, n), of the best outcomes. A tie goes to the better one."""
        gains = self.gains(theta)
        passing = gains[1:] == gains.max(axis=0)
        for cut_off in reversed(range(len(passing) - 1)):
            passing[cut_off] |= passing[cut_off + 1]
        return np.asarray(passing, np.float64)

    def smooth_passing(self, theta: FloatArray, epsilon: float) -> tuple[FloatArray, float]:
        """d under the softmax of gains / ε, and the mean of ε logsumexp(gains / ε)."""
        chances = self.gains(theta)
        peak = chances.max(axis=0)
        chances -= peak
        chances *= 1 / epsilon
        np.exp(np.maximum(chances, -60, out=chances), out=chances)
        for outcome in reversed(range(len(chances) - 1)):
            chances[outcome] += chances[outcome + 1]
        value = self.weights @ (peak + epsilon * np.log(chances[0]))
        return chances[1:] / chances[0], float(value)

    def rates(self, passing: FloatArray) -> FloatArray:
        """R, (K, S)."""
        return (passing * self.weights) @ self.densities.T


@dataclass(frozen=True)
class RateConstraints:
    """A vec(R) ≥ b."""

    matrix: FloatArray
    """A, (constraints, K S)."""
    bounds: FloatArray

    def slacks(self, rates: FloatArray) -> FloatArray:
        return self.matrix @ rates.ravel() - self.bounds
