"""The bare problem, on vectors and matrices, as users write it and as its plan is stored."""

import io
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.sparse import csr_array, load_npz, save_npz

from evenhand.core.schema import Amount, Amounts, Name, Number, Strict
from evenhand.fitting.maps.spec import Epsilon, Solver
from evenhand.transport import CouplingProblem

Numbers = Annotated[list[Number], Field(fail_fast=True)]
Bounds = Annotated[list[Amount | None], Field(fail_fast=True)]


class CouplingSpec(Strict):
    """Minimise <C, γ> + ε Σ γ (log γ − 1) over γ ≥ 0 with the given row and column sums."""

    name: Name | None = None
    source: Annotated[Amounts, Field(min_length=1)]
    """γ's row sums. Nothing is normalised: without `mass`, the two totals must be equal."""
    target: Annotated[Amounts, Field(min_length=1)]
    """γ's column sums."""
    cost: Annotated[list[Numbers], Field(fail_fast=True)]
    """C: a row for each source entry, a column for each target entry."""
    epsilon: Epsilon = 0.01
    v: Numbers | None = None
    """The paper's V = (P_0 − P_1) / P, one number per source entry: −Θ ≤ γᵀV ≤ Θ."""
    theta: Amount | Amounts | None = None
    """Θ: one number, or one per target entry. Default, with `v`: 0."""
    capacity: Amount | Annotated[list[Bounds], Field(fail_fast=True)] | None = None
    """The most that each entry of γ may be: one number or a matrix. 0 forbids; null is no bound."""
    mass: Annotated[float, Field(gt=0, le=1e100)] | None = None
    """Partial transport: move only this much, with `source` and `target` as upper bounds."""
    solver: Solver = "auto"

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        n, m = len(self.source), len(self.target)
        for name, matrix in (("cost", self.cost), ("capacity", self.capacity)):
            if isinstance(matrix, list) and (len(matrix) != n or any(len(r) != m for r in matrix)):
                raise ValueError(f"`{name}` needs {n} rows of {m} numbers, for source by target")
        if self.v is None and self.theta is not None:
            raise ValueError("`theta` goes with `v`")
        for name, vector, size in (("v", self.v, n), ("theta", self.theta, m)):
            if isinstance(vector, list) and len(vector) != size:
                raise ValueError(f"`{name}` needs {size} numbers, not {len(vector)}")
        if not min(sum(self.source), sum(self.target)) > 0:
            raise ValueError("`source` and `target` each need a number above 0")
        return self

    def problem(self) -> CouplingProblem:
        cost, capacity = np.array(self.cost, np.float64), None
        if self.capacity is not None:
            bounds = np.array(self.capacity, np.float64)
            capacity = np.where(np.isnan(bounds), np.inf, bounds) + np.zeros_like(cost)
        theta = np.zeros(len(self.target)) + (self.theta or 0)
        return CouplingProblem(
            source=np.array(self.source, np.float64),
            target=np.array(self.target, np.float64),
            cost=cost,
            epsilon=self.epsilon,
            v=None if self.v is None else np.array(self.v, np.float64),
            theta=None if self.v is None else theta,
            capacity=capacity,
            mass=self.mass,
        )


def pack_plan(plan: csr_array) -> bytes:
    packed = io.BytesIO()
    save_npz(packed, plan, compressed=False)
    return packed.getvalue()


def unpack_plan(content: bytes) -> csr_array:
    return csr_array(load_npz(io.BytesIO(content)))
