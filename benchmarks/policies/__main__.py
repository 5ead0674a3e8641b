"""Measure policies through the service: their accuracy, their truthfulness and their speed."""

from functools import partial

from benchmarks import common
from benchmarks.policies import (
    calibration,
    confidence,
    frontiers,
    opportunity,
    release_speed,
    releases,
    risk_scores,
    speed,
)

PARTS = {
    "frontiers": frontiers.run,
    "confidence": confidence.run,
    "calibration": calibration.run,
    "risk-scores": risk_scores.run,
    "releases": releases.run,
    "speed": speed.run,
    "release-speed": release_speed.run,
    "opportunity": opportunity.run,
    "opportunity-confidence": partial(confidence.run, cases=confidence.OPPORTUNITY_CASES),
    "opportunity-calibration": partial(calibration.run, study=calibration.OPPORTUNITY),
}

if __name__ == "__main__":
    asked = common.arguments(__doc__, list(PARTS))
    for name in asked.only:
        PARTS[name](asked.data)
