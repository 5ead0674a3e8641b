"""Checking a policy as it is stored, by the code that will serve it and sums of its own.

Nothing here is shared with the solver or with the estimates that it used. The solver hands over
only its constraints and multipliers, which give a true bound whatever they are.
"""

from dataclasses import asdict, dataclass

import numpy as np
from scipy.special import softmax

from evenhand.core.arrays import FloatArray
from evenhand.fitting.policies.cut_offs import LARGEST_MARGIN
from evenhand.fitting.policies.estimates import SMOOTHING
from evenhand.fitting.policies.group_models import ModelledGroups
from evenhand.fitting.policies.solving import Rule
from evenhand.serving.group_model import group_chances
from evenhand.serving.policies import Policy

_ROUNDING = 1e-9


@dataclass(frozen=True)
class PolicyCertificate:
    parity_violation: float
    """The most by which two groups' corrected rates miss the promise, at any cut-off."""
    share_excess: float
    """With a fixed share, the most by which more records pass a cut-off than did before."""
    tolerance: float
    share_tolerance: float
    duality_gap: float
    """In the score's units: how much lower the cost of any rule with the same margins could be."""

    @property
    def holds(self) -> bool:
        kept = self.parity_violation <= self.tolerance + _ROUNDING
        return kept and self.share_excess <= self.share_tolerance + _ROUNDING

    def describe(self) -> dict[str, float]:
        return asdict(self)


def certify_policy(
    policy: Policy, groups: ModelledGroups, rule: Rule, offsets: FloatArray, scale: float
) -> PolicyCertificate:
    """`offsets` are in the score's units, and `scale` is the solver's unit of them."""
    records, model, weights = groups.records, policy.model, groups.records.weights
    scores, tiers = policy.sign * records.scores, np.arange(len(policy.cut_offs))
    logits = model.logits([term.locate(records) for term in model.terms])
    passing = policy.outcomes(scores, policy.adjustments(scores, logits))[:, None] > tiers
    chances = group_chances(logits)
    mixture = (weights @ chances).clip(1e-9)
    densities = np.column_stack([chances / mixture, np.ones(len(scores))])
    uncorrected = passing.T @ (densities * weights[:, None])

    rates = uncorrected.copy()
    if groups.survey is not None and groups.left_out is not None:
        people, own = groups.survey.people, groups.left_out
        gains = _gains(policy, policy.sign * people.scores, own @ policy.coefficients.T, scale)
        outcomes = softmax(gains / (SMOOTHING * scale), axis=1)
        smooth = 1 - outcomes.cumsum(axis=1)[:, :-1]
        for group, share in enumerate(mixture):
            residuals = people.weights * ((groups.survey.groups == group) - own[:, group])
            rates[:, group] += residuals @ (smooth - uncorrected[:, group]) / share

    parity = policy.spec["parity"]
    ratio = parity["value"] if parity["kind"] == "min_ratio" else 1
    allowance = parity["value"] if parity["kind"] == "max_tv" else 0
    violation = (ratio * rates[:, :-1].max(axis=1) - rates[:, :-1].min(axis=1)).max() - allowance
    before = weights @ (policy.outcomes(scores)[:, None] > tiers)
    excess = (rates[:, -1] - before).max() if policy.spec["keep_share"] else 0.0

    # Weak duality, with the corrections held at their values under this policy.
    matrix, multipliers = rule.constraints.matrix, scale * np.maximum(rule.multipliers, 0)
    bounds = rule.constraints.bounds - matrix @ (rates - uncorrected).ravel()
    theta = (multipliers @ matrix).reshape(rates.shape)
    best = _gains(policy, scores, densities @ theta.T + offsets, scale).max(axis=1)
    achieved = _gains(policy, scores, offsets, scale)[np.arange(len(scores)), passing.sum(axis=1)]
    gap = weights @ (best - achieved) - multipliers @ bounds
    return PolicyCertificate(
        max(float(violation), 0.0),
        max(float(excess), 0.0),
        rule.tolerance,
        rule.share_tolerance,
        abs(float(gap)),
    )


def _gains(policy: Policy, scores: FloatArray, adjustments: FloatArray, scale: float) -> FloatArray:
    """(rows, outcomes): the sum of the adjusted margins of the cut-offs that each outcome
    passes."""
    reach = LARGEST_MARGIN * scale
    margins = (scores[:, None] - policy.cut_offs).clip(-reach, reach) + adjustments
    gains = np.pad(margins.cumsum(axis=1), ((0, 0), (1, 0)))
    if policy.spec["moves"] == "up":
        gains[np.arange(gains.shape[1]) < policy.outcomes(scores)[:, None]] = -np.inf
    return gains
