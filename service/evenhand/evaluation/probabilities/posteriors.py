"""h = P(group | probabilities, and whatever else is known), learnt from people of known group.

It is a multinomial logit. With probabilities b, covariates v and, in a fit, the group model q,

    log h_s = α log b_s + β b_s + γ log(q_s / mean q_s) + a_s + δ_s · v + constant.

A Gaussian prior is centred on taking b and q at their word. A known person's h is as if they had
been left out, by one Newton step, so that their residual is as large as a new person's would be.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from evenhand.core.arrays import FloatArray, IntArray

# A probability that was rounded to 0 does not rule a group out.
_FLOOR = 0.005
_LEAST_CHANCE = 1e-4
# More known people would add little, since every one of them still corrects the estimate.
_MOST_FITTED = 5000
_MOST_STEPS = 30
_LOGIT_TOLERANCE = 1e-6


class _Prior(NamedTuple):
    mean: float
    deviation: float


_AT_ITS_WORD = _Prior(1, 1)
_CURVATURE = _Prior(0, 2)
_INTERCEPT = _Prior(0, 3)
_COVARIATE = _Prior(0, 1.5)


def posteriors(
    probabilities: FloatArray,
    known: IntArray,
    weights: FloatArray,
    *,
    counts: FloatArray | None = None,
    covariates: Sequence[FloatArray] = (),
    chances: FloatArray | None = None,
) -> FloatArray:
    """(people, groups). `known` is each person's group, or -1. A row stands for `counts` people,
    each of whom has its weight. Covariates run from 0 to 1, and `chances` are q."""
    groups = probabilities.shape[1]
    by_group = [np.log(probabilities + _FLOOR), probabilities]
    priors = [_AT_ITS_WORD, _CURVATURE]
    if chances is not None:
        by_group.append(np.log(chances.clip(_LEAST_CHANCE) / chances.mean(axis=0)))
        priors.append(_AT_ITS_WORD)
    by_person = np.column_stack([np.ones(len(known)), *covariates])
    priors += [_INTERCEPT] * groups + [_COVARIATE] * groups * len(covariates)

    rows = np.flatnonzero((known >= 0) & (weights > 0))
    if len(rows) > _MOST_FITTED:
        rows = np.random.default_rng(0).choice(rows, _MOST_FITTED, replace=False)
    indicators = np.eye(groups)
    same_group_terms = np.einsum("ic,st->isct", by_person[rows], indicators)
    design = np.dstack(
        [
            *(values[rows] for values in by_group),
            same_group_terms.reshape(len(rows), groups, len(priors) - len(by_group)),
        ]
    )
    people = np.ones(len(rows)) if counts is None else counts[rows]
    fit = _Fit(design, indicators[known[rows]], weights[rows], people, priors)

    slopes, others = np.split(fit.coefficients, [len(by_group)])
    logits = by_person @ others.reshape(-1, groups)
    for slope, values in zip(slopes, by_group, strict=True):
        logits += slope * values
    logits[rows] += fit.left_out_shifts()
    return _softmax(logits)


def _softmax(logits: FloatArray) -> FloatArray:
    # The prior keeps logits far from overflow. A product sums short rows faster than `sum` does.
    odds = np.exp(logits)
    chances: FloatArray = odds / (odds @ np.ones(odds.shape[1]))[:, None]
    return chances


class _Fit:
    """Newton's method. `design` is (rows, groups, coefficients)."""

    def __init__(
        self,
        design: FloatArray,
        memberships: FloatArray,
        weights: FloatArray,
        counts: FloatArray,
        priors: Sequence[_Prior],
    ) -> None:
        self._design = design
        self._memberships = memberships
        # So scaled, the people count for as many as they are worth (Kish).
        self._weights = weights * (counts @ weights) / max(float(counts @ weights**2), 1e-300)
        self._totals = self._weights * counts
        self._means, deviations = np.array(priors, np.float64).T
        self._ridges = deviations**-2
        self.coefficients: FloatArray = self._means
        for _ in range(_MOST_STEPS):
            if self._step() < _LOGIT_TOLERANCE:
                break

    def _objective(self, coefficients: FloatArray) -> float:
        log_chances = log_softmax(self._design @ coefficients, axis=1)
        penalty = self._ridges @ (coefficients - self._means) ** 2 / 2
        return float(self._totals @ (self._memberships * log_chances).sum(axis=1) - penalty)

    def _hessian(self, chances: FloatArray) -> FloatArray:
        centred = self._design - chances[:, None, :] @ self._design
        scaled = centred * np.sqrt(self._totals[:, None] * chances)[:, :, None]
        flat = scaled.reshape(-1, len(self._ridges))
        hessian: FloatArray = flat.T @ flat + np.diag(self._ridges)
        return hessian

    def _step(self) -> float:
        """Returns its size."""
        chances = _softmax(self._design @ self.coefficients)
        residuals = self._totals[:, None] * (self._memberships - chances)
        gradient = np.tensordot(residuals, self._design, 2)
        gradient -= self._ridges * (self.coefficients - self._means)
        change = np.linalg.solve(self._hessian(chances), gradient)
        before = self._objective(self.coefficients)
        # A full step can overshoot where the chances are near 0 or 1.
        while (
            np.abs(change).max() >= _LOGIT_TOLERANCE
            and self._objective(self.coefficients + change) < before
        ):
            change = change / 2
        self.coefficients = self.coefficients + change
        return float(np.abs(change).max())

    def left_out_shifts(self) -> FloatArray:
        """− V (I − w W V)⁻¹ w (y − h), where V = X H⁻¹ Xᵀ and W = diag(h) − h hᵀ."""
        chances = _softmax(self._design @ self.coefficients)
        identity = np.eye(chances.shape[1])
        weights = self._weights[:, None, None]
        leverages = self._design @ np.linalg.inv(self._hessian(chances)) @ self._design.mT
        curvatures = chances[:, :, None] * (identity - chances[:, None, :])
        residuals = weights * (self._memberships - chances)[:, :, None]
        pulls = np.linalg.solve(identity - weights * curvatures @ leverages, residuals)
        shifts: FloatArray = -(leverages @ pulls)[:, :, 0]
        return shifts
