"""A policy: the rule that adjusts a record's score by its estimated group, and gives its outcome.

Inside this module a higher score is better and the cut-offs rise. `sign` and `order` lead back to
the user's own scale and order.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.notices import Notice, StoredNotice
from evenhand.core.people.field_values import FieldValues
from evenhand.serving.group_model import GroupModel, group_chances, sigmoid

_QUADRATURE_POINTS = 12


@dataclass(frozen=True)
class Baseline:
    """How the records that the policy was made for were distributed, for measuring drift."""

    score_edges: tuple[float, ...]
    """Round numbers that cut the scores into about ten parts, in the user's scale."""
    score_range: tuple[float, float]
    """Round numbers, well outside the scores seen."""
    shares: tuple[FloatArray, ...]
    """For the score and then each term: the share in each slot, and last the share in none."""
    size: float


@dataclass(frozen=True)
class OutcomeChances:
    """p(z): the chance of a favourable outcome, linear between the knots and flat beyond them."""

    knots: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, scores: FloatArray | float) -> Any:
        return np.interp(scores, self.knots, self.values)


@dataclass(frozen=True)
class DecisionRule:
    """All that a decision depends on."""

    score: str
    """The field with the score."""
    better: Literal["higher", "lower"]
    given_cut_offs: tuple[float, ...]
    """In the user's scale and order."""
    moves: Literal["any", "up"]
    max_adjustment: float | None
    groups: tuple[str, ...]
    """In the order in which `model` decides them."""
    model: GroupModel
    coefficients: FloatArray
    """(cut-offs, groups): the adjustment of a record that is sure to be in each group."""
    missing: FieldValues | None = None
    """The values of the score and of the features that are read as blank."""
    outcome_chances: OutcomeChances | None = None
    """For equal opportunity: a factor for the adjustment, to which `constant` is then added."""
    constant: float = 0.0

    @cached_property
    def sign(self) -> float:
        return 1.0 if self.better == "higher" else -1.0

    @cached_property
    def cut_offs(self) -> list[float]:
        return sorted(self.sign * cut_off for cut_off in self.given_cut_offs)

    @cached_property
    def order(self) -> list[int]:
        """For each of the user's cut-offs, its place in `cut_offs`."""
        return [self.cut_offs.index(self.sign * cut_off) for cut_off in self.given_cut_offs]

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest adjustment that is allowed."""
        greatest = np.inf if self.max_adjustment is None else self.max_adjustment
        least = 0.0 if self.moves == "up" else -greatest
        return least, greatest

    def effective_of_one(self, score: float, adjustments: list[float]) -> list[float]:
        """The adjustments with which the outcome is simply the number of cut-offs reached.

        Of the outcomes within the bounds, a record takes that with the largest total gain over the
        cut-offs that it passes. Where adjusted cut-offs cross, that is the same as pooling them
        (isotonic regression).
        """
        cut_offs = self.cut_offs
        least, greatest = self.bounds
        if len(cut_offs) > 1:
            in_reach = slice(
                bisect_right(cut_offs, score + least), bisect_right(cut_offs, score + greatest)
            )
            bars = [cut_off - shift for cut_off, shift in zip(cut_offs, adjustments, strict=True)]
            if bars[in_reach] != sorted(bars[in_reach]):
                bars[in_reach] = _isotonic(bars[in_reach])
                adjustments = [cut_off - bar for cut_off, bar in zip(cut_offs, bars, strict=True)]
        return [min(max(adjustment, least), greatest) for adjustment in adjustments]

    def effective(self, scores: FloatArray, adjustments: FloatArray) -> FloatArray:
        """`effective_of_one`, for (rows,) and (rows, cut-offs)."""
        found = adjustments.clip(*self.bounds)
        bars = self.cut_offs - adjustments
        for row in np.flatnonzero((bars[:, 1:] < bars[:, :-1]).any(axis=1)).tolist():
            found[row] = self.effective_of_one(float(scores[row]), adjustments[row].tolist())
        return found

    def unbounded(self, scores: FloatArray, chances: FloatArray) -> FloatArray:
        """The adjustments (rows, cut-offs) before they are pooled or bounded."""
        # A matrix product's rounding would depend on the number of rows.
        by_group = chances[:, :1] * self.coefficients[:, 0]
        for group in range(1, chances.shape[1]):
            by_group += chances[:, group, None] * self.coefficients[:, group]
        if self.outcome_chances is None:
            return by_group
        scaled: FloatArray = self.outcome_chances.at(scores)[:, None] * by_group + self.constant
        return scaled

    def adjustments(self, scores: FloatArray, logits: FloatArray) -> FloatArray:
        return self.effective(scores, self.unbounded(scores, group_chances(logits)))

    def outcomes(self, scores: FloatArray, adjustments: FloatArray | float = 0.0) -> IntArray:
        passed: IntArray = (scores[:, None] + adjustments >= self.cut_offs).sum(axis=1)
        return passed

    def as_shown(self, by_cut_off: FloatArray) -> FloatArray:
        """In the user's scale and order of cut-offs."""
        return self.sign * by_cut_off[..., self.order] + 0.0

    def reasons(
        self, scores: FloatArray, by_term: Sequence[FloatArray], adjustments: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """A typical record's adjustments (rows, cut-offs), and what each feature adds to them
        (features, rows, cut-offs).

        These are integrated gradients, along the straight line from a typical record's logits.
        """
        model = self.model
        names = model.feature_names
        by_feature = np.zeros((len(names), len(scores), len(model.intercepts)))
        for term, logits in zip(model.terms, by_term, strict=True):
            for name in term.names:
                by_feature[names.index(name)] += logits / len(term.names)
        total = by_feature.sum(axis=0)
        points, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
        slopes = sum(
            weight / 2 * self._slopes(model.intercepts + (point + 1) / 2 * total)
            for point, weight in zip(points, weights, strict=True)
        )
        parts = np.einsum("frl,lrc->frc", by_feature, slopes)
        typical = self.adjustments(scores, np.tile(model.intercepts, (len(scores), 1)))
        # Pooling, the bounds and the chance of a favourable outcome shrink the change, and the
        # parts with it.
        change = adjustments - typical
        summed = parts.sum(axis=0)
        parts *= np.divide(change, summed, out=np.ones_like(change), where=summed != 0).clip(0, 1)
        shares = np.abs(parts) / np.abs(parts).sum(axis=0).clip(1e-300)
        return typical, parts + (change - parts.sum(axis=0)) * shares + 0.0

    def _slopes(self, logits: FloatArray) -> FloatArray:
        """(logits, rows, cut-offs): the derivative of each adjustment in each logit."""
        # Each group's chance, given that the record is in none of those before it.
        conditional = sigmoid(logits)
        chances = group_chances(logits)
        slopes = np.empty((logits.shape[1], len(logits), len(self.coefficients)))
        later = self.coefficients[:, -1]  # the mean adjustment, given that it is a later group
        for group in reversed(range(logits.shape[1])):
            lead = self.coefficients[:, group] - later
            slopes[group] = (chances[:, group] * (1 - conditional[:, group]))[:, None] * lead
            later = later + conditional[:, group, None] * lead
        return slopes


@dataclass(frozen=True)
class Description:
    """What is said of a policy, as JSON. It is kept as it was stored, and no decision reads it."""

    spec: Mapping[str, Any]
    """The request without its records, and with every default resolved."""
    report: Mapping[str, Any]
    certificate: Mapping[str, Any]
    warnings: Sequence[Notice | StoredNotice]


@dataclass(frozen=True)
class Policy:
    rule: DecisionRule
    baseline: Baseline
    description: Description
    id: str | None = None
    """The id under which it was first stored. Release 0.2 recorded none."""


def _isotonic(values: list[float]) -> list[float]:
    """Pool adjacent violators."""
    pools: list[tuple[float, int]] = []
    for value in values:
        total, count = value, 1
        while pools and pools[-1][0] / pools[-1][1] > total / count:
            earlier = pools.pop()
            total, count = total + earlier[0], count + earlier[1]
        pools.append((total, count))
    return [total / count for total, count in pools for _ in range(count)]
