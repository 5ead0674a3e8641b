"""What a map does to the groups, measured from its stored weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.cells import largest_tv, smallest_ratio
from evenhand.core.errors import quoted
from evenhand.core.features import Bins, Levels
from evenhand.core.notices import Notice, notice
from evenhand.core.values import as_text, plain
from evenhand.evaluation.drift import mixture_warning
from evenhand.evaluation.reversal import Reversal, reversals
from evenhand.evaluation.unseen import unseen_gap
from evenhand.fitting.maps.origin import with_replaced_share
from evenhand.fitting.maps.smoothing import SmoothedGroups
from evenhand.serving.maps import FittedMap, MapProblem, Side
from evenhand.transport import Certificate
from evenhand.transport.parity.certificate import MOST_ORDERED_CELLS, OrderedCertificate

# Below this, outcomes keep less than a tenth of the dependence on the record that they could.
_BARELY_DEPENDS = 0.1
_NOTABLE_REVERSAL = 0.05
# By how much new people must miss a promise, in a ratio or in a TV distance, to be warned of.
_NOTABLE_MISS = 0.02
_FOUR_FIFTHS = 0.8
_PEOPLE_PER_CELL = 5


def describe_map(
    repair: FittedMap,
    certificate: Certificate,
    model: SmoothedGroups | None,
    origin: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """`origin` is what `describe_origin` said of the inputs, if they were this service's."""
    problem = repair.problem
    notices = input_warnings(problem) + _barely_depends(repair)
    reversed_by = reversals(repair)
    report: dict[str, Any] = {
        "before": _gap(problem.distributions),
        "after": _gap(repair.landing(problem.distributions)),
        **_costs(repair, certificate, model),
        "reversal": {name: found.size for name, found in reversed_by.items()},
        "denoised": bool(problem.smoothed),
        "source_cells": len(problem.source.cells),
        "target_cells": len(problem.target.cells),
        "batch_only_share": _batch_only_share(problem, notices),
    }
    notices += _order_warnings(repair, reversed_by) + _may_miss_promise(problem, report["unseen"])
    return {
        "name": problem.spec.get("name"),
        "origin": origin and with_replaced_share(origin, repair),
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
    figures = {
        "marginal_error": certificate.marginal_error,
        "parity_violation": certificate.parity_violation,
        "duality_gap": certificate.duality_gap,
    }
    if isinstance(certificate, OrderedCertificate):
        figures["order_violation"] = certificate.order_violation
    return figures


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
        detail = (
            "The gap among new people (`unseen`) cannot be estimated. The joint distribution was "
            "estimated by raking, and the tables do not show how far that is from the true one."
        )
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
            f"{share:.2%} of the batch has a combination of values that nobody in the population "
            "has. These records are repaired, but the promise does not cover them. Wider bins "
            "would make them fewer."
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
    remedy = (
        f"Lower `epsilon`, which is now {repair.problem.spec['epsilon']:g}. If it is low already, "
        "the promise is the cause, so loosen `parity`."
    )
    if repair.problem.keeps_order:
        remedy = (
            "With `keep_order`, this promise can be kept only by drawing values almost at "
            "random, so loosen `parity`."
        )
    detail = (
        "A record's repaired value barely depends on its original value, because everyone's is "
        f"drawn from nearly the same distribution. {remedy}"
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
        f"There are {cells:,} cells (combinations of feature values), but only {people:,.0f} "
        f"sampled people in the group {quoted(problem.groups[smallest])}, so the map partly fits "
        f"sampling noise. Aim for {enough:,} cells or fewer: {remedy}, or repair fewer features."
    )
    return [notice("too-many-cells-for-sample", detail)]


def is_banded(problem: MapProblem) -> bool:
    sizes = (int((side.mass > 0).sum()) for side in (problem.source, problem.target))
    return problem.keeps_order and max(sizes) > MOST_ORDERED_CELLS


def _order_warnings(repair: FittedMap, reversed_by: Mapping[str, Reversal]) -> list[Notice]:
    problem, notices = repair.problem, []
    for place, feature in enumerate(problem.source.features):
        if (found := reversed_by.get(feature.name)) and found.size > _NOTABLE_REVERSAL:
            lower, higher = (
                _shown(problem.source, cell, place) for cell in (found.lower, found.higher)
            )
            remedy = "`keep_order` prevents this, but changes records more."
            if len(problem.source.features) > 1:
                remedy = (
                    "To keep order, repair one feature with `keep_order`, or make a policy, in "
                    "which a higher score never hurts."
                )
            detail = (
                f"The map reverses the order of {quoted(feature.name)}. A record with the value "
                f"{lower} has a {found.chances[0]:.0%} chance of being repaired to "
                f"{_shown(problem.target, found.cut_off, place)} or above, but a similar record "
                f"with the higher value {higher} has a {found.chances[1]:.0%} chance. {remedy}"
            )
            notices.append(notice("order-reversed", detail))
    # A map that mixes nothing has at most this many weights, and needs no bands.
    if is_banded(problem) and len(repair.weights.data) >= sum(repair.weights.shape):
        detail = (
            f"The feature has over {MOST_ORDERED_CELLS} values, so the map keeps order by "
            "treating neighbouring values alike. The promise and the order hold for every value, "
            "but a record that would otherwise keep its value may be given a neighbouring one."
        )
        notices.append(notice("order-kept-in-bands", detail))
    return notices


def _shown(side: Side, cell: int, place: int) -> str:
    feature, code = side.features[place], side.cells[cell, place]
    if isinstance(feature, Bins):
        return quoted(feature.shown(code))
    return quoted(as_text(feature.outputs[code]))


def _may_miss_promise(problem: MapProblem, unseen: Mapping[str, Any] | None) -> list[Notice]:
    if unseen is None:
        return []
    kind, value = problem.spec["parity"]["kind"], problem.spec["parity"].get("value")
    remedy = "Use fewer cells or a larger sample"
    if kind == "max_tv" and unseen["tv"] > value + _NOTABLE_MISS:
        expect = f"a TV distance of {unseen['tv']:.2f}, and not {value:g}"
        remedy += ", or ask for a lower `max_tv`"
    elif kind in ("min_ratio", "total") and unseen["cut_off_ratio"] is not None:
        low, high = unseen["cut_off_ratio_interval"]
        if low >= (value - _NOTABLE_MISS if kind == "min_ratio" else _FOUR_FIFTHS):
            return []
        expect = (
            f"a ratio of {unseen['cut_off_ratio']:.2f} at the worst cut-off "
            f"(95% interval: {low:.2f} to {high:.2f})"
        )
        remedy += ", or ask for a higher `min_ratio`" * (kind == "min_ratio")
    else:
        return []
    detail = (
        "The promise is exact for the sample, but may not hold among new people. Among them, "
        f"expect {expect}. {remedy}."
    )
    return [notice("may-miss-promise", detail)]
