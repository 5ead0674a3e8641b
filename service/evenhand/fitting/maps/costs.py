"""What it costs to move each feature, and whether a solution is precise enough for all of them."""

import numpy as np

from evenhand.core.errors import quoted
from evenhand.core.features import Levels, is_unordered
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.values import refuse_repeats, require_name
from evenhand.fitting.maps.spec import MapSpec
from evenhand.population.model import Population
from evenhand.serving.maps import MapProblem, Side

# Far values are at most this share of the records, beyond a gap that is wider than all the rest.
_FAR_SHARE = 0.02
# The largest duality gap, as a share of the cost of moving the cheapest feature across its range.
_GAP_PER_FEATURE = 1e-3


def cost_weights(
    spec: MapSpec, population: Population, source: Side, target: Side, notices: list[Notice]
) -> dict[str, float]:
    known = [feature.name for feature in population.features]
    refuse_repeats(spec.cost_weights, "feature", "/cost_weights")
    given = {
        require_name(name, known, "feature", "/cost_weights"): weight
        for name, weight in spec.cost_weights.items()
    }
    weights = {}
    for place, feature in enumerate(source.features):
        if feature.name in given or is_unordered(feature):
            weights[feature.name] = given.get(feature.name, 1.0)
            continue
        width, far = _usual_range(source, target, place)
        weights[feature.name] = 1.0 if width < 1e-100 else 1 / width
        if far:
            detail = (
                f"{quoted(feature.name)} has {counted(len(far), 'value')} far from the rest: "
                f"{', '.join(f'{value:,.10g}' for value in far[:6])}{', …' * (len(far) > 6)}. "
                "The default cost of a move is set without them. They are still outcomes that a "
                "record may be given, so correct them if they are errors, or use bins."
            )
            notices.append(notice("far-values", detail))
    return weights


def _usual_range(source: Side, target: Side, place: int) -> tuple[float, list[float]]:
    """A feature's range without its far values, and those values."""
    positions = np.concatenate([source.positions[:, place], target.positions[:, place]])
    values, places = np.unique(positions, return_inverse=True)
    below = np.cumsum(np.bincount(places, np.concatenate([source.mass, target.mass]))) / 2
    low, high = np.searchsorted(below, [_FAR_SHARE, 1 - _FAR_SHARE]).clip(max=len(values) - 1)
    if low == high or isinstance(source.features[place], Levels):
        return float(np.ptp(values)), []
    while True:
        width = values[high] - values[low]
        wider = (
            np.searchsorted(values, values[low] - width),
            np.searchsorted(values, values[high] + width, "right") - 1,
        )
        if wider == (low, high):
            return float(width), [*values[:low].tolist(), *values[high + 1 :].tolist()]
        low, high = wider


def imprecision(problem: MapProblem, gap: float) -> str | None:
    """Why a plan with this duality gap may be moving a feature for nothing, if it may.

    The solver's tolerance follows the dearest move, which can dwarf all of a cheaper feature's.
    """
    scales = {
        feature.name: weight
        * (1 if is_unordered(feature) else _usual_range(problem.source, problem.target, place)[0])
        for place, (feature, weight) in enumerate(
            zip(problem.source.features, problem.cost_weights, strict=True)
        )
    }
    scales = {name: scale for name, scale in scales.items() if scale > 0}
    if not scales or gap <= _GAP_PER_FEATURE * max(min(scales.values()), problem.spec["epsilon"]):
        return None
    cheapest, dearest = min(scales, key=scales.__getitem__), max(scales, key=scales.__getitem__)
    if scales[dearest] > 100 * scales[cheapest]:
        return (
            f"Moving {quoted(dearest)} costs {scales[dearest] / scales[cheapest]:.0e} times as "
            f"much as moving {quoted(cheapest)}. The smaller cost is below the solver's "
            "precision, so that feature's values would change almost at random. Bring "
            "`cost_weights` within a factor of 1,000 of each other. To leave a feature "
            "unchanged, leave it out of `features`."
        )
    return (
        "A few values are so far from the rest that the distances between the others are below "
        "the solver's precision. Correct those values, or put the feature into bins."
    )
