"""A map seen along one feature: the groups before and after, and who moves where."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import add_up, largest_tv
from evenhand.core.features import Bins, Feature, Levels, is_unordered
from evenhand.core.values import as_text
from evenhand.serving.maps import FittedMap

_MOST_PARTS = 48
_MOST_LEVELS = 12


@dataclass(frozen=True)
class Marginal:
    name: str
    ordered: bool
    labels: list[str]
    pooled: bool
    """Whether there were too many values to draw, so that each label stands for several."""
    before: FloatArray
    after: FloatArray
    flows: FloatArray
    """(from, to): each move's share of all records."""
    tv: tuple[float, float]
    means: FloatArray | None
    """(before and after, groups), for numbers."""


def marginal_of(repair: FittedMap, place: int) -> Marginal:
    problem = repair.problem
    source, target, feature = problem.source, problem.target, problem.source.features[place]
    positions = np.concatenate([source.positions[:, place], target.positions[:, place]])
    values, ranks = np.unique(positions, return_inverse=True)
    starts, ends = ranks[: len(source.cells)], ranks[len(source.cells) :]
    before = add_up(starts, problem.distributions, len(values))
    after = add_up(ends, repair.landing(problem.distributions), len(values))
    parts, labels = _parts(feature, values, (before + after).sum(axis=0))

    def spread(cells: IntArray, mass: FloatArray) -> csr_array:
        return csr_array((mass, (np.arange(len(cells)), parts[cells])), (len(cells), len(labels)))

    weights = repair.weights
    named = isinstance(feature, Levels) or (isinstance(feature, Bins) and feature.labels)
    arriving = csr_array((weights.data, weights.indices, weights.indptr), weights.shape) @ spread(
        ends, np.ones(len(ends))
    )
    return Marginal(
        name=feature.name,
        ordered=not is_unordered(feature),
        labels=labels,
        pooled=len(labels) < len(values),
        before=add_up(parts, before, len(labels)),
        after=add_up(parts, after, len(labels)),
        flows=(spread(starts, source.mass).T @ arriving).toarray(),
        tv=(largest_tv(before), largest_tv(after)),
        means=None if named else np.array([before, after]) @ values,
    )


def _parts(feature: Feature, values: FloatArray, mass: FloatArray) -> tuple[IntArray, list[str]]:
    """Each value's part of the axis, and each part's label."""
    names = _names(feature, values)
    if is_unordered(feature) and len(values) > _MOST_LEVELS:
        commonest = np.sort(np.argsort(-mass, kind="stable")[: _MOST_LEVELS - 1])
        parts = np.full(len(values), len(commonest))
        parts[commonest] = np.arange(len(commonest))
        return parts, [*(names[value] for value in commonest), "all others"]
    width = -(-len(values) // _MOST_PARTS)
    runs = [names[start : start + width] for start in range(0, len(names), width)]
    labels = [run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]
    return np.arange(len(values)) // width, labels


def _names(feature: Feature, values: FloatArray) -> list[str]:
    if isinstance(feature, Levels):
        return [as_text(feature.levels[int(code)]) for code in values]
    if isinstance(feature, Bins):
        return [feature.shown(code) for code in np.searchsorted(feature.positions, values)]
    return [f"{value:,.10g}" for value in values]
