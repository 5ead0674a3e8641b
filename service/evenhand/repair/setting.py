"""A repair problem in terms of features: everything about a map but its weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evenhand.notices import Notice
from evenhand.repair.cells import IntArray, cell_positions, cell_values, distances
from evenhand.repair.features import Feature, Scalar
from evenhand.repair.spec import MapSpec
from evenhand.transport import FloatArray, Parity, Problem, Solution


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
class Setting:
    spec: MapSpec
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
        return [self.spec.cost_weights[name] for name in self.feature_names]

    def distances_from(self, starts: FloatArray, side: Side) -> FloatArray:
        return distances(self.source.features, self.cost_weights, starts, side.positions)

    def problem(self) -> Problem:
        kind, value = self.spec.parity.kind, self.spec.parity.value
        return Problem(
            source=self.source.mass,
            target=self.target.mass,
            cost=self.distances_from(self.source.positions, self.target),
            epsilon=self.spec.epsilon,
            families=(self.distributions, *self.smoothed),
            parity=Parity(kind, np.array(value) if isinstance(value, list) else value),
        )


@dataclass(frozen=True)
class RepairMap:
    setting: Setting
    solution: Solution

    def landing(self, distributions: FloatArray) -> FloatArray:
        """Where distributions (k, source cells) end up: (k, target cells)."""
        return np.asarray(distributions @ self.solution.weights)
