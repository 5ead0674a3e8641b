"""What a policy does to the groups, what to expect of it among new people, and what to warn of."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.errors import quoted
from evenhand.core.notices import Notice, notice
from evenhand.core.values import fold
from evenhand.fitting.policies.certificate import PolicyCertificate
from evenhand.fitting.policies.effects import clear_case_warning, feature_effects, overturned
from evenhand.fitting.policies.estimates import Estimator, simulated_rates
from evenhand.fitting.policies.group_models import ModelledGroups
from evenhand.fitting.policies.solving import (
    EQUALITY_TOLERANCE,
    MOST_OF_THE_ROOM,
    Pairs,
    Promise,
    Rule,
)
from evenhand.serving.policies import Policy

_DRAWS = 4000
_TAIL = 0.025
# Half the width of the ratio's interval: above the first it is warned of, and the second is aimed
# at.
_WIDE_INTERVAL, _USEFUL_INTERVAL = 0.15, 0.1
# The share of the outcome's dependence on the score below which the score is of little use.
_LITTLE_USE = 0.65
# How far the share that passes may change, relative to the smaller of those who pass and fail.
_NOTABLE_SHARE_CHANGE = 0.4


@dataclass(frozen=True)
class FittedRule:
    policy: Policy
    groups: ModelledGroups
    mixture: FloatArray
    estimator: Estimator
    promise: Promise
    rule: Rule

    @cached_property
    def passing_before(self) -> FloatArray:
        return self.estimator.records.passing(0 * self.rule.theta)

    @cached_property
    def covariance(self) -> FloatArray:
        return self.estimator.covariance(self.rule.theta, self.rule.passing, self.rule.rates)

    @cached_property
    def margins(self) -> FloatArray:
        """(cut-offs, records), in the score's own units."""
        scores = self.policy.sign * self.groups.records.scores
        return scores - np.array(self.policy.cut_offs, np.float64)[:, None]


def describe_policy(fitted: FittedRule, frontier: Mapping[float, Rule]) -> dict[str, Any]:
    estimator, rule, before = fitted.estimator, fitted.rule, fitted.passing_before
    weights, zero = estimator.records.weights, 0 * rule.theta
    rates_before = estimator.rates(zero, before)
    steps = (rule.passing - before).sum(axis=0)
    survey = fitted.groups.survey
    return {
        "before": _figures(
            fitted, zero, rates_before, estimator.covariance(zero, before, rates_before)
        ),
        "after": _figures(fitted, rule.theta, rule.rates, fitted.covariance),
        **_costs(fitted, rule),
        "raised_share": float(weights @ (steps > 0)),
        "lowered_share": float(weights @ (steps < 0)),
        "by_group": _by_group(fitted, steps),
        **feature_effects(fitted.policy, fitted.groups.records),
        "overturned": overturned(fitted.policy, fitted.groups.records, rule.passing),
        "frontier": [
            {"value": value, **_costs(fitted, other), "accuracy": _accuracy(fitted, other.theta)}
            for value, other in frontier.items()
        ],
        "records": len(weights),
        "surveyed": None if survey is None else len(survey.groups),
    }


def _figures(
    fitted: FittedRule, theta: FloatArray, rates: FloatArray, covariance: FloatArray
) -> dict[str, Any]:
    policy, by_group = fitted.policy, rates[:, :-1].clip(0, 1)
    places = sorted(enumerate(policy.groups), key=lambda pair: fold(pair[1]))
    ratio = float((by_group.min(axis=1) / by_group.max(axis=1).clip(1e-12)).min())
    figures = {
        "min_ratio": ratio,
        "min_ratio_interval": None,
        "max_tv": float(np.ptp(by_group, axis=1).max()),
        "rates": {name: by_group[policy.order, place].tolist() for place, name in places},
        "rates_interval": None,
        "passing_shares": rates[policy.order, -1].tolist(),
        "chance": None,
        "accuracy": _accuracy(fitted, theta),
    }
    if fitted.groups.survey is None:
        return figures  # the error of tables is a bias, of which they say nothing
    pairs, truths = Pairs(fitted.promise, rates.shape), simulated_rates(rates, covariance, _DRAWS)
    clipped = truths.clip(1e-9, 1)
    ratios = clipped[:, pairs.behind] / clipped[:, pairs.ahead]
    # The lowest ratio may be any pair's, and is no higher than the one that is surest to be low.
    low, high = np.quantile(ratios.min(axis=1), _TAIL), np.quantile(ratios, 1 - _TAIL, axis=0).min()
    ends = np.quantile(truths.clip(0, 1), [_TAIL, 1 - _TAIL], axis=0).T.reshape(*rates.shape, 2)
    has_room = fitted.promise.ratio < 1 or fitted.promise.allowance > 0
    return figures | {
        "min_ratio_interval": [min(float(low), ratio), float(np.clip(high, ratio, 1))],
        "rates_interval": {name: ends[policy.order, place].tolist() for place, name in places},
        "chance": float((pairs.slacks(truths) >= 0).all(axis=1).mean()) if has_room else None,
    }


