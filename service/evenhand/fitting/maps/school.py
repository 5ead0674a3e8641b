"""The school example of Zhou and Mareček's Section 4.4, generated."""

from typing import Any

import numpy as np
from scipy.special import ndtr

SCORES = np.arange(-30, 11)


def school_applicants(count: int = 10_000, seed: int = 0) -> list[dict[str, Any]]:
    """70% of group s0, with scores from N(-10, 6²), and 30% of s1, from N(1, 3²), floored."""
    random = np.random.default_rng(seed)
    first = random.random(count) < 0.7
    drawn = np.where(first, random.normal(-10, 6, count), random.normal(1, 3, count))
    scores = np.clip(np.floor(drawn), SCORES[0], SCORES[-1]).astype(int).tolist()
    return [
        {"group": "s0" if s0 else "s1", "score": x} for s0, x in zip(first, scores, strict=True)
    ]


def school_population(applicants: list[dict[str, Any]]) -> dict[str, Any]:
    counts = {group: [0] * len(SCORES) for group in ("s0", "s1")}
    for applicant in applicants:
        counts[applicant["group"]][applicant["score"] - SCORES[0]] += 1
    table = {"features": ["score"], "cells": SCORES[:, None].tolist(), "counts": counts}
    return {"name": "school", "groups": list(counts), "tables": [table]}


def school_map_options() -> dict[str, Any]:
    """The paper's cost |i - j| and its target, a discretised N(-5, 5²)."""
    mass = ndtr((SCORES + 1 + 5) / 5) - ndtr((SCORES + 5) / 5)
    target = {"kind": "distribution", "cells": SCORES[:, None].tolist(), "mass": mass.tolist()}
    return {"cost_weights": {"score": 1}, "target": target}


def school_table() -> list[dict[str, Any]]:
    """Each group's count at each score, as it would be published."""
    counts = school_population(school_applicants())["tables"][0]["counts"]
    return [
        {"score": score} | {group: by_cell[place] for group, by_cell in counts.items()}
        for place, score in enumerate(SCORES.tolist())
    ]


def school_records(count: int = 2000, seed: int = 1) -> list[dict[str, Any]]:
    """Other applicants, with no group. The paper has no outcomes, so `graduated` is made up."""
    scores = np.array([applicant["score"] for applicant in school_applicants(count, seed)])
    graduated = np.random.default_rng([seed, 1]).random(count) < ndtr((scores + 5) / 8)
    return [
        {"id": place + 1, "score": int(score), "graduated": int(outcome)}
        for place, (score, outcome) in enumerate(zip(scores, graduated, strict=True))
    ]
