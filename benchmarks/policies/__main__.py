"""Measure policies through the service: their accuracy, their confidence and their speed."""

from benchmarks import common
from benchmarks.policies import confidence, frontiers, speed

PARTS = {"frontiers": frontiers.run, "confidence": confidence.run, "speed": speed.run}

if __name__ == "__main__":
    asked = common.arguments(__doc__, list(PARTS))
    for name in asked.only:
        PARTS[name](asked.data)
