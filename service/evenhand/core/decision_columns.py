"""The columns that a policy adds to a table. The client needs them too, and loads no NumPy."""

from collections.abc import Mapping
from typing import Any


def decision_columns(spec: Mapping[str, Any], explain: bool) -> list[str]:
    """With several cut-offs, each has its own reasons, numbered from 1."""
    count = len(spec["cut_offs"])
    stems = ["_adjustment", "_baseline", *(f"_reason_{name}" for name in spec["features"])]
    endings = [""] if count == 1 else [f"_{place + 1}" for place in range(count)]
    reasons = [stem + ending for stem in stems for ending in endings] if explain else []
    return ["_outcome", "_outcome_before", "_status", *reasons]
