"""Checking a policy as it is stored, by the code that will serve it and sums of its own.

No sum is shared with the solver or the estimates, and the tolerances are set here. The solver hands
over only its constraints and multipliers, which give a true bound on the cost whatever they are.
"""

from dataclasses import dataclass

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray
from evenhand.fitting.policies.estimates import LEAST_TOTAL, SMOOTHED_SHARE
from evenhand.fitting.policies.group_models import ModelledGroups, Predictions
from evenhand.fitting.policies.logits import logits_of
from evenhand.fitting.policies.people import ScoredPeople
from evenhand.fitting.policies.schema import PolicyCheck, PolicyRates, PolicyReport
from evenhand.fitting.policies.spec import PolicyParity, PolicySpec
from evenhand.serving.group_model import group_chances
from evenhand.serving.policies import DecisionRule, Policy
from evenhand.transport.outcomes.problem import RateConstraints

# How far apart two figures may be that are promised to be equal: the first always, and up to the
# second if records that are exactly alike, and so cannot be parted, count for that much.
EQUALITY_TOLERANCE = 0.005
_WIDEST_TOLERANCE = 0.05
_TOLERANCE_DECIMALS = 4
REPORT_TOLERANCE = 1e-7
_ROUNDING = 1e-9
_LEAST_SHARE = 1e-9


@dataclass(frozen=True)
class Tolerances:
    of_equal_rates: float = EQUALITY_TOLERANCE
    of_shares: float = EQUALITY_TOLERANCE

    def of_rates(self, parity: PolicyParity) -> float:
        """An inequality has none, since a rule can aim inside it."""
        return self.of_equal_rates if parity.is_nearly_equality else 0.0


def allowed_tolerances(records: ScoredPeople, chances: FloatArray) -> Tolerances:
    """The most that a set of identical records does to a difference of rates, and to a share."""
    # A complex number holds the pair, and sorts.
    likeness = records.scores + 1j * chances[:, 0]
    _, firsts, places = np.unique(likeness, return_index=True, return_inverse=True)
    weights = np.bincount(places, records.weights)
    densities = chances[firsts] / (records.weights @ chances).clip(_LEAST_SHARE)
    effects = [(weights * np.ptp(densities, axis=1)).max(), weights.max()]
    bounded = np.clip(effects, EQUALITY_TOLERANCE, _WIDEST_TOLERANCE)
    return Tolerances(*bounded.round(_TOLERANCE_DECIMALS).tolist())


@dataclass(frozen=True)
class Dual:
    """All but the constraints are in the score's units."""

    constraints: RateConstraints
    multipliers: FloatArray
    offsets: FloatArray
    """(cut-offs,): how far below each cut-off the cost is measured from."""
    farthest: float
    """No change costs more than this."""


def failure(check: PolicyCheck) -> str | None:
    """Why the certificate does not hold, or None if it does."""
    if check.parity_violation > check.tolerance + _ROUNDING:
        return f"it misses the promise by {check.parity_violation:.2g}"
    if check.share_excess > check.share_tolerance + _ROUNDING:
        return f"the share that passes rises by {check.share_excess:.2g}"
    if check.adjustment_excess:
        return f"an adjustment is {check.adjustment_excess:.2g} beyond what is allowed"
    if check.order_violation:
        return "a higher score could get a worse outcome"
    if check.report_error is None or check.report_error > REPORT_TOLERANCE:
        return "its rates are not those of its report"
    return None


def certify_policy(policy: Policy, groups: ModelledGroups, dual: Dual) -> PolicyCheck:
    """Of `groups` it takes only the people, what leaving each one out does to their logits, and
    their posteriors."""
    rule = policy.rule
    spec = PolicySpec.model_validate(policy.description.spec)
    report = PolicyReport.model_validate(policy.description.report)
    records = _People(rule, groups.records)
    before, after = _corrected_rates(rule, records, groups)

    parity = spec.parity
    violation = (parity.ratio * after.max(axis=1) - after.min(axis=1)).max() - parity.allowance
    tolerances = allowed_tolerances(groups.records.people, records.chances)

    adjustments = rule.adjustments(records.scores, records.logits)
    passing = records.passing(adjustments)
    shares_before = records.weights @ records.passing(0.0)
    shares_after = records.weights @ passing
    share_excess = (shares_after - shares_before).max() if spec.keeps_share else 0.0

    limit = np.inf if spec.max_adjustment is None else spec.max_adjustment
    too_low = -adjustments.min() if spec.moves == "up" else 0.0
    return PolicyCheck(
        parity_violation=max(float(violation), 0.0),
        tolerance=tolerances.of_rates(parity),
        share_excess=max(float(share_excess), 0.0),
        share_tolerance=tolerances.of_shares if spec.keeps_share else 0.0,
        adjustment_excess=max(0.0, float(np.abs(adjustments).max() - limit), float(too_low)),
        order_violation=_order_violation(rule),
        report_error=max(
            _error(report.before, rule, before, shares_before),
            _error(report.after, rule, after, shares_after),
        ),
        duality_gap=_duality_gap(rule, records, passing, after, dual),
    )


def _order_violation(rule: DecisionRule) -> float:
    """With A = Σ a q, a score z passes if g(z) = (z + b − c) / p(z) reaches −A. So g must not fall
    from one knot to a later one, at any height that −A can have."""
    if rule.outcome_chances is None:
        return 0.0
    knots = np.array(rule.outcome_chances.knots)
    heights = (knots + rule.constant - rule.cut_offs[0]) / rule.outcome_chances.values
    reachable = heights.clip(-rule.coefficients.max(), -rule.coefficients.min())
    return float((np.maximum.accumulate(reachable) - reachable).max())


