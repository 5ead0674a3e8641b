"""What a policy does to individuals: which values it favours, and how far its changes reach."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray
from evenhand.core.errors import quoted
from evenhand.core.notices import Notice, notice
from evenhand.core.values import roundest
from evenhand.fitting.policies.inputs import FEWEST_PEOPLE, ScoredPeople
from evenhand.serving.deciding import slot_counts
from evenhand.serving.group_model import Located, Term
from evenhand.serving.policies import Policy

_MOST_EXPLAINED = 5000
# A value that fewer of the records have is too rare to stand for its feature.
_COMMON_SHARE = 0.01
_NOTABLE_CLEAR_CASES = 0.02


def feature_effects(policy: Policy, records: ScoredPeople) -> dict[str, Any]:
    """The report's `by_feature` and `directions`, each with the strongest feature first."""
    model = policy.model
    some = records.take(np.random.default_rng(0).permutation(len(records))[:_MOST_EXPLAINED])
    located, scores = [term.locate(some) for term in model.terms], policy.sign * some.scores
    by_term = [term.logits(own) for term, own in zip(model.terms, located, strict=True)]
    reasons = policy.reasons(scores, by_term, policy.adjustments(scores, model.logits(located)))[1]
    sizes = np.abs(reasons).mean(axis=2) @ some.weights
    alone = {
        term.names[0]: (term, own)
        for term, own in zip(model.terms, located, strict=True)
        if len(term.names) == 1
    }
    ranked = {model.feature_names[place]: place for place in np.argsort(-sizes, kind="stable")}
    directions = {
        name: _direction(*alone[name], reasons[place].mean(axis=1), some.weights)
        for name, place in ranked.items()
        if name in alone
    }
    return {
        "by_feature": {name: float(sizes[place]) for name, place in ranked.items()},
        "directions": {name: own for name, own in directions.items() if own},
    }


def _direction(
    term: Term, located: Located, reasons: FloatArray, weights: FloatArray
) -> dict[str, Any] | None:
    people, shares, totals = (
        slot_counts(located.slots, len(term.values) + 1, own)[:-1]
        for own in (None, weights, weights * reasons)
    )
    common = np.flatnonzero((people >= FEWEST_PEOPLE) & (shares >= _COMMON_SHARE))
    means = totals[common] / shares[common]
    if len(common) < 2 or not np.ptp(means):
        return None
    return {
        "most_favoured": term.shown(int(common[means.argmax()])),
        "least_favoured": term.shown(int(common[means.argmin()])),
        "difference": float(np.ptp(means)),
    }


def overturned(policy: Policy, records: ScoredPeople, passing: FloatArray) -> list[dict[str, Any]]:
    """For each of the user's cut-offs. `passing` is the policy's decisions (cut-offs, records)."""
    scores, weights, found = policy.sign * records.scores, records.weights, []
    for place in policy.order:
        passed, passes = scores >= policy.cut_offs[place], passing[place] > 0
        lowest, raised = _reach(scores[~passed], weights[~passed], passes[~passed])
        highest, lowered = _reach(-scores[passed], weights[passed], ~passes[passed])
        found.append(
            {
                "worst_score_raised": lowest and policy.sign * lowest,
                "best_score_lowered": highest and -policy.sign * highest,
                "clear_fails_raised": raised,
                "clear_passes_lowered": lowered,
            }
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


def clear_case_warning(report: Mapping[str, Any]) -> list[Notice]:
    def worst(figure: str) -> Mapping[str, Any]:
        return dict(max(report["overturned"], key=lambda own: own[figure]))

    facts, fails, passes = [], worst("clear_fails_raised"), worst("clear_passes_lowered")
    if (share := fails["clear_fails_raised"]) > _NOTABLE_CLEAR_CASES:
        facts.append(
            f"Of the worse half of those whose score fails, {share:.0%} now pass, with scores as "
            f"poor as about {fails['worst_score_raised']:g}."
        )
    if (share := passes["clear_passes_lowered"]) > _NOTABLE_CLEAR_CASES:
        facts.append(
            f"Of the better half of those whose score passes, {share:.0%} now fail, with scores "
            f"as good as about {passes['best_score_lowered']:g}."
        )
    if not facts:
        return []
    if report["directions"]:
        name, own = next(iter(report["directions"].items()))
        facts.append(
            f"The strongest feature is {quoted(name)}, in which the policy favours "
            f"{quoted(own['most_favoured'])} over {quoted(own['least_favoured'])}."
        )
    detail = (
        f"The policy overturns decisions that are far from the cut-off. {' '.join(facts)} That "
        "may be hard to defend to the people concerned. A looser `parity`, a lower `confidence` "
        "or fewer groups would change less."
    )
    return [notice("clear-cases-overturned", detail)]
