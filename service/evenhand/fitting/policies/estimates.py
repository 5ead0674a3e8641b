"""Each group's rate of passing under a rule, corrected by the survey, with its sampling noise.

The group model q is never quite right. With π the groups' shares and d a rule's decisions, the rate
of group s is estimated as

    R_s = (mean over the records of d q_s  +  mean over the survey of (d − R_s)(1_s − q_s)) / π_s,

where 1_s says whether a person is in the group. The second term, the correction, removes the
model's bias. In it each person's q and d come from a model that was fitted without them, and d is
smoothed, so that the estimate moves steadily with the rule.
"""

from dataclasses import dataclass

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.transport.outcomes.problem import OutcomeProblem

# The width of the smoothing, relative to a typical record's distance from a cut-off.
SMOOTHING = 0.04
# The formula takes the group model and the rule as given, though both come from the survey. Over
# repeated surveys the true standard error was 8 to 9% above it.
_ERROR_INFLATION = 1.1


@dataclass(frozen=True)
class SurveyResiduals:
    problem: OutcomeProblem
    """The survey's people, with leave-one-out densities."""
    residuals: FloatArray
    """(groups, people): (1_s − q_s) / π_s."""
    variances: FloatArray
    """(groups, people): the residuals' variance under the model, q_s (1 − q_s) / π_s²."""


@dataclass(frozen=True)
class Estimator:
    """Rates are (cut-offs, groups + 1). The last column is the share of all records that pass."""

    records: OutcomeProblem
    survey: SurveyResiduals | None

    def rates(self, theta: FloatArray, passing: FloatArray) -> FloatArray:
        """`passing` is the records' decisions under θ."""
        if self.survey is None:
            return self.records.rates(passing)
        return self.mean_by_group(passing, self.survey.problem.smooth_passing(theta, SMOOTHING)[0])

    def mean_by_group(self, of_records: FloatArray, of_survey: FloatArray | None) -> FloatArray:
        """The corrected mean of any quantities, given as (k, records) and (k, people)."""
        means = self.records.rates(of_records)
        if self.survey is not None and of_survey is not None:
            weighted = self.survey.residuals * self.survey.problem.weights
            means[:, :-1] += of_survey @ weighted.T - means[:, :-1] * weighted.sum(axis=1)
        return means

    def covariance(self, theta: FloatArray, passing: FloatArray, rates: FloatArray) -> FloatArray:
        """Of the flattened rates, from the noise of the records and of the survey."""
        covariance = _covariance_of_means(
            passing, rates, self.records.densities, self.records.weights
        )
        if self.survey is None:
            return covariance
        survey, weights = self.survey, self.survey.problem.weights
        smooth = survey.problem.smooth_passing(theta, SMOOTHING)[0]
        residuals = np.vstack([survey.residuals, np.zeros(len(weights))])
        observed = _covariance_of_means(smooth, rates, residuals, weights)
        # A small group may by chance show little noise, so it gets at least what the model expects.
        expected = np.zeros_like(rates)
        for own, row, rate in zip(expected, smooth, rates, strict=True):
            own[:-1] = ((row - rate[:-1, None]) ** 2 * survey.variances) @ weights**2
        shortfall = np.maximum(expected.ravel() - np.diag(observed), 0)
        covariance += _ERROR_INFLATION**2 * (observed + np.diag(shortfall))
        return covariance


def _covariance_of_means(
    passing: FloatArray, rates: FloatArray, factors: FloatArray, weights: FloatArray
) -> FloatArray:
    """Of the weighted means of (d_j − R_js) factor_s, a block of rows at a time."""
    covariance = np.zeros((rates.size, rates.size))
    for top in range(0, len(weights), 8192):
        rows = slice(top, top + 8192)
        terms = (passing[:, None, rows] - rates[:, :, None]) * (factors[:, rows] * weights[rows])
        flat = terms.reshape(rates.size, -1)
        covariance += flat @ flat.T
    return covariance


def simulated_rates(rates: FloatArray, covariance: FloatArray, count: int) -> FloatArray:
    """(count, rates.size): what the true rates could be. The draws are seeded, and in opposite
    pairs."""
    variances, axes = np.linalg.eigh(covariance)
    noise = np.random.default_rng(0).standard_normal((count // 2, rates.size))
    noise = noise @ (axes * np.sqrt(variances.clip(0))) @ axes.T
    truths: FloatArray = rates.ravel() + np.vstack([noise, -noise])
    return truths
