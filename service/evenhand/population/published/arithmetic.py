"""Telling totals, ratios and overlapping bands from counts, in any language.

Small, round figures often add up by chance. So each match is weighed by its evidence: the number of
digits that agree, less those that trying many hypotheses would give by luck.
"""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.bands import Band, follows

# With this many digits of evidence, chance gives about one false match in a thousand tables.
ENOUGH_EVIDENCE = 3
_MOST_FOR_ANY_SUBSET, _MOST_FOR_RUNS, _MOST_FOR_RATIOS = 14, 300, 24
_MOST_COLUMNS, _MOST_COLUMNS_FOR_RATIOS = 2000, 40
# Offices round, or perturb, each figure on its own.
_PERTURBATION = 0.002


def totals_among(
    figures: FloatArray,
    candidates: Collection[int],
    *,
    any_subset: bool,
    slack: float = _PERTURBATION,
) -> dict[int, float]:
    """The rows that are the sum of others, each with its evidence.

    The others are all the rest, or a run next to it; or with `any_subset`, any of a few.
    """
    figures = _complete(figures)
    grain, sums = _grain(figures), figures.sum(axis=1)
    found: dict[int, float] = {}
    # Smaller totals first, so that a larger one is compared with the rows that remain.
    for row in sorted(candidates, key=sums.__getitem__):
        rest = [
            other
            for other in range(len(sums))
            if other != row and found.get(other, 0) < ENOUGH_EVIDENCE
        ]
        for parts, rivals in _possible_parts(row, rest, sums, any_subset=any_subset):
            allowed = max(slack * sums[row], 0.6 * grain * math.sqrt(len(parts)) * figures.shape[1])
            if (
                len(parts) < 2
                or abs(sums[parts].sum() - sums[row]) > allowed
                or (
                    np.count_nonzero(sums[parts] > allowed) < 2
                    and np.count_nonzero(sums[parts]) < max(len(parts), 2)
                )
            ):
                continue
            misses = np.abs(figures[parts].sum(axis=0) - figures[row])
            evidence = _evidence(figures[row], misses, grain) - math.log10(rivals * len(candidates))
            if misses.sum() <= allowed and (
                evidence >= ENOUGH_EVIDENCE
                or (rivals == 1 and (misses.max() < grain / 2 or evidence > 1))
            ):
                found[row] = max(evidence, found.get(row, evidence))
    return found


def _possible_parts(
    row: int, rest: list[int], sums: FloatArray, *, any_subset: bool
) -> Iterator[tuple[list[int], int]]:
    """Each with the number of hypotheses of its sort. A subtotal needs a digit more."""
    yield rest, 1
    if any_subset and len(rest) <= _MOST_FOR_ANY_SUBSET:
        subset_sums = np.zeros(1)
        for other in rest:
            subset_sums = np.concatenate([subset_sums, subset_sums + sums[other]])
        for subset in np.argsort(np.abs(subset_sums - sums[row]))[:8].tolist():
            yield (
                [other for bit, other in enumerate(rest) if subset >> bit & 1],
                10 * len(subset_sums),
            )
    if len(rest) < _MOST_FOR_RUNS:
        for side in (
            [later for later in rest if later > row],
            [earlier for earlier in reversed(rest) if earlier < row],
        ):
            if side:
                size = int(np.abs(np.cumsum(sums[side]) - sums[row]).argmin()) + 1
                yield side[:size], 20 * len(rest)


def ratios_among(figures: FloatArray, may_be_percent: Sequence[bool]) -> list[int]:
    """The rows that are one row over another, or another row as percentages."""
    if not 3 <= len(figures) <= _MOST_FOR_RATIOS or (figures := _complete(figures)).shape[1] < 2:
        return []
    figures = figures[:, :_MOST_COLUMNS_FOR_RATIOS]
    found: list[int] = []
    grains = [min(_grain(series), 1) for series in figures]
    # If c = a / b then b = a / c too, so the likelier ratios are tried first.
    for row in sorted(range(len(figures)), key=lambda row: (grains[row] == 1, -row)):
        tested, others = figures[row], np.delete(figures, [row, *found], axis=0)
        if len(others) < 2 or not np.ptp(tested):
            continue
        above, below = (others[side] for side in np.nonzero(~np.eye(len(others), dtype=bool)))
        with np.errstate(all="ignore"):
            guesses = [scale * above / below for scale in (1, 100, 1000)]
            guesses.append(100 * above / (above + below))
            if tested.max() <= 100.5 and (may_be_percent[row] or grains[row] < 1):
                larger = others[others.sum(axis=1) > 1.5 * tested.sum()]
                guesses.append(larger * tested.sum() / larger.sum(axis=1, keepdims=True))
        misses = np.abs(np.nan_to_num(np.vstack(guesses), posinf=0) - tested)
        best = misses[misses.max(axis=1).argmin()]
        needed = ENOUGH_EVIDENCE + math.log10(len(misses)) * (not may_be_percent[row])
        if best.max() <= 1.01 * grains[row] and _evidence(tested, best, grains[row]) >= needed:
            found.append(row)
    return found


def whole_of(sums: FloatArray) -> int | None:
    """100 if each of these is the sum of a set of percentages, and 1 if of shares."""
    return next((whole for whole in (1, 100) if np.all(np.abs(sums / whole - 1) <= 0.02)), None)


def covers(bands: Collection[Band]) -> list[list[Band]]:
    """The ways to cover the bands' whole range once: the finest, and the coarsest if it differs."""
    ordered = sorted(set(bands), key=lambda band: (band.low, band.high))
    # "Under 5" starts where "0 to 4" does.
    start = (
        ordered[0].low
        if math.isfinite(ordered[0].low) or any(-math.inf < b.low < 0 for b in ordered)
        else 0
    )
    end = max(band.high for band in ordered)
    paths: dict[Band, list[list[Band]]] = {}
    for band in ordered:
        before = [
            path
            for other, paths_to_other in paths.items()
            if 0 <= band.low - other.high <= 1 and follows(other, band)
            for path in paths_to_other
        ]
        paths[band] = [[*path, band] for path in _extremes(before or [[]] * (band.low <= start))]
    return _extremes(
        [path for band in ordered if band.high == end for path in paths[band] if len(path) > 1]
    )


def _extremes(paths: list[list[Band]]) -> list[list[Band]]:
    by_length = sorted(paths, key=len, reverse=True)
    return by_length[:1] + by_length[1:][-1:]


def _complete(figures: FloatArray) -> FloatArray:
    """The columns with no gap, or if there are none, all of them with 0 in the gaps."""
    whole = ~np.isnan(figures).any(axis=0)
    return (figures[:, whole] if whole.any() else np.nan_to_num(figures))[:, :_MOST_COLUMNS]


def _grain(figures: FloatArray) -> float:
    """The step to which the figures are rounded."""
    for step in (1000, 100, 10, 5, 1, 0.1, 0.01, 1e-3, 1e-4):
        if np.abs((figures / step + 0.5) % 1 - 0.5).max() < 1e-6:
            return step
    return 1e-9


def _evidence(figures: FloatArray, misses: FloatArray, grain: float) -> float:
    return float(np.log10(np.maximum(figures / np.maximum(2 * misses, grain), 1)).sum())
