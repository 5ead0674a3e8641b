"""Whether a map's weights keep their marginals and their promise: the heart of its certificate.

The solvers share none of this code. It needs only NumPy, so that a map which is loaded without
the service is held to the same check.
"""

from collections.abc import Iterable
from itertools import permutations

import numpy as np

from evenhand.core.arrays import FloatArray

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
