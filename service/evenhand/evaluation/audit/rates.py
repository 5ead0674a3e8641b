"""Selection rates, disparate impact and F1.

A proportion's interval is Clopper and Pearson's. That of a ratio or a mean of proportions melds
theirs (Fay, Proschan and Brittain, 2015), so it stays honest for tiny groups and rates of 0 or 1.
"""

from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import numpy as np
from scipy.special import betaincinv

from evenhand.core.arrays import FloatArray
from evenhand.core.errors import quoted
from evenhand.core.notices import Notice, notice
from evenhand.evaluation.audit.people import People

TAIL = 0.025
_DRAWS = 20_000
_NOTHING = 1e-12


@dataclass(frozen=True)
class Proportions:
    """One per group. `rates` is NaN where there is nobody to count."""

    rates: FloatArray
    sizes: FloatArray

    @classmethod
    def of(cls, people: People, hits: FloatArray, weights: FloatArray) -> "Proportions":
        totals = people.sum_by_group(weights)
        rates = people.sum_by_group(weights * np.nan_to_num(hits)) / np.where(
            totals, totals, np.nan
        )
        return cls(rates, people.effective_size(weights))

    def _shapes(self) -> tuple[FloatArray, FloatArray]:
        hits = np.nan_to_num(self.rates) * self.sizes
        return hits.clip(_NOTHING), (self.sizes - hits).clip(_NOTHING)

    def intervals(self) -> FloatArray:
        hits, misses = self._shapes()
        ends = betaincinv(hits, misses + 1, TAIL), betaincinv(hits + 1, misses, 1 - TAIL)
        return np.column_stack(ends).astype(np.float64).round(12)

    def draws(self) -> tuple[FloatArray, FloatArray]:
        """(draws, groups) from the lower and from the upper confidence distribution."""
        (hits, misses), random = self._shapes(), np.random.default_rng(0)
        shape = (_DRAWS, len(hits))
        return random.beta(hits, misses + 1, shape), random.beta(hits + 1, misses, shape)


def selection_figures(
    people: People, selected: FloatArray, notices: list[Notice]
) -> dict[str, Any]:
    found = Proportions.of(people, selected, people.weights * ~np.isnan(selected))
    rates, known = found.rates, np.flatnonzero(~np.isnan(found.rates)).tolist()
    low, high = found.draws()

    def ratio_interval(one: int, other: int, upper_tail: float = TAIL) -> tuple[float, float]:
        least = np.quantile(low[:, one] / high[:, other].clip(_NOTHING), TAIL)
        most = np.quantile(high[:, one] / low[:, other].clip(1e-200), 1 - upper_tail)
        return float(least), float(most)

    def figure(groups: list[int]) -> dict[str, Any]:
        if len(groups) < 2 or not rates[groups].max() > 0:
            return {"disparate_impact": None, "disparate_impact_interval": None}
        # Any pair may be the truly worst one, so the upper end allows for having picked.
        tail = 2 * TAIL / (len(groups) * (len(groups) - 1))
        ends = np.array([ratio_interval(*pair, tail) for pair in permutations(groups, 2)])
        return {
            "disparate_impact": float(rates[groups].min() / rates[groups].max()),
            "disparate_impact_interval": np.minimum(ends.min(axis=0), 1).tolist(),
        }

    pairs = [sorted(pair, key=rates.__getitem__) for pair in combinations(known, 2)]
    figures = figure(known)
    if len(known) < 2:
        notices.append(notice("undefined", "Disparate impact needs two groups with predictions."))
    elif figures["disparate_impact"] is None or (rates[known] == 0).sum() > 1:
        detail = (
            "Disparate impact is undefined between groups in which nobody is selected: 0 over 0."
        )
        notices.append(notice("undefined", detail))
    for group in np.flatnonzero(np.isnan(rates)):
        detail = f"{quoted(people.names[group])} has no predictions, so it has no selection rate."
        notices.append(notice("undefined", detail))
    return figures | {
        "selection_rates": dict(zip(people.names, rates.tolist(), strict=True)),
        "selection_rates_interval": dict(
            zip(people.names, found.intervals().tolist(), strict=True)
        ),
        "pairs": [{"groups": [people.names[g] for g in pair], **figure(pair)} for pair in pairs],
    }


def f1_figures(
    people: People, selected: FloatArray, truth: FloatArray, notices: list[Notice]
) -> dict[str, Any]:
    """Over groups, as the paper defines them. F1 = 2J / (1 + J), with J = TP / (TP + FP + FN)."""
    weights = people.weights * ~np.isnan(selected + truth)
    counted, hits = weights * (selected + truth > 0), selected * truth
    everyone = People(["all"], np.minimum(people.groups, 0), people.weights, people.are_split)
    by_group, pooled = (
        Proportions.of(people, hits, counted),
        Proportions.of(everyone, hits, counted),
    )
    sizes = people.sum_by_group(weights)
    for group in np.flatnonzero(np.isnan(by_group.rates)):
        detail = (
            f"Nobody in {quoted(people.names[group])} is selected or labelled favourable, so its "
            "F1, and with it the means over groups, are undefined."
        )
        notices.append(notice("undefined", detail))
    figures: dict[str, Any] = {}
    for name, found, shares in [
        ("micro", pooled, np.ones(1)),
        ("macro", by_group, np.full(len(sizes), 1 / len(sizes))),
        ("weighted", by_group, sizes / max(sizes.sum(), 1e-300)),
    ]:
        figures[name] = figures[f"{name}_interval"] = None
        if not np.isnan(found.rates).any():
            low, high = (_f1(draws) @ shares for draws in found.draws())
            ends = np.quantile(low, TAIL), np.quantile(high, 1 - TAIL)
            figures[name] = float(_f1(found.rates) @ shares)
            figures[f"{name}_interval"] = np.clip(ends, 0, 1).tolist()
    return figures


def _f1(jaccard: FloatArray) -> FloatArray:
    return 2 * jaccard / (1 + jaccard)
