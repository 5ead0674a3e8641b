"""A map: its transport problem in terms of features, and the weights that solve it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray, SparseRows
from evenhand.core.cells import cell_positions, cell_values, distances
from evenhand.core.features import Feature, Scalar
from evenhand.core.notices import Notice


@dataclass(frozen=True)
class Side:
    """The source or the target: `cells` (n, features) and their `mass` (n,)."""

    features: tuple[Feature, ...]
    cells: IntArray
    mass: FloatArray

    @cached_property
    def positions(self) -> FloatArray:
        return cell_positions(self.features, self.cells)

    def values(self) -> list[list[Scalar]]:
        return cell_values(self.features, self.cells)


@dataclass(frozen=True)
class BatchShares:
    """What the batches showed, on the source's cells, and their effective number of records."""

    mass: FloatArray
    size: float


@dataclass(frozen=True)
class MapProblem:
    """Everything about a map but its weights."""

    spec: Mapping[str, Any]
    """The request, with every `auto` and default resolved."""
    groups: tuple[str, ...]
    source: Side
    target: Side
    distributions: FloatArray
    """(groups, source cells): each group's shares, as the population gives them."""
    mixture: FloatArray
    sample_sizes: FloatArray | None
    batch: BatchShares | None
    notices: tuple[Notice, ...]
    raked: bool
    """Whether `distributions` is an estimate, joined from several tables."""
    smoothed: tuple[FloatArray, ...] = ()
    """Other estimates of `distributions`, for each of which the promise holds too."""

    @property
    def feature_names(self) -> list[str]:
        return [feature.name for feature in self.source.features]

    @property
    def cost_weights(self) -> list[float]:
        return [self.spec["cost_weights"][name] for name in self.feature_names]

    def distances_from(self, starts: FloatArray, side: Side) -> FloatArray:
        return distances(self.source.features, self.cost_weights, starts, side.positions)

    @property
    def keeps_order(self) -> bool:
        return bool(self.spec.get("keep_order"))

    @property
    def families(self) -> tuple[FloatArray, ...]:
        """Every estimate of the groups' distributions for which the promise holds."""
        return self.distributions, *self.smoothed

    @property
    def parity(self) -> tuple[str, float | list[float] | None]:
        return self.spec["parity"]["kind"], self.spec["parity"].get("value")


@dataclass(frozen=True)
class FittedMap:
    problem: MapProblem
    weights: SparseRows
    """(source cells, target cells): each row adds up to 1."""
    multipliers: FloatArray
    """The dual solution, from which the duality gap can be worked out again."""
    id: str | None = None
    """The id under which it was first stored. Releases 0.1 and 0.2 recorded none."""

    def landing(self, distributions: FloatArray) -> FloatArray:
        """Where distributions (k, source cells) end up: (k, target cells)."""
        return self.weights.premultiplied(distributions)

    def staying(self) -> FloatArray:
        """Per source cell, the share of its records that stay in it."""
        source, target = self.problem.source, self.problem.target
        same_cell = {tuple(position): j for j, position in enumerate(target.positions.tolist())}
        shares = np.zeros(len(source.cells))
        for row, position in enumerate(source.positions.tolist()):
            columns, weights = self.weights.row(row)
            shares[row] = weights[columns == same_cell.get(tuple(position), -1)].sum()
        return shares
