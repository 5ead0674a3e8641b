"""Where the truth is known: do the 95% intervals cover it, and how often is an alarm false?"""

import argparse
import itertools

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from tests.support import simulation
from tests.support.simulation import SHAPES, World

TRIALS = 40
PROMISES = [
    {"denoise": False},
    {},
    {"parity": {"kind": "min_ratio", "value": 0.8}},
    {"parity": {"kind": "none"}},
]
# Cells per feature, groups, and people in the sample.
SIZES = [((20,), 2, 1000), ((8, 5), 2, 400), ((8, 5), 3, 5000), ((6, 5, 4), 2, 3000)]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rows = []
    for shape, (size, (sides, groups, people)) in itertools.product(SHAPES, enumerate(SIZES)):
        for trial in range(TRIALS):
            world = World.drawn(shape, [size, trial], sides, groups)
            records = trial % 2 * 2 * people
            found = {}
            for place, options in enumerate(PROMISES):
                truth, expected = simulation.report_trial(world, people, records, **options)
                found[f"report {place}"] = simulation.holds(expected["tv_interval"], truth)
            found |= simulation.audit_trial(world, world.solved(people, records)[1], people // 4)
            sample = [people, None][trial // 2 % 2]
            found["drift"] = np.mean(
                [simulation.drift_trial(world, sample, records, n) for n in (50, 500, 50_000)]
            )
            found["mixture"] = simulation.mixture_trial(world, sample, 2 * people)
            rows.append({"shape": shape, "size": size, **found})
    names = {
        "report 0": "report covers: total, not denoised",
        "report 1": "report covers: total, denoised",
        "report 2": "report covers: `min_ratio` 0.8, denoised",
        "report 3": "report covers: no promise",
        "rate": "audit covers: a selection rate",
        "disparate_impact": "audit covers: disparate impact",
        **{kind: f"audit covers: F1 {kind}" for kind in ("micro", "macro", "weighted")},
        **{when: f"audit covers: TV {when}" for when in ("before", "after")},
        "drift": "false drift alarms",
        "mixture": "false `batch-not-a-mixture` warnings",
    }
    means = pd.DataFrame(rows).groupby("shape", sort=False).mean()
    print_table(
        ["", *SHAPES], [[text, *(f"{x:.1%}" for x in means[key])] for key, text in names.items()]
    )


if __name__ == "__main__":
    main()
