"""Whether records differ from those that a map or a policy was made for, beyond sampling noise.

Each test is a chi-square on several views: the cells themselves, and each feature alone. The views
of one feature see a slow shift that thousands of thin cells would hide.
"""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import add_up, distinct_cells, normalised
from evenhand.core.notices import Notice, notice
from evenhand.serving.maps import MapProblem
from evenhand.serving.policies import Policy

_FEWEST_RECORDS = 30
_HARMLESS_RISE = 0.01

LEVEL = 0.01
_FEWEST_EXPECTED = 8
_PARTS_PER_FEATURE = 10
_NEGLIGIBLE_TV = 0.02


class Unplaced(NamedTuple):
    """The records that were missing, invalid or outside the map."""

    share: float
    records: float
    """How many records there were in all."""
    usual: float
    """The same share among the records that the map was made for."""


def measure_drift(
    problem: MapProblem,
    cells: IntArray,
    mass: FloatArray,
    size: float,
    unplaced: Unplaced | None = None,
) -> dict[str, Any]:
    """`mass` is today's share of each of `cells`, from `size` records that had a cell."""
    unplaced = unplaced or Unplaced(0, size, 0)
    if not unplaced.records:
        return _without_records()
    reference, reference_size = _reference(problem)
    figures: dict[str, Any] = {"tv": 1.0, "feature_tv": None}
    p_values, warnings = [], _few_records(min(unplaced.records, reference_size))
    if size:
        union, places = distinct_cells(np.concatenate([problem.source.cells, cells]))
        then = add_up(places[: len(reference)], reference, len(union))
        now = add_up(places[len(reference) :], mass, len(union))
        p_values.append(shift_p_value(union, then, reference_size, now, size))
        figures["tv"] = float(np.abs(now - then).sum()) / 2
        figures["feature_tv"] = {
            name: float(np.abs(np.bincount(codes, now - then)).sum()) / 2
            for name, codes in zip(problem.feature_names, union.T, strict=True)
        }
    if unplaced.share:
        p_values.append(_rise_p_value(problem, unplaced, reference_size))
        if p_values[-1] * len(p_values) < LEVEL:
            detail = (
                f"{unplaced.share:.0%} of the records were missing, invalid or outside the map, "
                f"against {unplaced.usual:.0%} of those that it was made for. The promise does not "
                "cover them."
            )
            warnings.append(notice("many-unplaced", detail))
    p_value = min(min(p_values) * len(p_values), 1.0)
    return figures | {
        "drifted": p_value < LEVEL,
        "p_value": p_value,
        "records": unplaced.records,
        "unplaced_share": unplaced.share,
        "warnings": warnings,
    }


def _rise_p_value(problem: MapProblem, unplaced: Unplaced, reference_size: float) -> float:
    """One-sided, and exact for the number of today's records."""
    usual = unplaced.usual + _HARMLESS_RISE
    if np.isfinite(reference_size):
        # New combinations turn up about as often as those that were seen just once (Good and
        # Turing).
        people = 0 if problem.sample_sizes is None else problem.sample_sizes @ problem.distributions
        people = people + (problem.batch.mass * problem.batch.size if problem.batch else 0)
        if problem.sample_sizes is not None or problem.raked:
            usual += float(np.sum(people < 1.5) / np.sum(people))
        usual += 2 * np.sqrt(min(usual, 0.5) / reference_size)
    count = unplaced.share * unplaced.records
    return float(betainc(count, unplaced.records - count + 1, min(usual, 1)))


def _reference(problem: MapProblem) -> tuple[FloatArray, float]:
    if problem.batch:
        return problem.batch.mass, problem.batch.size
    if problem.sample_sizes is None:
        return problem.source.mass, np.inf
    return problem.source.mass, float(1 / (problem.mixture**2 / problem.sample_sizes).sum())


def shift_p_value(
    cells: IntArray, reference: FloatArray, reference_size: float, seen: FloatArray, size: float
) -> float:
    """`reference_size` is infinite if the reference is exact."""
    seen_share = size / (size + reference_size)
    pooled, noise = seen_share * seen + (1 - seen_share) * reference, 1 / size + 1 / reference_size
    p_values = []
    for parts in _views(cells, pooled, min(size, reference_size)):
        gap, expected = add_up(parts, np.array([seen - reference, pooled]), parts.max() + 1)
        p_values.append(_p_value(gap, expected * noise))
    return min([1.0, *(p * len(p_values) for p in p_values)])


