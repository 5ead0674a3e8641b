"""Whether `confidence` and the report's interval hold, over many surveys of the ACS."""

import warnings
from pathlib import Path

import numpy as np

from benchmarks import common
from benchmarks.policies import tasks
from evenhand.client import Client, EvenhandWarning

SURVEYS, JUDGED = 400, 150_000
GROUPINGS = {
    "sex": ("ACS, sex", None, None),
    "Black, the rest": ("ACS, race", ["Black"], "rest"),
    "White, Black, Asian": ("ACS, race", ["White", "Black", "Asian"], None),
}


def trials(
    client: Client, data: Path, task: str, keep: list[str] | None, rest: str | None
) -> list[str]:
    people = tasks.people(data, task).sample(frac=1, random_state=0)
    if keep:
        people["group"] = people["group"].where(people["group"].isin(keep), rest)
    people = people.dropna(subset="group")
    features = [name for name in people if name not in ("group", "label")]
    model = tasks.boosted(people[features][:18_000], people["label"][:18_000])
    people = people[18_000:].assign(score=lambda rows: model.predict_proba(rows[features])[:, 1])
    found = []
    for seed in range(SURVEYS):
        # Judged on a fixed half, every survey would share that half's own sampling error.
        drawn = people.sample(tasks.SURVEYED + tasks.MOST_RECORDS + JUDGED, random_state=seed)
        survey, records, judged = (
            drawn[: tasks.SURVEYED],
            drawn[tasks.SURVEYED : -JUDGED],
            drawn[-JUDGED:],
        )
        for confidence in (0.5, 0.9):
            policy = client.fit_policy(
                records,
                survey=survey,
                group="group",
                score="score",
                features=features,
                cut_offs=0.5,
                confidence=confidence,
            )
            outcomes = client.decide(policy, judged)["_outcome"]
            rates = outcomes.groupby(judged["group"]).mean()
            ratio, (low, high) = (
                rates.min() / rates.max(),
                policy["report"]["after"]["min_ratio_interval"],
            )
            found.append(
                [ratio >= 0.8, low <= ratio <= high, ratio, (outcomes == judged["label"]).mean()]
            )
    means = np.reshape(found, (SURVEYS, 2, 4)).mean(axis=0).T
    unrepaired = ((people["score"] >= 0.5) == people["label"]).mean()
    cells = [
        " / ".join(format(x, form) for x in pair)
        for pair, form in zip(means, [".0%", ".0%", ".3f", ".3f"], strict=True)
    ]
    return [*cells, f"{unrepaired:.3f}"]


def run(data: Path) -> None:
    warnings.simplefilter("ignore", EvenhandWarning)
    with common.service() as server, Client(server.url) as client:
        rows = [[name, *trials(client, data, *grouping)] for name, grouping in GROUPINGS.items()]
    header = [
        "groups",
        "reached 0.8",
        "interval covered",
        "mean ratio",
        "accuracy",
        "with no policy",
    ]
    print("Each cell is for `confidence` 0.5 / 0.9.")
    common.print_table(header, rows)
