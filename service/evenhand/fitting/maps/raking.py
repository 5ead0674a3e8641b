"""One joint table from several smaller ones, by iterative proportional fitting over the batch."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import (
    add_up,
    cell_positions,
    cell_values,
    distances,
    distinct_cells,
    every_combination,
    largest_tv,
    merge_cells,
    normalised,
)
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.features import Feature, is_unordered
from evenhand.core.limits import Limits, limit_map_cells
from evenhand.core.notices import Notice, notice
from evenhand.population.model import Table
from evenhand.serving.maps import MapProblem, Side

_ROUNDS = 300
_CLOSE_ENOUGH = 0.002
_WORST_MISFIT = 0.05
# What a combination that the batch lacks starts with, beside one that it has.
_TRACE = 1e-4

_MOST_PAIRS = 3
_TILT = 0.1
_VARIANT_ROUNDS = 40


def raked_table(
    tables: Sequence[Table],
    features: tuple[Feature, ...],
    batch: Side | None,
    limits: Limits,
    notices: list[Notice],
) -> Table:
    """An estimate of the groups' counts over all these features, which no one table has."""
    names = [feature.name for feature in features]
    values = _published_values(tables, names)
    combinations = math.prod(map(len, values))
    if batch is None:
        limit_map_cells(
            combinations, "source, with every combination of the tables' values,", limits
        )
        seed = _independent(features, values)
    else:
        limit_map_cells(len(batch.cells), "source", limits)
        seed = _with_unshown_values(batch, tables, limits, notices)
    shares, misfits = _rake(seed, tables)
    if batch and max(misfits) > _CLOSE_ENOUGH and combinations <= limits.max_cells:
        # The batch's own combinations are too few to fit every table at once.
        wider = _joined(batch, _independent(features, values))
        wider_shares, wider_misfits = _rake(wider, tables)
        if max(wider_misfits) < max(misfits) / 2:
            seed, shares, misfits = wider, wider_shares, wider_misfits
    if not max(misfits) <= _WORST_MISFIT:
        worst = ", ".join(map(quoted, tables[int(np.argmax(misfits))].features))
        raise InvalidInputError(
            "The tables disagree, or the batch is too small to join them. The best estimate of "
            f"their joint distribution differs from the table of {worst} by a TV distance of "
            f"{max(misfits):.2f}. Check that table, or send a larger batch."
        )
    basis = (
        "related as they are in the batch"
        if batch
        else "independent within each group, because there is no batch"
    )
    detail = (
        "No table has all the features, so their joint distribution was estimated by raking "
        "(iterative proportional fitting). Raking started from the assumption that the features "
        f"are {basis}. The estimate matches each table within a TV distance of "
        f"{max(misfits):.1g}. The promise holds for that estimate, and may not hold for the true "
        "joint distribution."
    )
    notices.append(notice("joint-estimated-by-raking", detail))
    sizes = np.min([table.counts.sum(axis=1) for table in tables], axis=0)
    return Table(tuple(names), seed.cells, shares * sizes[:, None])


def fit_to_margins(
    shares: FloatArray, margins: Sequence[tuple[IntArray, FloatArray]], rounds: int
) -> FloatArray:
    """Iterative proportional fitting of each group's `shares` (groups, cells).

    A margin is each cell's place in a smaller table, and that table's shares (groups, places).
    """
    for _ in range(rounds):
        moved = 0.0
        for places, wanted in margins:
            held = add_up(places, shares, wanted.shape[1])
            moved = max(moved, float(np.abs(held - wanted).max()))
            shares = shares / np.where(held > 0, held, 1)[:, places] * wanted[:, places]
        if moved < 1e-13:
            break
    return shares


def _published_values(tables: Sequence[Table], names: Sequence[str]) -> list[IntArray]:
    def used(table: Table, name: str) -> IntArray:
        return table.cells[table.counts.any(axis=0), table.features.index(name)]

    return [
        np.unique(np.concatenate([used(t, n) for t in tables if n in t.features])) for n in names
    ]


def _independent(features: tuple[Feature, ...], values: Sequence[IntArray]) -> Side:
    cells = every_combination(values)
    return Side(features, cells, np.full(len(cells), 1 / len(cells)))


def _joined(seed: Side, extra: Side) -> Side:
    cells = np.concatenate([seed.cells, extra.cells])
    return Side(
        seed.features, *merge_cells(cells, np.concatenate([seed.mass, _TRACE * extra.mass]))
    )


