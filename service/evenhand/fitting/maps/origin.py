"""What a map's inputs say beyond their counts: their files, and the records' other columns.

None of it decides the weights, and none of it is exported.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evenhand.core.cells import add_up
from evenhand.core.features import Bins, Feature
from evenhand.core.values import fold
from evenhand.population.batch import Batch, unplaced_share
from evenhand.population.model import Population
from evenhand.serving.maps import FittedMap, MapProblem


def describe_origin(
    problem: MapProblem, population: Population, batches: Sequence[Batch]
) -> dict[str, Any]:
    repaired = set(map(fold, problem.feature_names))
    others = (name for batch in batches for name in batch.columns if fold(name) not in repaired)
    return {
        "population_files": list(population.files),
        "batch_files": [batch.file for batch in batches if batch.file],
        "unrepaired_columns": list(dict.fromkeys(others)),
        "unplaced_share": unplaced_share(batches, problem.feature_names) if batches else 0.0,
        "own_value_shares": [_own_value_shares(f, batches) for f in problem.source.features],
    }


def _own_value_shares(feature: Feature, batches: Sequence[Batch]) -> list[float] | None:
    """Per bin, the share of its records whose value is already what the bin gives back."""
    if not isinstance(feature, Bins):
        return None
    same, total = np.zeros((2, len(feature.outputs)))
    for batch in batches:
        codes = batch.cells[:, [counted.name for counted in batch.features].index(feature.name)]
        total += add_up(codes, batch.counts, len(total))
        if counts := batch.unchanged.get(feature.name):
            agrees = [
                m == r for m, r in zip(batch.medians[feature.name], feature.outputs, strict=True)
            ]
            same += np.array(counts["labelled"]) + np.array(counts["at_median"]) * agrees
    shares: list[float] = (same / total.clip(1e-300)).tolist()
    return shares


def with_replaced_share(origin: Mapping[str, Any], repair: FittedMap) -> dict[str, Any]:
    """A record that stays in its bin still gets the bin's representative in place of its value."""
    source, unchanged = repair.problem.source, repair.staying()
    for codes, shares in zip(source.cells.T, origin["own_value_shares"], strict=True):
        unchanged = unchanged if shares is None else unchanged * np.array(shares)[codes]
    described = {name: value for name, value in origin.items() if name != "own_value_shares"}
    return described | {"replaced_share": float(np.clip(1 - source.mass @ unchanged, 0, 1))}
