"""P(group | cell) for one group against the rest, from counts that carry noise.

The log odds are a ridge regression on step functions. Each cell's own chance scatters round that
curve as a Beta distribution, by a `roughness` from 0 (not at all) to 1. The ridge, the scale of the
products and the roughness are chosen by their marginal likelihood, in a Gaussian approximation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from evenhand.transport import FloatArray

_SPREADS = np.append(1e-4, np.geomspace(0.01, 10, 19))
_PRODUCT_SCALES = (0.15, 0.4)
_ROUGHNESS = (0, 0.001, 0.004, 0.015, 0.06, 0.25)
_LARGEST_LOG_ODDS = 12


@dataclass(frozen=True)
class _Linearised:
    """The regression at one roughness, in the basis that makes every ridge a diagonal solve."""

    roughness: float
    vectors: FloatArray
    strengths: FloatArray
    evidence: FloatArray
    """The data's projection on each vector."""
    centre: FloatArray
    log_likelihood: FloatArray
    """One for each of `_SPREADS`."""


class Membership:
    def __init__(
        self, mains: FloatArray, products: FloatArray, members: FloatArray, totals: FloatArray
    ) -> None:
        self._members, self._totals = members, totals
        self._log_odds = np.full(len(totals), logit(members.sum() / totals.sum()).clip(-12, 12))
        self._basis = mains
        self._log_odds = self._fitted(0, spread=0.5)
        # Products are judged at a roughness that keeps a few large cells from deciding alone.
        bases = [mains, *(np.hstack([mains, scale * products]) for scale in _PRODUCT_SCALES)]
        if products.size:
            self._basis = max(bases, key=lambda b: self._linearise(b, 0.001).log_likelihood.max())
        self._fits = [self._linearise(self._basis, roughness) for roughness in _ROUGHNESS]
        likelihood = np.array([fit.log_likelihood for fit in self._fits])
        self._posterior = np.exp(likelihood - likelihood.max())
        # That the groups do not differ at all is as believable as every other spread together.
        self._posterior[:, 0] *= len(_SPREADS)
        self._posterior /= self._posterior.sum()
        best, spread = np.unravel_index(likelihood.argmax(), likelihood.shape)
        self._roughness = _ROUGHNESS[best]
        self._log_odds = self._fitted(self._roughness, _SPREADS[spread])
        fit = self._fits[best]
        self._best = self._curves(fit, fit.evidence / (fit.strengths + _SPREADS[spread] ** -2.0))

    def chances(self) -> FloatArray:
        """The best estimate for each cell."""
        curve, weight = expit(self._log_odds), _prior_weight(self._roughness)
        chances: FloatArray = (weight * curve + self._members) / (weight + self._totals)
        return chances

    def draws(self, count: int, random: np.random.Generator) -> FloatArray:
        """(count, cells): what the chances could be, given the sample."""
        drawn = []
        picks = random.multinomial(count, self._posterior.ravel()).reshape(self._posterior.shape)
        for fit, by_spread in zip(self._fits, picks, strict=True):
            precision = fit.strengths + np.repeat(_SPREADS, by_spread)[:, None] ** -2.0
            noise = random.standard_normal(precision.shape) / np.sqrt(precision)
            wobble = self._curves(fit, fit.evidence / precision + noise) - self._best
            curve = expit(self._log_odds + wobble).clip(1e-9, 1 - 1e-9)
            weight, others = _prior_weight(fit.roughness), self._totals - self._members
            drawn.append(random.beta(weight * curve + self._members, weight * (1 - curve) + others))
        return random.permutation(np.vstack(drawn))

    def _curves(self, fit: _Linearised, coefficients: FloatArray) -> FloatArray:
        return (coefficients @ fit.vectors.T) @ (self._basis - fit.centre).T

    def _working(self, log_odds: FloatArray, roughness: float) -> tuple[FloatArray, FloatArray]:
        """The counts as noisy readings of the log odds, and each reading's precision."""
        chance, totals = expit(log_odds), self._totals
        variance = np.maximum(chance * (1 - chance), 1e-6)
        observed = np.divide(self._members, totals, out=chance.copy(), where=totals > 0)
        precision = totals * variance / (1 + np.maximum(totals - 1, 0) * roughness)
        return log_odds + (observed - chance) / variance, precision

    def _fitted(self, roughness: float, spread: float) -> FloatArray:
        log_odds = self._log_odds
        for _ in range(25):
            readings, precision = self._working(log_odds, roughness)
            centred = self._basis - precision @ self._basis / precision.sum()
            weighted = centred.T * precision
            normal = weighted @ centred
            normal[np.diag_indices_from(normal)] += spread**-2 + 1e-12 * np.trace(normal)
            fit = precision @ readings / precision.sum()
            fit = fit + centred @ np.linalg.solve(normal, weighted @ readings)
            step = fit.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS) - log_odds
            longest = np.abs(step).max()
            log_odds = log_odds + step / max(longest / 2, 1)  # Newton overshoots from afar
            if longest < 0.02:
                break
        return log_odds

    def _linearise(self, basis: FloatArray, roughness: float) -> _Linearised:
        readings, precision = self._working(self._log_odds, roughness)
        centre = precision @ basis / precision.sum()
        residual = readings - precision @ readings / precision.sum()
        weighted = (basis - centre).T * precision
        strengths, vectors = np.linalg.eigh(weighted @ (basis - centre))
        strengths, evidence = strengths.clip(0), vectors.T @ (weighted @ residual)
        prior = _SPREADS[:, None] ** -2.0
        explained = evidence**2 / (strengths + prior) - np.log1p(strengths / prior)
        unexplained = precision @ residual**2 - np.log(precision[precision > 0]).sum()
        log_likelihood = (explained.sum(axis=1) - unexplained - np.log(precision.sum())) / 2
        return _Linearised(roughness, vectors, strengths, evidence, centre, log_likelihood)


def _prior_weight(roughness: float) -> float:
    """How many people's worth of say the curve has in a cell."""
    return 1 / max(roughness, 1e-12) - 1
