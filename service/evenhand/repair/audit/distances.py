"""The TV distance between an audit's groups, before a map and after it.

A sample's distance overstates the truth, since noise in every cell adds to it. So the interval
reaches down by all that noise could explain, and up by the error of one proportion.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtri

from evenhand.notices import Notice, notice
from evenhand.repair.audit.harm import compare_groups, cut_off_gaps
from evenhand.repair.audit.people import People
from evenhand.repair.audit.rates import TAIL
from evenhand.repair.cells import add_up, distinct_cells
from evenhand.repair.gaps import largest_tv, normalised
from evenhand.repair.projection import Projection
from evenhand.repair.projector import ProjectionOptions, Projector
from evenhand.repair.records import Record
from evenhand.transport import FloatArray

_DRAWS = 200
_MOST_DRAWN_CELLS = 5_000_000


def tv_figures(
    people: People, records: Sequence[Record], projector: Projector, notices: list[Notice]
) -> dict[str, Any] | None:
    placed = Projection(projector, records, ProjectionOptions(mode="split")).placed
    rows = np.array([record.cell for record in placed])
    counts = (rows >= 0) & (people.groups >= 0)
    if missing := int((rows < 0).sum()):
        notices.append(notice("skipped", f"`tv` leaves out {missing:,} with an empty feature."))
    sizes = people.effective_size(people.weights * counts)
    if (sizes > 0).sum() < 2:
        notices.append(
            notice("undefined", "`tv` needs two groups whose records have every feature.")
        )
        return None
    codes = [[code for code, _ in placed[index].readings] for index in np.flatnonzero(counts)]
    cells, places = distinct_cells(np.array(codes, np.int64))
    sources = np.zeros(len(cells), np.int64)
    sources[places] = rows[counts]
    groups, weights = people.groups[counts], people.weights[counts]

    def per_cell(amounts: FloatArray) -> FloatArray:
        return np.array(
            [add_up(places, amounts * (groups == g), len(cells)) for g in np.unique(groups)]
        )

    shares, sizes = normalised(per_cell(weights)), sizes[sizes > 0]
    noises = _noises(shares, per_cell(np.ones(len(weights))), sizes)

    setting = projector.repair.setting

    def on_source(distributions: FloatArray) -> FloatArray:
        return add_up(sources, distributions, len(setting.source.cells))

    def repaired(distributions: FloatArray) -> FloatArray:
        return projector.repair.landing(on_source(distributions))

    names = [people.names[group] for group in np.unique(groups)]
    notices += compare_groups(setting, names, on_source(shares))
    before, after = (_measured(shares, sizes, noises, move) for move in (np.asarray, repaired))
    fields = ("before", "before_interval", "after", "after_interval")
    return dict(zip(fields, (*before, *after), strict=True)) | {
        "cut_off_gaps": cut_off_gaps(setting, cells, shares, repaired(shares), notices)
    }


def _noises(shares: FloatArray, counts: FloatArray, sizes: FloatArray) -> list[list[FloatArray]]:
    """Two guesses at each group's sampling error (draws, cells), with different blind spots.

    Redrawing from everyone together sees the cells that a small group happened to miss, and
    flipping each record's sign sees the cells that everyone but one person missed.
    """
    random, pooled = np.random.default_rng(0), normalised(sizes @ shares)
    draws = max(min(_DRAWS, _MOST_DRAWN_CELLS // shares.size), 20)
    redrawn, flipped = [], []
    for share, count, size in zip(shares, counts.astype(np.int64), sizes, strict=True):
        people = max(int(size), 1)
        redrawn.append(random.multinomial(people, pooled, draws) / people - pooled)
        signs = 2 * random.binomial(count, 0.5, (draws, len(count))) - count
        flipped.append(signs * np.sqrt(share / size / np.maximum(count, 1)))
    return [redrawn, flipped]


def _measured(
    shares: FloatArray,
    sizes: FloatArray,
    noises: list[list[FloatArray]],
    move: Callable[[FloatArray], FloatArray],
) -> tuple[float, list[float]]:
    landed, pairs = move(shares), list(combinations(range(len(sizes)), 2))
    moved = [[move(noise) for noise in guess] for guess in noises]
    lows, highs = [0.0], []
    for one, other in pairs:
        distance = largest_tv(landed[[one, other]])
        drawn = [np.abs(guess[one] - guess[other]).sum(axis=1) / 2 for guess in moved]
        allowance = ndtri(1 - TAIL / 2 / len(pairs))
        lows.append(distance - max(draws.mean() + allowance * draws.std() for draws in drawn))
        highs.append(distance + ndtri(1 - TAIL) * np.sqrt(1 / sizes[one] + 1 / sizes[other]) / 2)
    return largest_tv(landed), [float(max(lows)), float(min(max(highs), 1))]