def mixture_warning(problem: MapProblem) -> list[Notice]:
    """The method assumes that the batch is some mixture of the population's groups."""
    if problem.batch is None:
        return []
    from scipy.optimize import nnls  # slow to load, and API processes rarely get here

    seen, size, groups = problem.batch.mass, problem.batch.size, problem.distributions
    sizes = np.full(len(groups), np.inf) if problem.sample_sizes is None else problem.sample_sizes
    pooled = (seen + problem.mixture @ groups) / 2
    views = [
        add_up(parts, np.vstack([pooled, seen, groups]), parts.max() + 1)
        for parts in _views(problem.source.cells, pooled, min(size, sizes.sum()))
    ]
    if not views:
        return []
    stacked = np.hstack(views)
    scaled = stacked[1:] / np.sqrt(stacked[0])
    mixture = nnls(scaled[1:].T, scaled[0], maxiter=10_000)[0] + 1e-12
    mixture /= mixture.sum()
    worst = 0.0
    for _, batch, *shares in views:
        fitted, weights = mixture @ np.array(shares), mixture**2 / sizes
        level = np.maximum(fitted, (fitted + batch) / 2)
        variance = level / size + np.maximum(weights @ np.array(shares), level * weights.sum())
        if _p_value(batch - fitted, variance) * len(views) < LEVEL:
            worst = max(worst, float(np.abs(batch - fitted).sum()) / 2)
    if worst < _NEGLIGIBLE_TV:
        return []
    detail = (
        f"No mixture of the groups looks like the batch: the nearest is a TV distance of "
        f"{worst:.2f} or more away, beyond sampling noise. The tables may describe other people "
        "than yours, and the promise holds for the tables. Find better ones, and audit the result."
    )
    return [notice("batch-not-a-mixture", detail)]


def _p_value(gap: FloatArray, variance: FloatArray) -> float:
    return float(chdtrc(len(gap) - 1, (gap**2 / variance).sum()))


def _views(cells: IntArray, mass: FloatArray, size: float) -> Iterator[IntArray]:
    """Partitions of the cells, with enough people in every part for the test to be valid."""
    fewest = _FEWEST_EXPECTED / size
    alone = ((codes, max(fewest, 1 / _PARTS_PER_FEATURE)) for codes in cells.T)
    for codes, least in chain([(np.arange(len(cells)), fewest)], alone):
        parts, part, held = [], 0, 0.0
        for share in np.bincount(codes, mass).tolist():
            parts.append(part)
            held += share
            if held >= least:
                part, held = part + 1, 0.0
        if part > 1:
            yield np.minimum(parts, part - 1)[codes]


def measure_policy_drift(policy: Policy, counts: Mapping[int, int]) -> dict[str, Any]:
    """`counts` are per cell of the policy's baseline: first the score's, and then each term's."""
    baseline, starts = policy.baseline, np.cumsum([0, *map(len, policy.baseline.shares)])
    seen = np.split(
        add_up(
            np.array(list(counts), np.int64), np.array(list(counts.values()), float), starts[-1]
        ),
        starts[1:-1],
    )
    if not (size := float(seen[0].sum())):
        return _without_records()
    names = [(policy.rule.score,), *(term.names for term in policy.rule.model.terms)]
    distances, p_values = {}, []
    for term_names, then, now in zip(names, baseline.shares, seen, strict=True):
        if len(term_names) == 1 and now.any():
            distances[term_names[0]] = float(np.abs(normalised(now) - then).sum()) / 2
            p_values.append(_placed_p_value(then, baseline.size, normalised(now), float(now.sum())))
    p_value = min(min(p_values) * len(p_values), 1.0)
    return {
        "tv": max(distances.values()),
        "drifted": p_value < LEVEL,
        "p_value": p_value,
        "records": size,
        "feature_tv": distances,
        "unplaced_share": float(seen[0][-1] / size),
        "warnings": _few_records(min(size, baseline.size)),
    }


def _placed_p_value(then: FloatArray, then_size: float, now: FloatArray, size: float) -> float:
    """For one feature, whose last share is of the records that are in none of its slots."""
    slots = np.arange(len(then))
    cells = np.column_stack([slots, slots == slots[-1]])
    return shift_p_value(cells, then, then_size, now, size)


def _without_records() -> dict[str, Any]:
    warning = notice("no-records", "It has seen no record in the last 24 hours.")
    blank = dict.fromkeys(("tv", "p_value", "feature_tv", "unplaced_share"))
    return blank | {"drifted": False, "records": 0, "warnings": [warning]}


def _few_records(size: float) -> list[Notice]:
    few = notice("few-records", "So few records cannot show drift, even if there is some.")
    return [few] if size < _FEWEST_RECORDS else []
