"""What a map does to the groups, measured from its stored weights."""

from typing import Any

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.cells import largest_tv, smallest_ratio
from evenhand.core.errors import quoted
from evenhand.core.features import Levels
from evenhand.core.notices import Notice, notice
from evenhand.core.values import plain
from evenhand.evaluation.drift import mixture_warning
from evenhand.evaluation.unseen import unseen_gap
from evenhand.fitting.maps.smoothing import SmoothedGroups
from evenhand.serving.maps import FittedMap, MapProblem
from evenhand.transport import Certificate

# Below this, outcomes keep less than a tenth of the dependence on the record that they could.
_BARELY_DEPENDS = 0.1
_PEOPLE_PER_CELL = 5


def describe_map(
    repair: FittedMap, certificate: Certificate, model: SmoothedGroups | None
) -> dict[str, Any]:
    problem = repair.problem
    notices = input_warnings(problem) + _barely_depends(repair)
    report = {
        "before": _gap(problem.distributions),
        "after": _gap(repair.landing(problem.distributions)),
        **_costs(repair, certificate, model),
        "denoised": bool(problem.smoothed),
        "source_cells": len(problem.source.cells),
        "target_cells": len(problem.target.cells),
        "batch_only_share": _batch_only_share(problem, notices),
    }
    return {
        "name": problem.spec.get("name"),
        "imported": False,
        "spec": describe_spec(problem),
        "features": [feature.describe() for feature in problem.source.features],
        "groups": problem.groups,
        "report": report,
        "certificate": describe_certificate(certificate),
        "warnings": notices,
    }


def describe_spec(problem: MapProblem) -> dict[str, Any]:
    return {field: value for field, value in problem.spec.items() if field != "name"}


def describe_certificate(certificate: Certificate) -> dict[str, float]:
    return {
        "marginal_error": certificate.marginal_error,
        "parity_violation": certificate.parity_violation,
        "duality_gap": certificate.duality_gap,
    }


def describe_point(
    repair: FittedMap, certificate: Certificate, model: SmoothedGroups | None
) -> dict[str, Any]:
    """A map as one point of a frontier."""
    return {
        **_gap(repair.landing(repair.problem.distributions)),
        **_costs(repair, certificate, model),
        "certificate": describe_certificate(certificate),
    }


def input_warnings(problem: MapProblem) -> list[Notice]:
    notices = [*problem.notices, *mixture_warning(problem)]
    if problem.raked and problem.sample_sizes is not None:
        detail = "`unseen` is null: no sample can say how far a raked joint is from the true one."
        return [*notices, notice("undefined", detail)]
    return notices + _thin_sample_warning(problem)


def _costs(
    repair: FittedMap, certificate: Certificate, model: SmoothedGroups | None
) -> dict[str, Any]:
    problem = repair.problem
    return {
        "unseen": unseen_gap(repair, model.draws) if model and not problem.raked else None,
        "cost": certificate.cost,
        "objective": certificate.objective,
        "moved_share": max(0.0, 1 - float(problem.source.mass @ repair.staying())),
    }


def _gap(shares: FloatArray) -> dict[str, float]:
    return {"tv": largest_tv(shares), "min_ratio": smallest_ratio(shares)}


def _batch_only_share(problem: MapProblem, notices: list[Notice]) -> float:
    if problem.batch is None:
        return 0.0
    share = float(problem.batch.mass[~problem.distributions.any(axis=0)].sum())
    if share > 0:
        detail = (
            f"{share:.2%} of the batch lies in combinations where the population has nobody. "
            "They are projected, but the promise says nothing of them. Wider bins shrink this."
        )
        notices.append(notice("batch-only-cells", detail))
    return share


def _barely_depends(repair: FittedMap) -> list[Notice]:
    source, target = repair.problem.source.mass, repair.problem.target.mass
    weights = repair.weights
    excess = np.maximum(weights.data - target[weights.indices], 0)
    dependence = source @ np.add.reduceat(excess, weights.indptr[:-1])
    possible = min(1 - source @ source, 1 - target @ target)
    if dependence >= _BARELY_DEPENDS * possible - 1e-9:
        return []
    detail = (
        "The outcome barely depends on the record: everyone is drawn from nearly the same "
        f"distribution. Lower `epsilon` (now {repair.problem.spec['epsilon']:g}); if it is low "
        "already, the promise forces this, so loosen `parity`."
    )
    return [notice("outcome-barely-depends-on-record", detail)]


def describe_coupling(repair: FittedMap) -> dict[str, Any]:
    source, target = repair.problem.source, repair.problem.target
    return {
        "features": repair.problem.feature_names,
        "source": {"cells": source.values(), "mass": source.mass},
        "target": {"cells": target.values(), "mass": target.mass},
        "weights": repair.weights.entries(),
    }


def _thin_sample_warning(problem: MapProblem) -> list[Notice]:
    """A warning if the smallest group is spread too thin, with a way to coarsen the cells."""
    if problem.sample_sizes is None:
        return []
    cells, smallest = int(problem.distributions.any(axis=0).sum()), problem.sample_sizes.argmin()
    people = problem.sample_sizes[smallest]
    if people >= _PEOPLE_PER_CELL * cells:
        return []
    source = problem.source
    sizes = [len(np.unique(codes)) for codes in source.cells.T]
    place = int(np.argmax(sizes))
    feature, enough = source.features[place], max(int(people / _PEOPLE_PER_CELL), 2)
    remedy = f"merge levels of {quoted(feature.name)}"
    if not isinstance(feature, Levels):
        parts = min(max(sizes[place] * enough // cells, 2), 8)
        cuts = np.quantile(
            source.positions[:, place],
            np.arange(1, parts) / parts,
            weights=source.mass,
            method="inverted_cdf",
        )
        edges = ",".join(str(plain(cut)) for cut in np.unique(cuts).tolist())
        remedy = f"use wider bins, such as `bins={feature.name}:{edges}`"
    detail = (
        f"There are {cells:,} cells for the {people:,.0f} sampled people of "
        f"{quoted(problem.groups[smallest])}, so the map partly fits noise. Aim for {enough:,} "
        f"cells or fewer: {remedy}, or repair fewer features."
    )
    return [notice("too-many-cells-for-sample", detail)]
