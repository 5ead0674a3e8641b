"""A policy's cut-offs, as given or as found from the shares that are to pass."""

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.errors import InvalidInputError
from evenhand.core.notices import Notice, notice
from evenhand.core.values import roundest
from evenhand.fitting.policies.inputs import FEWEST_PEOPLE, ScoredPeople
from evenhand.fitting.policies.spec import PolicySpec

# No record is ever moved so far, and clipping there keeps a wild score from swamping the rest.
LARGEST_MARGIN = 1e6
_SHARE_TOLERANCE = 0.005


def resolve_cut_offs(spec: PolicySpec, records: ScoredPeople, notices: list[Notice]) -> list[float]:
    """In the user's scale and order."""
    sign = 1.0 if spec.better == "higher" else -1.0
    scores = sign * records.scores
    if spec.select_shares is not None:
        found = [
            sign * _cut_off_for(s, scores, records.weights, notices) + 0.0
            for s in spec.select_shares
        ]
        if len(set(found)) < len(found):
            raise InvalidInputError(
                "So many scores are tied that two of `select_shares` need the same cut-off. Ask "
                "for fewer shares, or give a finer score.",
                "/select_shares",
            )
        return found
    for place, cut_off in enumerate(spec.cut_offs or ()):
        passing = scores >= sign * cut_off
        if passing.all() or not passing.any():
            low, high = np.quantile(records.scores, [0.01, 0.99])
            raise InvalidInputError(
                f"{'Every' if passing.all() else 'No'} record passes the cut-off {cut_off:g}: the "
                f"scores run from about {low:.2g} to {high:.2g}. Give one on their scale.",
                f"/cut_offs/{place}",
            )
    return list(spec.cut_offs or ())


def _cut_off_for(
    share: float, scores: FloatArray, weights: FloatArray, notices: list[Notice]
) -> float:
    """A round number between two scores. Where ties forbid the very share, fewer pass."""
    values, places = np.unique(scores, return_inverse=True)
    if len(values) < 2:
        raise InvalidInputError("Every record has the same score, so no cut-off can separate them.")
    above = np.cumsum(np.bincount(places, weights)[::-1])[::-1][1:]
    gap = min(int((above > share + 1e-9).sum()), len(above) - 1)
    if abs(above[gap] - share) > max(_SHARE_TOLERANCE, weights.max()):
        detail = (
            f"So many scores are tied that no cut-off passes {share:.1%} of the records. The one "
            f"that was chosen passes {above[gap]:.1%}."
        )
        notices.append(notice("share-not-reached", detail))
    low, high = values[gap : gap + 2].tolist()
    cut_off = roundest(low + (high - low) / 4, high - (high - low) / 4)
    return cut_off if cut_off > low else high


def tie_offsets(margins: FloatArray) -> FloatArray:
    """For each cut-off that many scores are exactly on, half the way to the next score below."""
    offsets = np.zeros(len(margins))
    for place, own in enumerate(margins):
        if (own == 0).sum() >= FEWEST_PEOPLE:
            step = -float(own[own < 0].max())
            offsets[place] = roundest(0.45 * step, 0.55 * step)
    return offsets


def score_scale(margins: FloatArray) -> float:
    """A typical record's distance from the nearest cut-off, to two digits."""
    nearest = np.abs(margins).min(axis=0)
    distances = nearest[nearest > 0] if nearest.any() else np.abs(margins[margins != 0])
    return max(float(f"{np.median(distances):.2g}"), 1e-100)