def _costs(fitted: FittedRule, rule: Rule) -> dict[str, float]:
    changed, weights = rule.passing != fitted.passing_before, fitted.estimator.records.weights
    return {
        "changed_share": float(weights @ changed.any(axis=0)),
        "cost": float(weights @ np.abs(fitted.margins * changed).sum(axis=0)),
    }


def _accuracy(fitted: FittedRule, theta: FloatArray) -> float | None:
    """Among the records if they have outcomes, and otherwise among the survey's people."""
    estimator, groups = fitted.estimator, fitted.groups
    labels, problem = groups.records.labels, estimator.records
    if labels is None and groups.survey is not None and estimator.survey is not None:
        labels, problem = groups.survey.people.labels, estimator.survey.problem
    if labels is None or np.isnan(labels).all():
        return None
    right = problem.passing(theta)[0] == labels
    return float(problem.weights @ right / (problem.weights @ ~np.isnan(labels)))


def _by_group(fitted: FittedRule, steps: FloatArray) -> dict[str, dict[str, Any]]:
    estimator, theta, survey = fitted.estimator, fitted.rule.theta, fitted.groups.survey
    of_survey = None
    if estimator.survey is not None:
        own = (
            estimator.survey.problem.passing(theta) - estimator.survey.problem.passing(0 * theta)
        ).sum(axis=0)
        of_survey = np.array([own > 0, own < 0], np.float64)
    moved = estimator.mean_by_group(np.array([steps > 0, steps < 0], np.float64), of_survey).clip(
        0, 1
    )
    found = {
        name: {
            "share": float(fitted.mixture[place]),
            "surveyed": None if survey is None else int((survey.groups == place).sum()),
            "raised_share": float(moved[0, place]),
            "lowered_share": float(moved[1, place]),
        }
        for place, name in enumerate(fitted.policy.groups)
    }
    return {name: found[name] for name in sorted(found, key=fold)}


def policy_warnings(
    fitted: FittedRule, report: Mapping[str, Any], certificate: PolicyCertificate
) -> list[Notice]:
    found = [*_survey_size_warning(fitted, report), *_share_warnings(fitted, report)]
    found += clear_case_warning(report)
    if (kept := _dependence_kept(fitted)) < _LITTLE_USE:
        detail = (
            "Under this policy the score has little effect on who passes: outcomes depend on it "
            f"only {max(kept, 0):.0%} as strongly as before. Loosen `parity` (the report's "
            "frontier shows what each value costs), or add `features` that tell the groups apart."
        )
        found.append(notice("outcome-barely-depends-on-score", detail))
    if certificate.parity_violation > EQUALITY_TOLERANCE:
        detail = (
            "Records with the same score and features must get the same outcome, so the groups' "
            "rates cannot be made exactly equal. They still differ by "
            f"{certificate.parity_violation:.3f}."
        )
        found.append(notice("parity-approximate", detail))
    if _reveals_group(fitted.groups):
        detail = (
            "The features reveal nearly everyone's group, and "
            f"{quoted(next(iter(report['by_feature'])))} reveals the most. This policy therefore "
            "has almost the same effect as one that uses the group itself."
        )
        found.append(notice("features-reveal-group", detail))
    if certificate.duality_gap > max(
        report["cost"] / 4,
        5 * np.abs(fitted.policy.coefficients).max() / len(fitted.groups.records),
    ):
        detail = (
            "Many records have the same score and features, and must get the same outcome, so "
            "the policy changes more decisions than the promise needs. With a finer score, or "
            "more `features`, it would change fewer."
        )
        found.append(notice("not-shown-optimal", detail))
    return found


