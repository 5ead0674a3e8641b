"""The bare problem, and the dual variables that bound its optimum from below."""

from dataclasses import dataclass

from evenhand.core.arrays import FloatArray


@dataclass(frozen=True)
class CouplingProblem:
    """Minimise <C, γ> + ε Σ γ (log γ − 1) over γ ≥ 0, (n, m), with the given marginals."""

    source: FloatArray
    """(n,) ≥ 0, with any positive total."""
    target: FloatArray
    """(m,) ≥ 0, with the same total unless `mass` is given."""
    cost: FloatArray
    """C, (n, m), of either sign."""
    epsilon: float
    v: FloatArray | None = None
    """(n,): −theta ≤ γᵀ v ≤ theta."""
    theta: FloatArray | None = None
    """(m,) ≥ 0, given exactly when `v` is."""
    capacity: FloatArray | None = None
    """(n, m) ≥ 0: γ ≤ capacity. Zero forbids a move, and inf leaves it free."""
    mass: float | None = None
    """Partial transport: γ sums to this, and the marginals are only upper bounds."""

    def moved(self) -> float:
        """The total of any feasible plan."""
        return float(self.source.sum()) if self.mass is None else self.mass


@dataclass(frozen=True)
class CouplingPrices:
    """The dual variables, in units of cost.

    Below its capacity, γ_ij = exp((source_i + target_j + mass − v_i parity_j − C_ij) / ε).
    """

    source: FloatArray
    """(n,). In partial transport a positive entry counts as zero, as in `target`."""
    target: FloatArray
    """(m,)."""
    parity: FloatArray
    """(m,), of either sign."""
    mass: float
