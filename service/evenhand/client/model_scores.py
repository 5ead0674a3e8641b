"""Reading a classifier of two classes as a score and a cut-off, which is what a policy needs.

A model does not say how its `predict` follows from its scores. So each likely reading is tried
against what it predicted, and only one that agrees is used.

Like the rest of the client, this module can be imported without scikit-learn.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evenhand.client.errors import warn_of
from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.errors import is_nested
from evenhand.core.notices import notice
from evenhand.core.values import comparable, roundest

PROBABILITY = "predict_proba"
DECISION_FUNCTION = "decision_function"
# In order of preference.
_USUAL_CUT_OFFS = {PROBABILITY: 0.5, DECISION_FUNCTION: 0.0}
# A policy passes a score that equals its cut-off. Raising the cut-off by this much fails the ties.
_PAST_A_TIE = 1e-6
# A model may break a near tie on digits that its scores have lost. That is let go if it is rare.
_ROUNDING = 1e-9
_MOST_LOST_TO_ROUNDING = 0.001
_DIGITS_KEPT = 12
# As a second class, these need no `pos_label` to be taken for the favourable one.
_PLAINLY_FAVOURABLE = frozenset(
    {"1", "true", "t", "yes", "y", "good", "pass", "passed", "hired", "repaid", "selected"}
)


@dataclass(frozen=True)
class Observed:
    """What a model made of some rows."""

    scores: dict[str, FloatArray]
    """The favourable class's scores, by each method that the model has."""
    favoured: NDArray[np.bool_]
    """Whether `predict` gave the favourable class."""

    def take(self, places: IntArray) -> "Observed":
        scores = {method: scores[places] for method, scores in self.scores.items()}
        return Observed(scores, self.favoured[places])


@dataclass(frozen=True)
class CutOff:
    """A row passes if its score by `method` reaches `value`."""

    method: str
    value: float

    def is_near(self, value: float) -> bool:
        """Whether the two differ at most in how they break a tie."""
        return abs(self.value - value) <= _PAST_A_TIE + _ROUNDING


def favourable_class(classes: Any, pos_label: Any) -> Any:
    """The class that `pos_label` names, or else the second, with a warning if that is a guess."""
    names = np.asarray(classes).tolist()
    if pos_label is not None:
        if is_nested(pos_label) and not isinstance(pos_label, str):
            raise ValueError(f"`pos_label` must be just one of the classes, which are {names}.")
        if pos_label not in names:
            raise ValueError(f"`pos_label` is {pos_label!r}, but the classes are {names}.")
        return classes[names.index(pos_label)]
    first, second = names
    if comparable(str(second)) not in _PLAINLY_FAVOURABLE:
        detail = (
            f"The class {second!r} is taken for the favourable one, only because it sorts after "
            f"{first!r}. If people want {first!r}, the policy and its report are wrong: set "
            f"`pos_label={first!r}`. Otherwise set `pos_label={second!r}`."
        )
        warn_of([notice("favourable-class-assumed", detail)])
    return classes[1]


def score_methods(model: Any) -> list[str]:
    """The methods by which the model gives scores, the preferred one first."""
    return [method for method in _USUAL_CUT_OFFS if hasattr(model, method)]


def scores_of(model: Any, rows: Any, method: str, favourable: Any) -> FloatArray:
    """Each row's score, of which more means that the favourable class is likelier."""
    scores = np.asarray(getattr(model, method)(rows), np.float64)
    place = list(model.classes_).index(favourable)
    if scores.ndim == 2 and scores.shape[1] == 2:
        return scores[:, place]
    # A single column is the second class's.
    scores = scores.reshape(len(scores))
    return scores if place == 1 else _for_other_class(scores, method)


def observe(model: Any, rows: Any, favourable: Any) -> Observed:
    scores = {method: scores_of(model, rows, method, favourable) for method in score_methods(model)}
    return Observed(scores, np.ravel(model.predict(rows)) == favourable)


