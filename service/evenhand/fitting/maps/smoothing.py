"""The groups' true distributions, as far as a sample tells: a best estimate, and draws.

P(group | cell) is modelled for each group against the rest. Its log odds are a ridge regression on
step functions of each feature and their pairwise products. Each cell's own chance scatters round
that curve as a Beta distribution, with an overdispersion from 0 (not at all) to 1. The ridge, the
scale of the products and the overdispersion are chosen by their marginal likelihood, in a Gaussian
approximation.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import expit, logit

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import normalised
from evenhand.core.features import is_unordered
from evenhand.serving.maps import MapProblem, Side
from evenhand.transport.numerics import single_threaded

_MIXTURE_ROUNDS = 100

_PRIOR_SCALES = np.append(1e-4, np.geomspace(0.01, 10, 19))
_PRODUCT_SCALES = (0.15, 0.4)
_OVERDISPERSIONS = (0, 0.001, 0.004, 0.015, 0.06, 0.25)
_LARGEST_LOG_ODDS = 12

# These bound the time of a fit, whatever the number of cells.
_MOST_STEPS = 24
_MOST_PRODUCTS = 120


class SmoothedGroups:
    """P_s(cell) is proportional to P(cell) P(s | cell), and only the second is smoothed."""

    def __init__(self, problem: MapProblem, sample_sizes: FloatArray) -> None:
        counts = problem.distributions * sample_sizes[:, None]
        self._problem, self._totals = problem, counts.sum(axis=0)
        basis = step_basis(problem.source, normalised(self._totals))
        modelled = counts[:1] if len(counts) == 2 else counts
        self._models = [Membership(*basis, members, self._totals) for members in modelled]
        self._chances = _of_every_group([model.chances() for model in self._models])

        # A survey may oversample a group, so the source's own mixture is estimated (by EM).
        in_sample = self._chances @ normalised(self._totals)
        self._reweighting = problem.mixture / in_sample
        for _ in range(_MIXTURE_ROUNDS):
            self._reweighting = (self._in_source() @ problem.source.mass).clip(1e-9) / in_sample

    def smoothed(self) -> FloatArray:
        """(groups, cells).

        P(cell) is the source's, not the sample's. Otherwise a cell that the sample happens to
        overstate and the batch to understate would let the solver meet the promise cheaply, by
        moving that one cell, with no effect on new people.
        """
        return normalised(self._in_source() * self._problem.source.mass)

    def draws(self, count: int, random: np.random.Generator) -> FloatArray:
        """(groups, count, cells)."""
        people, exposure = self._totals, np.full(len(self._totals), self._totals.sum())
        if batch := self._problem.batch:
            # The batch's records tell how common each cell is, too.
            people = people + batch.size * batch.mass
            exposure += batch.size * (self._reweighting @ self._chances)
        commonness = random.gamma(people, size=(count, len(people))) / exposure
        return normalised(
            _of_every_group([m.draws(count, random) for m in self._models]) * commonness
        )

    def _in_source(self) -> FloatArray:
        """P(s | cell) under the source's mixture of groups."""
        joint = self._chances * self._reweighting[:, None]
        chances: FloatArray = joint / joint.sum(axis=0)
        return chances


def _of_every_group(chances: list[FloatArray]) -> FloatArray:
    every = np.array([*chances, 1 - chances[0]] if len(chances) == 1 else chances).clip(1e-12)
    shares: FloatArray = every / every.sum(axis=0)
    return shares


def smooth_groups(problem: MapProblem, sample_sizes: FloatArray) -> SmoothedGroups:
    """It draws nothing at random."""
    # The matrices are small, so threads would only wait for each other.
    with single_threaded():
        return SmoothedGroups(problem, sample_sizes)


@dataclass(frozen=True)
class _Linearised:
    """The regression at one overdispersion, in the basis in which every ridge is diagonal."""

    overdispersion: float
    vectors: FloatArray
    eigenvalues: FloatArray
    evidence: FloatArray
    """The data's projection on each vector."""
    centre: FloatArray
    log_likelihood: FloatArray
    """One for each of `_PRIOR_SCALES`."""


