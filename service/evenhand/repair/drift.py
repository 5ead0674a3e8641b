"""Whether today's records are distributed as those that a map was made for."""

from typing import Any

import numpy as np

from evenhand.notices import notice
from evenhand.repair.cells import IntArray, add_up, distinct_cells
from evenhand.repair.sampling.shift import LEVEL, shift_p_value
from evenhand.repair.setting import Setting
from evenhand.transport import FloatArray

_FEWEST_RECORDS = 30


def measure_drift(
    setting: Setting, cells: IntArray, mass: FloatArray, size: float
) -> dict[str, Any]:
    """`mass` is today's share of each of `cells`, from `size` records."""
    if not size:
        warning = notice("no-records", "The map has projected nothing in the last 24 hours.")
        blank = dict.fromkeys(("tv", "p_value", "feature_tv"))
        return blank | {"drifted": False, "records": 0, "warnings": [warning]}
    reference, reference_size = _reference(setting)
    union, places = distinct_cells(np.concatenate([setting.source.cells, cells]))
    then = add_up(places[: len(reference)], reference, len(union))
    now = add_up(places[len(reference) :], mass, len(union))
    p_value = shift_p_value(union, then, reference_size, now, size)
    few = notice("few-records", "So few records cannot show drift, even if there is some.")
    return {
        "tv": float(np.abs(now - then).sum()) / 2,
        "drifted": p_value < LEVEL,
        "p_value": p_value,
        "records": size,
        "feature_tv": {
            name: float(np.abs(np.bincount(codes, now - then)).sum()) / 2
            for name, codes in zip(setting.feature_names, union.T, strict=True)
        },
        "warnings": [few] if min(size, reference_size) < _FEWEST_RECORDS else [],
    }


def _reference(setting: Setting) -> tuple[FloatArray, float]:
    if setting.batch:
        return setting.batch.mass, setting.batch.size
    if setting.sample_sizes is None:
        return setting.source.mass, np.inf
    return setting.source.mass, float(1 / (setting.mixture**2 / setting.sample_sizes).sum())
