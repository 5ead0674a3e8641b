"""One joint table from several smaller ones, by iterative proportional fitting over the batch."""

import math
from collections.abc import Sequence

import numpy as np

from evenhand.errors import InvalidInputError, quoted
from evenhand.notices import Notice, notice
from evenhand.repair.cells import (
    IntArray,
    add_up,
    cell_positions,
    cell_values,
    distances,
    distinct_cells,
    every_combination,
    merge_cells,
)
from evenhand.repair.features import Feature
from evenhand.repair.gaps import normalised
from evenhand.repair.population import Population, Table
from evenhand.repair.setting import Side
from evenhand.repair.sources import limit_cells
from evenhand.settings import Limits
from evenhand.transport import FloatArray

_ROUNDS = 300
_CLOSE_ENOUGH = 0.002
_WORST_MISFIT = 0.05
# What a combination that the batch lacks starts with, beside one that it has.
_TRACE = 1e-4


def joint_table(
    population: Population,
    features: tuple[Feature, ...],
    batch: Side | None,
    limits: Limits,
    notices: list[Notice],
) -> tuple[Table, bool]:
    """The groups' counts over all these features, and whether they are only an estimate."""
    names = [feature.name for feature in features]
    shared = ([name for name in names if name in table.features] for table in population.tables)
    tables = [t.over(own) for t, own in zip(population.tables, shared, strict=True) if own]
    for table in tables:
        if len(table.features) == len(names):
            return table, False

    values = _published_values(tables, names)
    combinations = math.prod(map(len, values))
    if batch is None:
        limit_cells(combinations, "source, with every combination of the tables' values,", limits)
        seed = _independent(features, values)
    else:
        limit_cells(len(batch.cells), "source", limits)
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
            f"The tables disagree, or the batch is too small to join them: the table of {worst} is "
            f"missed by a TV distance of {max(misfits):.2f}. Check it, or send a larger batch."
        )
    basis = "as they are in the batch" if batch else "independently, for there is no batch"
    detail = (
        f"No table has all the features, so they were joined by raking, related {basis}; each "
        f"table is matched within a TV distance of {max(misfits):.1g}. The promise holds for that "
        "estimate, not for the groups' true joint distribution."
    )
    notices.append(notice("joint-estimated-by-raking", detail))
    sizes = np.min([table.counts.sum(axis=1) for table in tables], axis=0)
    return Table(tuple(names), seed.cells, shares * sizes[:, None]), True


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
        limit_cells(len(seed.cells) + len(unshown), "source", limits)
        own = [seed.features[column] for column in columns]
        positions, donors = cell_positions(own, union), np.flatnonzero(shown)
        weights = (1 / np.maximum(np.ptp(positions, axis=0), 1e-100)).tolist()
        cells, mass = [], []
        for cell in unshown:
            apart = distances(own, weights, positions[cell : cell + 1], positions[donors])
            like = places == donors[apart.argmin()]
            cells.append(seed.cells[like])
            cells[-1][:, columns] = union[cell]
            mass.append(seed.mass[like])
            limit_cells(len(seed.cells) + sum(map(len, mass)), "source", limits)
        seed = _joined(seed, Side(seed.features, np.concatenate(cells), np.concatenate(mass)))
        example = ", ".join(map(str, cell_values(own, union[unshown[:1]])[0]))
        detail = (
            f"The batch never shows {len(unshown):,} of the published values of "
            f"{', '.join(map(quoted, table.features))}, such as {quoted(example)}. Each was given "
            "the other features of the nearest value that it does show."
        )
        notices.append(notice("published-value-not-in-batch", detail))
    return seed


def _rake(seed: Side, tables: Sequence[Table]) -> tuple[FloatArray, list[float]]:
    """Each group's shares of the seed's cells, and how far each table is missed, in TV."""
    margins = [_matched(seed, table)[2:] for table in tables]
    shares = np.tile(normalised(seed.mass), (len(tables[0].counts), 1))
    for _ in range(_ROUNDS):
        moved = 0.0
        for places, published in margins:
            held = add_up(places, shares, published.shape[1])
            moved = max(moved, float(np.abs(held - published).max()))
            shares = shares / np.where(held > 0, held, 1)[:, places] * published[:, places]
        if moved < 1e-13:
            break
    if not shares.sum(axis=1).min() > 0:
        return shares, [1.0] * len(tables)
    shares = normalised(shares)
    misses = (add_up(places, shares, p.shape[1]) - p for places, p in margins)
    return shares, [float(np.abs(miss).sum(axis=1).max()) / 2 for miss in misses]