class Membership:
    def __init__(
        self, mains: FloatArray, products: FloatArray, members: FloatArray, totals: FloatArray
    ) -> None:
        self._members, self._totals = members, totals
        self._log_odds = np.full(len(totals), logit(members.sum() / totals.sum()).clip(-12, 12))
        self._basis = mains
        self._log_odds = self._fitted(0, prior_scale=0.5)
        # With a little overdispersion, a few large cells cannot alone decide on the products.
        bases = [mains, *(np.hstack([mains, scale * products]) for scale in _PRODUCT_SCALES)]
        if products.size:
            self._basis = max(bases, key=lambda b: self._linearise(b, 0.001).log_likelihood.max())
        self._fits = [
            self._linearise(self._basis, overdispersion) for overdispersion in _OVERDISPERSIONS
        ]
        likelihood = np.array([fit.log_likelihood for fit in self._fits])
        self._posterior = np.exp(likelihood - likelihood.max())
        # That the groups do not differ at all is as believable as every other scale together.
        self._posterior[:, 0] *= len(_PRIOR_SCALES)
        self._posterior /= self._posterior.sum()
        best, prior_scale = np.unravel_index(likelihood.argmax(), likelihood.shape)
        self._overdispersion = _OVERDISPERSIONS[best]
        self._log_odds = self._fitted(self._overdispersion, _PRIOR_SCALES[prior_scale])
        fit = self._fits[best]
        self._best = self._curves(
            fit, fit.evidence / (fit.eigenvalues + _PRIOR_SCALES[prior_scale] ** -2.0)
        )

    def chances(self) -> FloatArray:
        """The best estimate for each cell."""
        curve, weight = expit(self._log_odds), _prior_weight(self._overdispersion)
        chances: FloatArray = (weight * curve + self._members) / (weight + self._totals)
        return chances

    def draws(self, count: int, random: np.random.Generator) -> FloatArray:
        """(count, cells): what the chances could be, given the sample."""
        drawn = []
        picks = random.multinomial(count, self._posterior.ravel()).reshape(self._posterior.shape)
        for fit, by_prior_scale in zip(self._fits, picks, strict=True):
            precision = fit.eigenvalues + np.repeat(_PRIOR_SCALES, by_prior_scale)[:, None] ** -2.0
            noise = random.standard_normal(precision.shape) / np.sqrt(precision)
            deviation = self._curves(fit, fit.evidence / precision + noise) - self._best
            curve = expit(self._log_odds + deviation).clip(1e-9, 1 - 1e-9)
            weight, others = _prior_weight(fit.overdispersion), self._totals - self._members
            drawn.append(random.beta(weight * curve + self._members, weight * (1 - curve) + others))
        return random.permutation(np.vstack(drawn))

    def _curves(self, fit: _Linearised, coefficients: FloatArray) -> FloatArray:
        return (coefficients @ fit.vectors.T) @ (self._basis - fit.centre).T

    def _working(
        self, log_odds: FloatArray, overdispersion: float
    ) -> tuple[FloatArray, FloatArray]:
        """The counts as noisy readings of the log odds, and each reading's precision."""
        chance, totals = expit(log_odds), self._totals
        variance = np.maximum(chance * (1 - chance), 1e-6)
        observed = np.divide(self._members, totals, out=chance.copy(), where=totals > 0)
        precision = totals * variance / (1 + np.maximum(totals - 1, 0) * overdispersion)
        return log_odds + (observed - chance) / variance, precision

    def _fitted(self, overdispersion: float, prior_scale: float) -> FloatArray:
        log_odds = self._log_odds
        for _ in range(25):
            readings, precision = self._working(log_odds, overdispersion)
            centred = self._basis - precision @ self._basis / precision.sum()
            weighted = centred.T * precision
            normal = weighted @ centred
            normal[np.diag_indices_from(normal)] += prior_scale**-2 + 1e-12 * np.trace(normal)
            fit = precision @ readings / precision.sum()
            fit = fit + centred @ np.linalg.solve(normal, weighted @ readings)
            step = fit.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS) - log_odds
            longest = np.abs(step).max()
            log_odds = log_odds + step / max(longest / 2, 1)  # Newton overshoots from afar
            if longest < 0.02:
                break
        return log_odds

    def _linearise(self, basis: FloatArray, overdispersion: float) -> _Linearised:
        readings, precision = self._working(self._log_odds, overdispersion)
        centre = precision @ basis / precision.sum()
        residual = readings - precision @ readings / precision.sum()
        weighted = (basis - centre).T * precision
        eigenvalues, vectors = np.linalg.eigh(weighted @ (basis - centre))
        eigenvalues, evidence = eigenvalues.clip(0), vectors.T @ (weighted @ residual)
        prior = _PRIOR_SCALES[:, None] ** -2.0
        explained = evidence**2 / (eigenvalues + prior) - np.log1p(eigenvalues / prior)
        unexplained = precision @ residual**2 - np.log(precision[precision > 0]).sum()
        log_likelihood = (explained.sum(axis=1) - unexplained - np.log(precision.sum())) / 2
        return _Linearised(overdispersion, vectors, eigenvalues, evidence, centre, log_likelihood)


def _prior_weight(overdispersion: float) -> float:
    """How many people's worth of say the curve has in a cell."""
    return 1 / max(overdispersion, 1e-12) - 1


def step_basis(side: Side, mass: FloatArray) -> tuple[FloatArray, FloatArray]:
    """(cells, p) main effects and (cells, q) products. Each feature's block has variance 1."""
    kinds = list(map(is_unordered, side.features))

    def blocks(most: int) -> list[FloatArray]:
        return [_steps(c, mass, most, kind) for c, kind in zip(side.cells.T, kinds, strict=True)]

    mains = blocks(_MOST_STEPS)
    most = _MOST_STEPS
    while most and _product_count(mains, most) > _MOST_PRODUCTS:
        most -= 1
    products = [
        (one[:, :, None] * other[:, None, :]).reshape(len(mass), -1)
        for one, other in combinations(blocks(most) if most else [], 2)
    ]
    return np.hstack(mains), np.hstack([np.empty((len(mass), 0)), *products])


def _product_count(blocks: list[FloatArray], most: int) -> int:
    return sum(a * b for a, b in combinations((min(b.shape[1], most) for b in blocks), 2))


def _steps(codes: IntArray, mass: FloatArray, most: int, unordered: bool) -> FloatArray:
    values, ranks = np.unique(codes, return_inverse=True)
    shares = np.bincount(ranks, mass)
    if unordered:
        steps = ranks[:, None] == np.argsort(-shares, kind="stable")[:most]
    elif len(values) - 1 <= most:
        steps = ranks[:, None] > np.arange(len(values) - 1)
    else:
        # Halfway between even in rank and even in mass, so that thin tails get steps too.
        along = (np.cumsum(shares) + np.linspace(0, 1, len(values))) / 2
        steps = ranks[:, None] > np.searchsorted(along, (np.arange(most) + 1) / (most + 1))
    centred: FloatArray = steps - mass @ steps
    return centred / max(float(np.sqrt((mass @ centred**2).sum())), 1e-3)
