"""Choosing bins for numbers, and warning of cells that are too many or that identify people."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import add_up, merge_cells
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.features import Bins, Feature, Levels, Points
from evenhand.core.notices import Notice, notice
from evenhand.core.people.privacy import FEWEST_PEOPLE
from evenhand.core.values import roundest
from evenhand.population.model import Population, Table

# Of the smallest group, if it is a sample. With fewer, new people keep much of the gap.
_PEOPLE_PER_CELL = 40
_MOST_BINS, _MOST_CELLS = 20, 1000
_MANY_VALUES = 1000
# Among fewer people, most names are rare.
_FEWEST_FOR_RARITY = 30
_NOTABLE_SHARE_ALONE = 0.1


def with_auto_bins(population: Population, names: Collection[str]) -> Population:
    """Quantile bins with round edges for these features, as many as the sample supports."""
    (table,), features = population.tables, list(population.features)
    cells = _MOST_CELLS
    if population.sampled:
        cells = min(cells, int(table.counts.sum(axis=1).min() / _PEOPLE_PER_CELL))
    others = math.prod(len(f.outputs) for f in features if f.name not in names)
    count = int(np.clip((cells / others) ** (1 / len(names)) + 1e-9, 2, _MOST_BINS))
    codes = table.cells.copy()
    for place, feature in enumerate(features):
        if feature.name in names:
            if not isinstance(feature, Points):
                raise InvalidInputError(
                    f"`bins={feature.name}:auto` needs plain numbers, and {quoted(feature.name)} "
                    "has bands or text. Leave it out of `bins`."
                )
            mass = add_up(codes[:, place], population.mixture @ table.shares, len(feature.values))
            edges = _round_edges(feature.positions, mass, count)
            features[place] = Bins(feature.name, (-math.inf, *edges, math.inf))
            codes[:, place] = np.searchsorted(edges, feature.positions, side="right")[
                codes[:, place]
            ]
    binned = Table(table.features, *merge_cells(codes, table.counts))
    return replace(population, features=tuple(features), tables=(binned,))


def _round_edges(values: FloatArray, mass: FloatArray, count: int) -> list[float]:
    """Each edge is the roundest number within a quarter of a bin of its quantile."""
    below, edges = np.cumsum(mass)[:-1], []
    start, reached = 0, 0.0
    for left in range(count, 1, -1):
        # A value that many share fills more than its bin, and the rest divide what remains.
        width = (1 - reached) / left
        misses = np.abs(below[start:] - reached - width)
        if not len(misses):
            break
        near = start + np.flatnonzero(misses <= max(width / 4, misses.min()))
        edges.append(_roundest_above(float(values[near[0]]), float(values[near[-1] + 1])))
        start = int(np.searchsorted(values, edges[-1]))
        reached = float(below[start - 1])
    return edges


def _roundest_above(low: float, high: float) -> float:
    """Between whole numbers, the edge is whole too."""
    whole = low.is_integer() and high.is_integer()
    return roundest(max(low + whole, math.nextafter(low, math.inf)), high)


def unbinned_warnings(features: Sequence[Feature], codes: Iterable[IntArray]) -> list[Notice]:
    return [
        notice(
            "many-unbinned-values",
            f"{quoted(feature.name)} has {count:,} different values and no bins. A map treats "
            "each value separately, so it will be slow to find, and will fit sampling noise. "
            f"Upload the table with `bins={feature.name}:auto`, or give the feature `edges`.",
        )
        for feature, values in zip(features, codes, strict=True)
        if isinstance(feature, Points) and (count := len(np.unique(values))) > _MANY_VALUES
    ]


def disclosure_warning(people_per_cell: Collection[float]) -> list[Notice]:
    alone = sum(size == 1 for size in people_per_cell)
    people = sum(people_per_cell)
    if alone < max(_NOTABLE_SHARE_ALONE * people, 2):
        return []
    detail = (
        f"{alone:,} of the {people:,.0f} people have a combination of values that nobody else "
        "has. The stored table reveals their values and their group, and so does any map that is "
        "made from it. Delete this population, and make another with fewer features or with "
        "numbers in bins, as with `bins=NAME:auto`."
    )
    return [notice("cells-identify-people", detail)]


def rare_names_warning(
    features: Sequence[Feature],
    people_per_cell: Counter[tuple[str, ...]],
    people_per_group: Counter[str],
) -> list[Notice]:
    """A population is its groups and levels, so it stores even one that a single person typed."""
    if people_per_group.total() < _FEWEST_FOR_RARITY:
        return []
    places = []
    if _has_rare(people_per_group.values()):
        places.append("the groups")
    for place, feature in enumerate(features):
        # Ordered levels are the user's list, and not people's words.
        if isinstance(feature, Levels) and not feature.ordered:
            per_level: Counter[int | None] = Counter()
            for cell, people in people_per_cell.items():
                per_level[feature.code(cell[place])] += people
            per_level.pop(None, 0)
            if _has_rare(per_level.values()):
                places.append(f"the levels of {quoted(feature.name)}")
    if not places:
        return []
    detail = (
        f"Among {' and '.join(places)}, the stored table has a name that fewer than "
        f"{FEWEST_PEOPLE} people share, and so does any map that is made from it. If that could "
        "identify someone, delete this population, and make another with `keep` or `drop`."
    )
    return [notice("cells-identify-people", detail)]


def _has_rare(sizes: Iterable[int]) -> bool:
    return any(size < FEWEST_PEOPLE for size in sizes)
