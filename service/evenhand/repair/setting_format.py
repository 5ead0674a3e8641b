"""A setting as JSON: how jobs, the database and exports hold it. Reading checks everything."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from evenhand.errors import InvalidInputError
from evenhand.notices import Notice
from evenhand.repair.cells import distinct_cells
from evenhand.repair.feature_building import build_feature
from evenhand.repair.features import Bins, Points
from evenhand.repair.posing import require_theta_per_cell
from evenhand.repair.setting import BatchShares, Setting, Side
from evenhand.repair.spec import FeatureSpec, MapSpec, Name, Strict
from evenhand.tables.names import refuse_repeats
from evenhand.transport import FloatArray

Index = Annotated[int, Field(ge=0, le=2**31 - 1)]
Share = Annotated[float, Field(ge=0, le=1.000001)]
Size = Annotated[float, Field(gt=0, le=1e110)]


class MapFeature(FeatureSpec):
    representatives: list[float] | None = None
    """Per bin, the value that comes back for it."""


class SideDocument(Strict):
    features: Annotated[list[MapFeature], Field(min_length=1)]
    cells: Annotated[list[list[Index]], Field(min_length=1)]
    """Per cell and feature, the index of its point, bin or level."""
    mass: list[Share]


class BatchDocument(Strict):
    mass: list[Share]
    size: Size


class SettingDocument(Strict):
    spec: MapSpec
    groups: Annotated[list[Name], Field(min_length=2)]
    source: SideDocument
    target: SideDocument
    distributions: list[list[Share]]
    """Per group, its share of each source cell."""
    smoothed: Annotated[list[list[list[Share]]], Field(max_length=8)]
    """Other estimates of `distributions`, for each of which the promise holds too."""
    raked: bool
    mixture: list[Share]
    sample_sizes: list[Size] | None
    batch: BatchDocument | None
    warnings: list[Notice]
    """Those that arose from the inputs. The rest are worked out from the map."""


def write_setting(setting: Setting) -> dict[str, Any]:
    def listed(array: FloatArray | None) -> Any:
        return None if array is None else array.tolist()

    def side(side: Side) -> dict[str, Any]:
        features = [feature.describe() for feature in side.features]
        return {"features": features, "cells": side.cells.tolist(), "mass": side.mass.tolist()}

    batch = setting.batch
    return {
        "spec": setting.spec.model_dump(exclude_none=True),
        "groups": list(setting.groups),
        "source": side(setting.source),
        "target": side(setting.target),
        "distributions": listed(setting.distributions),
        "smoothed": [family.tolist() for family in setting.smoothed],
        "raked": setting.raked,
        "mixture": listed(setting.mixture),
        "sample_sizes": listed(setting.sample_sizes),
        "batch": batch and {"mass": listed(batch.mass), "size": batch.size},
        "warnings": list(setting.notices),
    }


def read_setting(document: SettingDocument) -> Setting:
    source, target = _side(document.source, "source"), _side(document.target, "target")
    spec, batch, sizes = document.spec, document.batch, document.sample_sizes
    groups, cells = len(document.groups), len(source.cells)
    names = [feature.name for feature in source.features]
    refuse_repeats(document.groups, "group", "/groups")
    refuse_repeats(names, "feature", "/source/features")
    require(bool(source.mass.min() > 0), "source/mass", "be above zero in every cell")
    require(_same_features(source, target), "target/features", "be the source's features")
    require(spec.features == names, "spec/features", "name the source's features")
    require(set(spec.cost_weights) == set(names), "spec/cost_weights", "cover the features")
    require(sizes is None or len(sizes) == groups, "sample_sizes", "have one size per group")
    require_theta_per_cell(spec.parity, len(target.cells))
    return Setting(
        spec=spec,
        groups=tuple(document.groups),
        source=source,
        target=target,
        distributions=_distributions(document.distributions, groups, cells, "distributions"),
        smoothed=tuple(_distributions(f, groups, cells, "smoothed") for f in document.smoothed),
        mixture=_distributions([document.mixture], 1, groups, "mixture")[0],
        sample_sizes=None if sizes is None else np.array(sizes),
        batch=BatchShares(_distributions([batch.mass], 1, cells, "batch/mass")[0], batch.size)
        if batch
        else None,
        raked=document.raked,
        notices=tuple(document.warnings),
    )


def require(holds: bool, field: str, rule: str) -> None:
    if not holds:
        raise InvalidInputError(
            f"This is not a whole map: `{field}` must {rule}. Export it again.", f"/{field}"
        )


def _side(document: SideDocument, name: str) -> Side:
    features = tuple(build_feature(f.model_dump(), f"/{name}/features") for f in document.features)
    require(
        all(f.values is None or f.values == sorted(f.values) for f in document.features),
        f"{name}/features",
        "list points in rising order",
    )
    field = f"{name}/cells"
    require(all(len(c) == len(features) for c in document.cells), field, "index every feature")
    cells = np.array(document.cells, np.int64)
    sizes = [len(feature.outputs) for feature in features]
    require(bool((cells < sizes).all()), field, "index points, bins and levels that exist")
    require(len(distinct_cells(cells)[0]) == len(cells), field, "not repeat")
    return Side(features, cells, _distributions([document.mass], 1, len(cells), f"{name}/mass")[0])


def _same_features(source: Side, target: Side) -> bool:
    return len(source.features) == len(target.features) and all(
        (ours == theirs and (not isinstance(ours, Bins) or ours.representatives is not None))
        or (isinstance(ours, Points) and isinstance(theirs, Points) and ours.name == theirs.name)
        for ours, theirs in zip(source.features, target.features, strict=True)
    )


def _distributions(rows: Sequence[list[float]], count: int, size: int, field: str) -> FloatArray:
    require(len(rows) == count and all(len(r) == size for r in rows), field, f"have {size} shares")
    shares = np.array(rows, np.float64)
    require(bool(np.abs(shares.sum(axis=1) - 1).max() < 1e-9), field, "add up to 1")
    return shares
