"""A parity promise as linear constraints on a few moments of each column of the plan."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from evenhand.core.arrays import FloatArray, IndexArray
from evenhand.transport.numerics import NEGLIGIBLE_MASS
from evenhand.transport.parity.problem import Problem

# A bound narrower than this, relative to the cell's mass, is held as an equality.
NO_INTERIOR = 1e-9
# A constraint is dropped if the others leave less than this of it: in L1, and relative to each
# cell. Keeping it would need multipliers so large that rounding spoils the lower bound.
IMPLIED_IN_ALL, IMPLIED_PER_CELL = 2e-9, 5e-8


@dataclass(frozen=True)
class Constraints:
    """Constraints on the moments x_j = basisᵀ γ_j / Q_j, (r,), of the m columns in use.

    x_j[0] = 1 always. A column of equalities has x_j[1:] = 0. A column with slack has the p
    inequalities A x_j ≤ h_j or, with a `budget` τ, ½ Σ_j Q_j |A x_j| ≤ τ.
    """

    used: NDArray[np.bool_]
    """Which of the problem's target cells have mass."""
    target: FloatArray
    basis: FloatArray
    """(n, r), orthonormal under P. The first column is constant."""
    pairs: FloatArray
    """(ordered pairs, r): (ρ x_s − x_t) / Q_j from the moments, in the order of `Solution`."""
    reverse: IndexArray
    """The place of (t, s) for each pair (s, t)."""
    pivots: IndexArray
    """The r − 1 pairs that span the basis with the constant."""
    inequality_pairs: IndexArray
    """The pair behind each of the p inequalities."""
    inequalities: FloatArray
    """A, (p, r), with a first column of zeros: the fixed mass is counted in the limits."""
    has_slack: NDArray[np.bool_]
    limits: FloatArray
    """h, (columns with slack, 1)."""
    budget: float | None
    centre: FloatArray
    """(r,): the moments of the product plan, 1 and then zeros."""

    @property
    def inequality_count(self) -> int:
        """At least 1, to divide by."""
        return max(1, len(self.inequalities))


@dataclass(frozen=True)
class Iterate:
    """What a solver hands over after each of its steps, in terms of its `Constraints`."""

    weights: FloatArray
    """Dense, (n, columns in use). The next step overwrites them."""
    potentials: FloatArray
    """(columns in use, r): the dual variables of the moments, in units of ε."""
    constraints: Constraints
    multipliers: FloatArray
    """(columns with slack, p): the net multipliers of the inequalities, in units of ε."""
    residual: float
    converged: bool
    """Whether it is ready to be pruned and certified."""


def constraints_of(problem: Problem) -> Constraints:
    used = problem.target > NEGLIGIBLE_MASS
    target = problem.target[used]
    kind, value = problem.parity.kind, np.asarray(problem.parity.value, dtype=np.float64)
    families = () if kind == "none" else problem.families
    groups = np.vstack([np.empty((0, len(problem.source))), *families])
    first, second = _ordered_pairs([len(family) for family in families])

    width = np.zeros_like(target)
    if kind == "theta":
        width = np.minimum(np.broadcast_to(value, used.shape)[used], 1) / target
    elif kind in ("min_ratio", "max_tv"):
        width += 1 - value if kind == "min_ratio" else value
    has_slack = (width > NO_INTERIOR) & (len(first) > 0)
    ratio = float(value) if kind == "min_ratio" and has_slack.any() else 1.0
    budget = float(value) if kind == "max_tv" and has_slack.any() else None

    differences = ratio * groups[first] - groups[second]
    basis, pivots = _orthonormal_basis(problem, differences)
    pairs = differences @ basis
    # A budget bounds absolute differences, so one order of each pair will do.
    inequality_pairs = np.flatnonzero(((first < second) | (budget is None)) & has_slack.any())
    inequalities = pairs[inequality_pairs]
    inequalities[:, 0] = 0
    limits = width[has_slack, None] * (budget is None)
    return Constraints(
        used=used,
        target=target,
        basis=basis,
        pairs=pairs,
        reverse=np.lexsort((first, second)),
        pivots=pivots,
        inequality_pairs=inequality_pairs,
        inequalities=inequalities,
        has_slack=has_slack,
        limits=limits,
        budget=budget,
        centre=np.eye(basis.shape[1])[0],
    )


def _ordered_pairs(sizes: list[int]) -> tuple[IndexArray, IndexArray]:
    ends = np.cumsum(sizes, dtype=np.intp)
    members = [range(end - size, end) for size, end in zip(sizes, ends, strict=True)]
    pairs = [pair for family in members for pair in permutations(family, 2)]
    first, second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return first, second


def _orthonormal_basis(problem: Problem, measures: FloatArray) -> tuple[FloatArray, IndexArray]:
    """Gram–Schmidt under P on the constant and the densities measures / P, and its pivots."""
    root = np.sqrt(problem.source)
    negligible = IMPLIED_PER_CELL * problem.heaviest() / root
    found = root[None, :] / np.linalg.norm(root)
    left = measures / root
    pivots: list[int] = []
    while len(found) < len(root):
        for _ in range(2):  # The second pass removes the rounding error of the first.
            left -= (left @ found.T) @ found
        size = np.abs(left)
        needed = (size > negligible).any(axis=1) | (size @ root > IMPLIED_IN_ALL)
        if not needed.any():
            break
        lengths = np.linalg.norm(left, axis=1) * needed
        pivots.append(int(lengths.argmax()))
        found = np.vstack([found, left[pivots[-1]] / lengths.max()])
    basis = np.ascontiguousarray((found / root).T)
    basis[:, 0] = 1
    return basis, np.array(pivots, dtype=np.intp)
