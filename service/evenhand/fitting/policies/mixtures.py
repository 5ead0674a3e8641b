"""The groups' shares among unlabelled records, and whether two samples are of the same people."""

from collections.abc import Mapping

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import normalised
from evenhand.fitting.policies.levels import SharedLevels
from evenhand.fitting.policies.people import ScoredPeople
from evenhand.fitting.policies.terms import DECILES
from evenhand.serving.fitted import Coded
from evenhand.serving.group_model import slot_counts

NOTABLE_TV = 0.02
# Two samples of the same people are about this many times Σ √(p (1 − p) / n) apart, where 1 / n is
# the sum of their inverse sizes. The standard deviation is at most about 0.3 √(1 / n).
_MEAN_TV = 0.4
_THREE_DEVIATIONS = 0.9
# Levels that fewer people have in the two samples together are compared as one.
_FEWEST_COMPARED = 20

_MOST_ROUNDS = 200
_PRIOR_PEOPLE = 20
_SHARE_TOLERANCE = 1e-6


def estimate_mixture(likelihoods: FloatArray, weights: FloatArray, start: FloatArray) -> FloatArray:
    """The groups' shares under which some rows are likeliest, by expectation-maximisation.

    `likelihoods` (rows, groups) is P(row | group), up to a factor for each row, and `weights` are
    numbers of people. A weak prior holds the shares at `start` where the rows cannot tell.
    """
    mixture = start
    for _ in range(_MOST_ROUNDS):
        previous = mixture
        members = mixture * ((weights / (likelihoods @ mixture + 1e-300)) @ likelihoods)
        mixture = normalised(members + _PRIOR_PEOPLE * start)
        if np.abs(mixture - previous).max() < _SHARE_TOLERANCE:
            break
    return mixture


def tv_beyond_noise(shares: FloatArray, others: FloatArray, inverse_size: float) -> float:
    """The TV distance, less its mean and three standard deviations were the two the same."""
    pooled = (shares + others) / 2
    mean = _MEAN_TV * np.sqrt((pooled * (1 - pooled)).clip(0) * inverse_size).sum()
    noise = mean + _THREE_DEVIATIONS * np.sqrt(inverse_size)
    return float(np.abs(shares - others).sum() / 2 - noise)


def differences(
    survey: ScoredPeople, records: ScoredPeople, levels: Mapping[str, SharedLevels]
) -> dict[str, float]:
    """For the score and each feature in which they clearly differ, the TV distance beyond noise.

    The bins come from the two together. Levels that are chosen for being common in one of them
    would differ for that reason alone.
    """
    bins = {"the score": _deciles(np.concatenate([survey.scores, records.scores]))}
    for name, values in survey.features.items():
        recorded = records.features[name]
        if isinstance(values, Coded) or isinstance(recorded, Coded):
            bins[name] = _common_levels(levels[name])
        else:
            bins[name] = _deciles(np.concatenate([values, recorded]))
    if survey.probabilities is not None and records.probabilities is not None:
        # The largest group's probability stands for them all.
        both = np.concatenate([survey.probabilities[:, 0], records.probabilities[:, 0]])
        bins["the group probabilities"] = _deciles(both)
    inverse_size = 1 / survey.effective_size + 1 / records.effective_size
    found = {}
    for name, codes in bins.items():
        size = int(codes.max()) + 2
        surveyed_shares = slot_counts(codes[: len(survey)], size, survey.weights)
        recorded_shares = slot_counts(codes[len(survey) :], size, records.weights)
        excess = tv_beyond_noise(surveyed_shares, recorded_shares, inverse_size)
        if excess > NOTABLE_TV:
            found[name] = excess
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def _deciles(values: FloatArray) -> IntArray:
    """Each value's bin, or -1 for a blank. A value that is a decile itself has a bin of its own."""
    blanks = np.isnan(values)
    if blanks.all():
        return np.full(len(values), -1)
    edges, repeats = np.unique(
        np.quantile(values[~blanks], DECILES, method="lower"), return_counts=True
    )
    tied = edges[repeats > 1]
    bins = np.searchsorted(edges, values, side="right") + np.searchsorted(tied, values, side="left")
    return np.where(blanks, -1, bins)


def _common_levels(levels: SharedLevels) -> IntArray:
    codes = np.concatenate([levels.surveyed, levels.recorded])
    is_rare = np.append(levels.counts(codes) < _FEWEST_COMPARED, False)
    return np.where(is_rare[codes], len(levels.names), codes)
