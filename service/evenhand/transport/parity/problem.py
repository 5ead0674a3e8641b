"""What is asked of the solver, and what it gives back."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from evenhand.core.arrays import FloatArray

Method = Literal["newton", "dykstra"]


@dataclass(frozen=True)
class Parity:
    """A promise about x_s = Wᵀ P_s, where group s lands, for every pair s, t of one family.

    total: x_s = x_t.  theta: |x_s − x_t| ≤ value, a number or one per target cell.
    min_ratio: x_t ≥ value · x_s.  max_tv: ½ ‖x_s − x_t‖₁ ≤ value.
    """

    kind: Literal["none", "total", "theta", "min_ratio", "max_tv"]
    value: float | FloatArray | None = None


@dataclass(frozen=True)
class Problem:
    """Minimise <C, γ> + ε Σ γ (log γ − 1) over γ (n, m) with marginals P and Q, under `parity`."""

    source: FloatArray
    """P, (n,): positive, sums to 1."""
    target: FloatArray
    """Q, (m,): sums to 1. A cell with no mass gets no weight."""
    cost: FloatArray
    """C, (n, m). Never modified."""
    epsilon: float
    families: tuple[FloatArray, ...]
    """Each (groups, n), a distribution per row. The source need not be a mixture of them."""
    parity: Parity

    def heaviest(self) -> FloatArray:
        """The most mass (n,) that the source or any group has in each source cell."""
        heaviest: FloatArray = np.vstack([self.source, *self.families]).max(axis=0)
        return heaviest

    def scale(self) -> float:
        """The objective's order of magnitude: ε plus the largest cost."""
        return self.epsilon + max(float(self.cost.max()), -float(self.cost.min()))


@dataclass(frozen=True)
class Progress:
    iteration: int
    residual: float


@dataclass(frozen=True)
class Solution:
    weights: csr_array
    """W = γ / P, (n, m): pruned, with rows that sum to 1 and sorted indices."""
    multipliers: FloatArray
    """(m, k), in units of cost. This layout is stored and exported, so it must not change.

    Column 0 is the multiplier of the target's mass. Unless the parity is `none`, there follows for
    each family one non-negative column per ordered pair (s, t) of distinct groups, in lexicographic
    order: the multiplier of the bound on ρ x_s − x_t (ρ is 1 except for `min_ratio`).
    """
    iterations: int
