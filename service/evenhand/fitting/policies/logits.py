"""A group model's logits for many people. Their places in all its terms at once would take twice
the memory of their features, so the terms are added up one at a time."""

from collections.abc import Mapping

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray
from evenhand.fitting.policies.people import ScoredPeople
from evenhand.fitting.policies.terms import located_as_new
from evenhand.serving.group_model import GroupModel


def logits_of(model: GroupModel, people: ScoredPeople) -> FloatArray:
    total = np.tile(model.intercepts, (len(people), 1))
    for term in model.terms:
        total += term.logits(term.locate(people))
    return total


def logits_and_as_new(
    model: GroupModel, people: ScoredPeople, decisive: Mapping[str, BoolArray]
) -> tuple[FloatArray, FloatArray]:
    """The second is with each person placed as `located_as_new` has it."""
    total = np.tile(model.intercepts, (len(people), 1))
    total_as_new = total.copy()
    for term in model.terms:
        located = term.locate(people)
        (as_new,) = located_as_new([term], [located], decisive)
        total += term.logits(located)
        total_as_new += term.logits(as_new)
    return total, total_as_new
