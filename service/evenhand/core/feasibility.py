"""Whether a map's weights keep their marginals, their promise and their order.

The solvers share none of this code. It needs only NumPy, so that a map which is loaded without
the service is held to the same check.
"""

from collections.abc import Iterable
from itertools import permutations

import numpy as np

from evenhand.core.arrays import FloatArray, SparseRows

TOLERANCE = 1e-8


def marginal_error(
    row_sums: FloatArray, distributions: FloatArray, landed: FloatArray, target: FloatArray
) -> float:
    """The larger L1 error: of where the source has `landed` against the `target`, or of the rows'
    sums under any of `distributions` (k, n), which are the source and every group."""
    by_rows = distributions @ np.abs(row_sums - 1)
    return float(np.max([np.abs(landed - target).sum(), *by_rows]))


def ratio_and_bound(kind: str, value: object) -> tuple[float, FloatArray]:
    """ρ and b of a promise, read as ρ x_s − x_t ≤ b."""
    given = np.asarray(value, dtype=np.float64)
    ratio = float(given) if kind == "min_ratio" else 1.0
    # Shares never differ by more than 1, so a larger bound says no more.
    return ratio, np.minimum(given, 1.0) if kind in ("theta", "max_tv") else np.zeros(())


def parity_violation(kind: str, value: object, families: Iterable[FloatArray]) -> float:
    """The worst pair's excess over the promise. Each family is (groups, m), after the map."""
    ratio, bound = ratio_and_bound(kind, value)
    excesses = [0.0]
    for family in () if kind == "none" else families:
        for one, other in permutations(family, 2):
            if kind == "max_tv":
                excesses.append(np.abs(one - other).sum() / 2 - bound)
            else:
                difference = np.maximum(ratio * one - other, ratio * other - one)
                excesses.append(np.maximum(difference - bound, 0).sum())
    return float(np.max(excesses))


def order_violation(weights: SparseRows, sources: FloatArray, targets: FloatArray) -> float:
    """The most by which a lower cell's chance of reaching any target exceeds a higher cell's.

    `sources` and `targets` say where each cell lies along the map's one feature.
    """
    from_the_top = np.argsort(np.argsort(-targets))
    best, worst = np.zeros(len(targets)), 0.0
    for row in np.argsort(sources).tolist():
        columns, values = weights.row(row)
        reaching = np.bincount(from_the_top[columns], values, len(targets)).cumsum()
        np.maximum(best, reaching, out=best)
        worst = max(worst, float((best - reaching).max()))
    return worst
