"""What a map does to the groups, measured from its stored weights."""

from typing import Any

import numpy as np

from evenhand.notices import Notice, notice
from evenhand.repair.gaps import largest_tv, smallest_ratio
from evenhand.repair.sampling.groups_model import GroupsModel
from evenhand.repair.sampling.outlook import crowding, unseen_gap
from evenhand.repair.sampling.shift import mixture_warning
from evenhand.repair.setting import RepairMap, Setting
from evenhand.transport import Certificate, FloatArray

# Below this, outcomes keep less than a tenth of the dependence on the record that they could.
_BARELY_DEPENDS = 0.1


def describe_map(
    repair: RepairMap, certificate: Certificate, model: GroupsModel | None
) -> dict[str, Any]:
    setting = repair.setting
    notices = input_warnings(setting) + _blurred(repair)
    report = {
        "before": _gap(setting.distributions),
        "after": _gap(repair.landing(setting.distributions)),
        **_price(repair, certificate, model),
        "denoised": bool(setting.smoothed),
        "source_cells": len(setting.source.cells),
        "target_cells": len(setting.target.cells),
        "batch_only_share": _batch_only_share(setting, notices),
    }
    return {
        "name": setting.spec.name,
        "imported": False,
        "spec": setting.spec.model_dump(exclude_none=True, exclude={"name"}),
        "features": [feature.describe() for feature in setting.source.features],
        "groups": setting.groups,
        "report": report,
        "certificate": describe_certificate(certificate),
        "warnings": notices,
    }


def describe_certificate(certificate: Certificate) -> dict[str, float]:
    return {
        "marginal_error": certificate.marginal_error,
        "parity_violation": certificate.parity_violation,
        "duality_gap": certificate.duality_gap,
    }


def describe_point(
    repair: RepairMap, certificate: Certificate, model: GroupsModel | None
) -> dict[str, Any]:
    """A map as one point of a frontier."""
    return {
        **_gap(repair.landing(repair.setting.distributions)),
        **_price(repair, certificate, model),
        "certificate": describe_certificate(certificate),
    }


def input_warnings(setting: Setting) -> list[Notice]:
    notices = [*setting.notices, *mixture_warning(setting)]
    if setting.raked and setting.sample_sizes is not None:
        detail = "`unseen` is null: no sample can say how far a raked joint is from the true one."
        return [*notices, notice("undefined", detail)]
    return notices + crowding(setting)


def _price(
    repair: RepairMap, certificate: Certificate, model: GroupsModel | None
) -> dict[str, Any]:
    setting = repair.setting
    return {
        "unseen": unseen_gap(repair, model) if model and not setting.raked else None,
        "cost": certificate.cost,
        "objective": certificate.objective,
        "moved_share": max(0.0, 1 - float(setting.source.mass @ staying(repair))),
    }


def staying(repair: RepairMap) -> FloatArray:
    """Per source cell, the share of its records that stay in it."""
    source, target = repair.setting.source, repair.setting.target
    columns = {tuple(position): j for j, position in enumerate(target.positions.tolist())}
    twin = np.array([columns.get(tuple(position), -1) for position in source.positions.tolist()])
    shares = np.zeros(len(twin))
    if (rows := np.flatnonzero(twin >= 0)).size:
        shares[rows] = repair.solution.weights[rows, twin[rows]]
    return shares


def _gap(shares: FloatArray) -> dict[str, float]:
    return {"tv": largest_tv(shares), "min_ratio": smallest_ratio(shares)}


def _batch_only_share(setting: Setting, notices: list[Notice]) -> float:
    if setting.batch is None:
        return 0.0
    share = float(setting.batch.mass[~setting.distributions.any(axis=0)].sum())
    if share > 0:
        detail = (
            f"{share:.2%} of the batch lies in combinations where the population has nobody. "
            "They are projected, but the promise says nothing of them. Wider bins shrink this."
        )
        notices.append(notice("batch-only-cells", detail))
    return share


def _blurred(repair: RepairMap) -> list[Notice]:
    source, target = repair.setting.source.mass, repair.setting.target.mass
    weights = repair.solution.weights
    excess = np.maximum(weights.data - target[weights.indices], 0)
    dependence = source @ np.add.reduceat(excess, weights.indptr[:-1])
    possible = min(1 - source @ source, 1 - target @ target)
    if dependence >= _BARELY_DEPENDS * possible - 1e-9:
        return []
    detail = (
        "The outcome barely depends on the record: everyone is drawn from nearly the same "
        f"distribution. Lower `epsilon` (now {repair.setting.spec.epsilon:g}); if it is low "
        "already, the promise forces this, so loosen `parity`."
    )
    return [notice("outcome-barely-depends-on-record", detail)]