def _survey_size_warning(fitted: FittedRule, report: Mapping[str, Any]) -> list[Notice]:
    after, rule, promise = report["after"], fitted.rule, fitted.promise
    if after["min_ratio_interval"] is None:
        return []
    pairs, growth, faults = Pairs(promise, rule.rates.shape), 1.0, []
    low, high = after["min_ratio_interval"]
    if after["min_ratio"] - low > _WIDE_INTERVAL:
        faults.append(
            f"the lowest ratio among new people may be anything from {low:.2f} to {high:.2f}"
        )
        growth = ((after["min_ratio"] - low) / _USEFUL_INTERVAL) ** 2
    allowed_shortfall = min(0.05, 0.3 * (1 - promise.confidence))
    if after["chance"] is not None and after["chance"] < promise.confidence - allowed_shortfall:
        faults.append(
            f"the chance that the promise holds is {after['chance']:.0%}, not "
            f"{promise.confidence:.0%}"
        )
        wanted = pairs.margins(
            rule.rates, fitted.covariance, rule.multipliers[: len(pairs.ahead)] > 0
        )
        growth = max(growth, 1.5, (wanted.max() / (0.8 * MOST_OF_THE_ROOM)) ** 2)
    if not faults:
        return []
    smallest, own = min(report["by_group"].items(), key=lambda item: item[1]["surveyed"])
    needed = float(f"{min(growth, 1e4) * report['surveyed']:.2g}")
    detail = (
        f"The survey is too small: it has {own['surveyed']:,} people in the group "
        f"{quoted(smallest)}, so {', and '.join(faults)}. A survey of about {needed:,.0f} people, "
        "with at least as many records, would be enough. Fewer groups or cut-offs may also help."
    )
    return [notice("survey-too-small", detail)]


def _share_warnings(fitted: FittedRule, report: Mapping[str, Any]) -> list[Notice]:
    found = []
    shares = (report[when]["passing_shares"] for when in ("before", "after"))
    for cut_off, was, now in zip(fitted.policy.spec["cut_offs"], *shares, strict=True):
        change = (
            f"{now:.1%} of the records pass the cut-off {cut_off:g}, where {was:.1%} did before"
        )
        if fitted.promise.shares is not None:
            if abs(was - now) > max(EQUALITY_TOLERANCE, 2 * fitted.estimator.records.weights.max()):
                detail = (
                    "The share that passes could not be kept, because too many records have the "
                    f"same score and features: {change}."
                )
                found.append(notice("share-not-reached", detail))
        elif abs(now - was) > _NOTABLE_SHARE_CHANGE * min(was, 1 - was):
            advice = "Set `keep_share` to hold it" + (
                ", with `moves: any`" if fitted.policy.spec["moves"] == "up" else ""
            )
            found.append(notice("share-changed", f"Under this policy {change}. {advice}."))
    return found


def _dependence_kept(fitted: FittedRule) -> float:
    """The covariance of the outcome with the score's rank, after over before."""
    weights, scores = fitted.estimator.records.weights, fitted.margins[0]
    ranks = np.searchsorted(np.sort(scores), scores).astype(np.float64)
    centred = weights * (ranks - weights @ ranks)
    return float(
        centred @ fitted.rule.passing.sum(axis=0) / (centred @ fitted.passing_before.sum(axis=0))
    )


def _reveals_group(groups: ModelledGroups) -> bool:
    if groups.survey is None or groups.left_out is None:
        return False
    members = groups.survey.groups
    right = groups.left_out.argmax(axis=1) == members
    return bool((np.bincount(members, right) / np.bincount(members)).min() > 0.98)
