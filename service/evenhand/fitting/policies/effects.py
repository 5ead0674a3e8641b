"""What a policy does to individuals: which values it favours, and how far its changes reach."""

from typing import NamedTuple

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray
from evenhand.core.people.privacy import FEWEST_PEOPLE
from evenhand.core.values import roundest
from evenhand.fitting.policies.people import ScoredPeople
from evenhand.fitting.policies.schema import FeatureDirection, Overturned
from evenhand.serving.group_model import Located, Term, slot_counts
from evenhand.serving.policies import DecisionRule

_MOST_EXPLAINED = 5000
# A value that fewer of the records have is too rare to stand for its feature.
_COMMON_SHARE = 0.01
_BLANK = "(blank)"


class FeatureEffects(NamedTuple):
    """Each has the strongest feature first."""

    sizes: dict[str, float]
    directions: dict[str, FeatureDirection]


def feature_effects(rule: DecisionRule, records: ScoredPeople) -> FeatureEffects:
    model = rule.model
    sample = records.take(np.random.default_rng(0).permutation(len(records))[:_MOST_EXPLAINED])
    located = model.locate(sample)
    scores = rule.sign * sample.scores
    adjustments = rule.adjustments(scores, model.logits(located))
    _, reasons = rule.reasons(scores, model.logits_by_term(located), adjustments)
    sizes = np.abs(reasons).mean(axis=2) @ sample.weights
    of_one_feature = {
        term.names[0]: (term, rows)
        for term, rows in zip(model.terms, located, strict=True)
        if len(term.names) == 1
    }
    effects = FeatureEffects({}, {})
    for place in np.argsort(-sizes, kind="stable"):
        name = model.feature_names[place]
        effects.sizes[name] = float(sizes[place])
        if name in of_one_feature:
            direction = _direction(
                *of_one_feature[name], reasons[place].mean(axis=1), sample.weights
            )
            if direction is not None:
                effects.directions[name] = direction
    return effects


def _direction(
    term: Term, located: Located, reasons: FloatArray, weights: FloatArray
) -> FeatureDirection | None:
    blank_slot = len(term.values)
    slots = located.slots
    if located.blanks is not None:
        slots = np.where(located.blanks, blank_slot, slots)

    def by_slot(amounts: FloatArray | None) -> FloatArray:
        totals: FloatArray = slot_counts(slots, blank_slot + 2, amounts)[:-1]
        return totals

    def shown(slot: int) -> str:
        return _BLANK if slot == blank_slot else term.shown(slot)

    shares = by_slot(weights)
    common = np.flatnonzero((by_slot(None) >= FEWEST_PEOPLE) & (shares >= _COMMON_SHARE))
    means = by_slot(weights * reasons)[common] / shares[common]
    if len(common) < 2 or not np.ptp(means):
        return None
    return FeatureDirection(
        most_favoured=shown(int(common[means.argmax()])),
        least_favoured=shown(int(common[means.argmin()])),
        difference=float(np.ptp(means)),
    )


def overturned(rule: DecisionRule, records: ScoredPeople, passing: FloatArray) -> list[Overturned]:
    """For each of the user's cut-offs. `passing` is the policy's decisions (cut-offs, records)."""
    scores = rule.sign * records.scores
    weights = records.weights
    found = []
    for place in rule.order:
        passed = scores >= rule.cut_offs[place]
        passes = passing[place] > 0
        lowest, raised = _reach(scores[~passed], weights[~passed], passes[~passed])
        # Those who passed are those who fail, on the scale turned upside down.
        highest, lowered = _reach(-scores[passed], weights[passed], ~passes[passed])
        found.append(
            Overturned(
                worst_score_raised=None if lowest is None else rule.sign * lowest + 0.0,
                best_score_lowered=None if highest is None else -rule.sign * highest + 0.0,
                clear_fails_raised=raised,
                clear_passes_lowered=lowered,
            )
        )
    return found


def _reach(
    scores: FloatArray, weights: FloatArray, changed: BoolArray
) -> tuple[float | None, float]:
    """Of records below a cut-off: about the lowest score whose decision changes, and the share of
    the lower half whose decision does."""
    if changed.sum() < FEWEST_PEOPLE:
        return None, 0.0
    # A round number among the lowest few, so that no one person's score is stored.
    lowest = roundest(*np.sort(scores[changed])[[0, FEWEST_PEOPLE - 1]].tolist())
    order = np.argsort(scores)
    median = scores[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]
    # If the median is also the score nearest to the cut-off, those who have it are no clear case.
    clear = weights * ((scores <= median) & (scores < scores.max()))
    return lowest, float(clear @ changed / max(clear.sum(), 1e-300))
