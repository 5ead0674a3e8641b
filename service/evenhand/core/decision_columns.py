"""The columns that a policy adds to a table. The client needs them too, and loads no NumPy."""

from collections.abc import Collection, Mapping
from typing import Any

from evenhand.core.notices import Notice, notice


def decision_columns(spec: Mapping[str, Any], explain: bool) -> list[str]:
    count = len(spec["cut_offs"])
    names = ["_outcome", "_outcome_before", "_status"]
    if explain:
        names += adjustment_columns(count)
        for stem in ("_baseline", *(f"_reason_{name}" for name in spec["features"])):
            names += _per_cut_off(stem, count)
    return names


def stamp_column(kind: str) -> str:
    return f"_{kind}_id"


def stale_stamp(kind: str, names: Collection[object]) -> list[Notice]:
    """For records with these fields, which are not being stamped."""
    column = stamp_column(kind)
    detail = (
        f"The records have a `{column}` from before, which may not be this {kind}'s. Drop it, or "
        "use `stamp=true`."
    )
    return [notice("stale-stamp", detail)] if column in names else []


def adjustment_columns(cut_offs: int) -> list[str]:
    return _per_cut_off("_adjustment", cut_offs)


def _per_cut_off(stem: str, cut_offs: int) -> list[str]:
    """With several cut-offs, each has a column, numbered from 1."""
    return [stem] if cut_offs == 1 else [f"{stem}_{place + 1}" for place in range(cut_offs)]