def joined(parts: Sequence[Observed]) -> Observed:
    methods = parts[0].scores
    scores = {method: np.concatenate([part.scores[method] for part in parts]) for method in methods}
    return Observed(scores, np.concatenate([part.favoured for part in parts]))


def find_cut_off(model: Any, seen: Observed, held_out: Observed | None = None) -> CutOff | None:
    """A cut-off that passes just the rows that the model favours, if there is one.

    Args:
        model: The trained classifier.
        seen: What it made of the rows at hand.
        held_out: What copies of it made of rows that they were not trained on.
    """
    # A forest is sure of its training rows, so only held-out rows show how it breaks ties. But
    # each copy may have tuned a threshold for itself, and then the model alone counts.
    evidence = [seen] if held_out is None else [joined([seen, held_out]), seen]
    for observed in evidence:
        for cut_off in _likely_cut_offs(model):
            if _reproduces(cut_off, observed):
                return cut_off
    for observed in evidence:
        if between := _between_the_classes(observed):
            return between
    return None


def runs_backwards(observed: Observed, method: str) -> bool:
    """Whether every row that the model favours has a lower score than all the others."""
    passed = observed.scores[method][observed.favoured]
    failed = observed.scores[method][~observed.favoured]
    return bool(passed.size and failed.size and passed.max() < failed.min())


def _for_other_class(score: Any, method: str) -> Any:
    return 1 - score if method == PROBABILITY else 0.0 - score


def _likely_cut_offs(model: Any) -> Iterator[CutOff]:
    """The thresholds that the model states, and then the usual ones."""
    methods = score_methods(model)
    likely = []
    for threshold in _stated_thresholds(model):
        for method in methods:
            # The threshold may be on either class's score.
            mirrored = round(_for_other_class(threshold, method), _DIGITS_KEPT)
            likely += [CutOff(method, threshold), CutOff(method, mirrored)]
    likely += [CutOff(method, _USUAL_CUT_OFFS[method]) for method in methods]
    for cut_off in likely:
        yield cut_off
        yield CutOff(cut_off.method, round(cut_off.value + _PAST_A_TIE, _DIGITS_KEPT))


def _stated_thresholds(model: Any) -> Iterator[float]:
    """Those of scikit-learn's threshold classifiers, inside any pipelines, searches or wrappers."""
    while model is not None:
        for name in ("best_threshold_", "threshold"):
            threshold = getattr(model, name, None)
            if isinstance(threshold, int | float | np.number):
                yield float(threshold)
        model = _wrapped_by(model)


def _wrapped_by(model: Any) -> Any:
    if isinstance(getattr(model, "steps", None), list):
        return model.steps[-1][1]
    for name in ("best_estimator_", "estimator_", "estimator"):
        if hasattr(model, name):
            return getattr(model, name)
    return None


def _reproduces(cut_off: CutOff, observed: Observed) -> bool:
    scores = observed.scores[cut_off.method]
    wrong = (scores >= cut_off.value) != observed.favoured
    if not wrong.any():
        return True
    # Exact ties that all go the other way are no accident of rounding, however few they are.
    tied = np.abs(scores - cut_off.value) <= _ROUNDING
    only_some_ties = tied[wrong].all() and not wrong[tied].all()
    return bool(only_some_ties and wrong.mean() <= _MOST_LOST_TO_ROUNDING)


def _between_the_classes(observed: Observed) -> CutOff | None:
    """A round number above every score that fails, and below every score that passes."""
    if observed.favoured.all() or not observed.favoured.any():
        return None
    for method, scores in observed.scores.items():
        highest_failed = scores[~observed.favoured].max()
        lowest_passed = scores[observed.favoured].min()
        if highest_failed < lowest_passed:
            just_above = float(np.nextafter(highest_failed, np.inf))
            return CutOff(method, roundest(just_above, float(lowest_passed)))
    return None