class _People:
    """As the stored rule sees them. Arrays have a row for each person."""

    def __init__(self, rule: DecisionRule, predictions: Predictions) -> None:
        self._rule = rule
        self.scores = rule.sign * predictions.people.scores
        self.weights = predictions.people.weights
        self.logits = logits_of(rule.model, predictions.people)
        # p(z), as the stored rule has it.
        factors = 1.0
        if rule.outcome_chances is not None:
            factors = rule.outcome_chances.at(self.scores)[:, None]
        self.chances = factors * group_chances(self.logits)
        self.left_out_logits = self.logits + predictions.left_out_shifts
        self.left_out_chances = group_chances(self.left_out_logits)
        posteriors = predictions.posteriors
        chances = self.left_out_chances if posteriors is None else posteriors
        self.expected_memberships = factors * chances

    def passing(self, adjustments: FloatArray | float) -> FloatArray:
        outcomes = self._rule.outcomes(self.scores, adjustments)
        return (outcomes[:, None] > np.arange(len(self._rule.cut_offs))).astype(np.float64)

    def gains(self, adjustments: FloatArray, farthest: float = np.inf) -> FloatArray:
        """For each outcome that is allowed, the sum of the adjusted margins that it passes."""
        rule = self._rule
        margins = (self.scores[:, None] - rule.cut_offs).clip(-farthest, farthest) + adjustments
        gains = np.pad(margins.cumsum(axis=1), ((0, 0), (1, 0)))
        worst, best = (rule.outcomes(self.scores, bound)[:, None] for bound in rule.bounds)
        outcomes = np.arange(gains.shape[1])
        return np.where((worst <= outcomes) & (outcomes <= best), gains, -np.inf)

    def smoothed_passing(self, are_tied: BoolArray) -> FloatArray:
        adjustments = self._rule.unbounded(self.scores, self.left_out_chances)
        gains = self.gains(adjustments)
        passing = self.passing(self._rule.effective(self.scores, adjustments))
        for place in range(passing.shape[1]):
            leads = gains[:, place + 1 :].max(axis=1) - gains[:, : place + 1].max(axis=1)
            nearest = np.quantile(
                np.abs(leads), SMOOTHED_SHARE, weights=self.weights, method="inverted_cdf"
            )
            widths = np.minimum(nearest, np.abs(adjustments[:, place]))
            near = (np.abs(leads) < widths) & ~are_tied
            passing[near, place] = 0.5 + 0.5 * leads[near] / widths[near]
        return passing


def _corrected_rates(
    rule: DecisionRule, records: _People, groups: ModelledGroups
) -> tuple[FloatArray, FloatArray]:
    """(cut-offs, groups), by the score alone and under the rule."""
    survey = groups.survey
    before = records.passing(0.0)
    probabilities = groups.records.people.probabilities
    if survey is None and probabilities is not None:
        roots = np.sqrt(records.weights)[:, None]
        decisions = np.hstack([before, records.smoothed_passing(groups.records.are_tied)])
        rates = np.linalg.lstsq(roots * probabilities, roots * decisions)[0].T.astype(np.float64)
        return rates[: len(rule.cut_offs)], rates[len(rule.cut_offs) :]
    contributions = records.weights[:, None] * records.expected_memberships
    after = records.passing(rule.adjustments(records.scores, records.left_out_logits))
    if survey is not None:
        people = _People(rule, survey.predictions)
        counted = people.weights[:, None] * survey.known.memberships
        modelled = people.weights[:, None] * people.expected_memberships
        spread = (modelled**2).sum(axis=0) + (contributions**2).sum(axis=0)
        reliance = (2 * (counted * modelled).sum(axis=0) / spread).clip(max=1)
        reliance *= not survey.serves_as_records
        contributions = np.vstack([reliance * contributions, counted - reliance * modelled])
        before = np.vstack([before, people.passing(0.0)])
        after = np.vstack([after, people.smoothed_passing(survey.predictions.are_tied)])
    shares = contributions / contributions.sum(axis=0).clip(LEAST_TOTAL)
    return before.T @ shares, after.T @ shares


def _error(stated: PolicyRates, rule: DecisionRule, rates: FloatArray, shares: FloatArray) -> float:
    found = np.column_stack([rates.clip(0, 1), shares])[rule.order]
    claimed = np.column_stack(
        [*(stated.rates[name] for name in rule.groups), stated.passing_shares]
    )
    return float(np.abs(found - claimed).max())


def _duality_gap(
    rule: DecisionRule, records: _People, passing: FloatArray, rates: FloatArray, dual: Dual
) -> float:
    """By weak duality, with the survey's corrections held at their values under this rule."""
    weights = records.weights
    mixture = (weights @ records.chances).clip(_LEAST_SHARE)
    densities = np.column_stack([records.chances / mixture, np.ones(len(weights))])
    uncorrected = passing.T @ (densities * weights[:, None])
    corrections = np.pad(rates - uncorrected[:, :-1], ((0, 0), (0, 1)))
    bounds = dual.constraints.bounds - dual.constraints.matrix @ corrections.ravel()

    multipliers = np.maximum(dual.multipliers, 0)
    theta = (multipliers @ dual.constraints.matrix).reshape(uncorrected.shape)
    best = records.gains(densities @ theta.T + dual.offsets, dual.farthest).max(axis=1)
    outcomes = passing.sum(axis=1).astype(np.int64)
    achieved = records.gains(dual.offsets, dual.farthest)[np.arange(len(weights)), outcomes]
    return abs(float(weights @ (best - achieved) - multipliers @ bounds))