def _matched(seed: Side, table: Table) -> tuple[list[int], IntArray, IntArray, FloatArray]:
    """The table's columns in the seed; the cells of either over those; the place of each seed cell
    among them; and the groups' published shares of them."""
    names = [feature.name for feature in seed.features]
    columns = [names.index(name) for name in table.features]
    union, places = distinct_cells(np.concatenate([seed.cells[:, columns], table.cells]))
    published = add_up(places[len(seed.cells) :], table.shares, len(union))
    return columns, union, places[: len(seed.cells)], published


def _with_unshown_values(
    seed: Side, tables: Sequence[Table], limits: Limits, notices: list[Notice]
) -> Side:
    """A published value that the batch never shows borrows the other features of the nearest."""
    for table in tables:
        columns, union, places, published = _matched(seed, table)
        shown = np.bincount(places, minlength=len(union)) > 0
        unshown = np.flatnonzero(published.any(axis=0) & ~shown)
        if not len(unshown):
            continue
        limit_map_cells(len(seed.cells) + len(unshown), "source", limits)
        features = [seed.features[column] for column in columns]
        positions, donors = cell_positions(features, union), np.flatnonzero(shown)
        weights = (1 / np.maximum(np.ptp(positions, axis=0), 1e-100)).tolist()
        cells, mass = [], []
        for cell in unshown:
            apart = distances(features, weights, positions[cell : cell + 1], positions[donors])
            like = places == donors[apart.argmin()]
            cells.append(seed.cells[like])
            cells[-1][:, columns] = union[cell]
            mass.append(seed.mass[like])
            limit_map_cells(len(seed.cells) + sum(map(len, mass)), "source", limits)
        seed = _joined(seed, Side(seed.features, np.concatenate(cells), np.concatenate(mass)))
        example = ", ".join(map(str, cell_values(features, union[unshown[:1]])[0]))
        detail = (
            f"The batch lacks {len(unshown):,} of the published values of "
            f"{', '.join(map(quoted, table.features))}, such as {quoted(example)}. People with "
            "such a value were assumed to have the same other features as those with the nearest "
            "value in the batch."
        )
        notices.append(notice("published-value-not-in-batch", detail))
    return seed


def _rake(seed: Side, tables: Sequence[Table]) -> tuple[FloatArray, list[float]]:
    """Each group's shares of the seed's cells, and how far each table is missed, in TV."""
    margins = [_matched(seed, table)[2:] for table in tables]
    start = np.tile(normalised(seed.mass), (len(tables[0].counts), 1))
    shares = fit_to_margins(start, margins, _ROUNDS)
    if not shares.sum(axis=1).min() > 0:
        return shares, [1.0] * len(tables)
    shares = normalised(shares)
    misses = (add_up(places, shares, p.shape[1]) - p for places, p in margins)
    return shares, [float(np.abs(miss).sum(axis=1).max()) / 2 for miss in misses]


def interaction_variants(problem: MapProblem) -> list[FloatArray]:
    """What raking cannot see: groups may differ in how two features go together.

    A solver that is given only the raked estimate relies on its being right about that. So for the
    pairs of features that differ most between groups, the promise is also imposed on a variant
    with the same one-way tables, in which the pair is a little more correlated in some groups and
    less in others.
    """
    source, groups = problem.source, problem.distributions
    margins = [add_up(codes, groups, codes.max() + 1) for codes in source.cells.T]
    ranks = [
        _standard_ranks(codes, source.mass, margin if is_unordered(feature) else None)
        for feature, codes, margin in zip(source.features, source.cells.T, margins, strict=True)
    ]
    gaps = list(map(largest_tv, margins))
    pairs = sorted(combinations(range(len(ranks)), 2), key=lambda p: -gaps[p[0]] * gaps[p[1]])
    tilts = np.linspace(_TILT, -_TILT, len(groups))[:, None]
    variants = []
    for one, other in pairs[:_MOST_PAIRS]:
        shares = groups * np.exp(tilts * (ranks[one] * ranks[other]).clip(-5, 5))
        one_way = list(zip(source.cells.T, margins, strict=True))
        variants.append(normalised(fit_to_margins(shares, one_way, _VARIANT_ROUNDS)))
    return variants


def _standard_ranks(codes: IntArray, mass: FloatArray, margin: FloatArray | None) -> FloatArray:
    """Levels with no order of their own are ranked by the first group's part in them."""
    if margin is not None:
        codes = (
            (margin[0] / margin.sum(axis=0).clip(1e-300)).argsort(kind="stable").argsort()[codes]
        )
    shares = np.bincount(codes, mass)
    ranks: FloatArray = (np.cumsum(shares) - shares / 2)[codes] - 0.5
    return ranks / max(float(np.sqrt(mass @ ranks**2)), 1e-6)
