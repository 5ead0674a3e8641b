"""This release beside release 0.2, which is taken from the repository's history.

It measures accuracy on the five real tasks, and what 0.2 makes of new exports.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np

from benchmarks import common
from benchmarks.policies import tasks
from evenhand.client import Client, EvenhandWarning
from tests.support.processes import Server
from tests.support.releases import unpack_release

CUTS = 20
RATIOS = [0.7, 0.8, 0.9]
ASKED = RATIOS.index(0.8)


@contextmanager
def earlier_service() -> Iterator[Server]:
    with common.scratch_folder() as folder:
        server = Server(folder)
        server.env["PYTHONPATH"] = unpack_release("0.2", folder)
        with server:
            yield server


def fits(client: Client, cut: tasks.Cut) -> tuple[list[tuple[float, float]], int]:
    """For each promise, the ratio and the accuracy; and how many fits had a serious warning."""
    order = tasks.less_selected_first(cut.unseen)
    found = []
    serious = 0
    for ratio in RATIOS:
        policy = client.fit_policy(
            cut.records,
            survey=cut.survey,
            group="group",
            score="score",
            features=cut.features,
            cut_offs=0.5,
            parity={"kind": "min_ratio", "value": ratio},
        )
        serious += any(warning.get("serious") for warning in policy["warnings"])
        outcomes = client.decide(policy, cut.unseen)["_outcome"].to_numpy()
        found.append(tasks.measured(cut.unseen, outcomes, order))
    return found, serious


def accuracy_row(ours: Client, theirs: Client, data: Path, task: str) -> list[str]:
    now = []
    then = []
    serious = 0
    for seed in range(CUTS):
        cut = tasks.cut(data, task, seed)
        found, warned = fits(ours, cut)
        now.append(found)
        serious += warned
        then.append(fits(theirs, cut)[0])
    ratio, accuracy = np.mean(now, axis=0)[ASKED]
    earlier = np.interp(ratio, *np.mean(then, axis=0).T)
    return [
        task,
        f"{ratio:.3f}",
        f"{accuracy:.4f}",
        f"{accuracy - earlier:+.4f}",
        f"{serious} of {CUTS * len(RATIOS)}",
    ]


def export_rows(
    ours: Client, theirs: Client, their_api: httpx.Client, data: Path
) -> list[list[str]]:
    cut = tasks.cut(data, "COMPAS", 0)
    asked = {"score": "score", "features": cut.features, "cut_offs": 0.5, "group": "group"}
    rows = []
    for name, options in {"plain": {}, "with `max_adjustment`": {"max_adjustment": 0.4}}.items():
        policy = ours.fit_policy(cut.records, survey=cut.survey, **asked, **options)
        export = ours.export(policy)
        reply = their_api.post("/v1/policies/import", json=export)
        result = f"refused with {reply.status_code}"
        if reply.is_success:
            outcomes = theirs.decide(reply.json(), cut.unseen)["_outcome"]
            differing = (outcomes != ours.decide(policy, cut.unseen)["_outcome"]).sum()
            result = f"loaded, and {differing} of {len(outcomes):,} decisions differ"
        rows.append([name, export["format_version"], result])
    return rows


def run(data: Path) -> None:
    warnings.simplefilter("ignore", EvenhandWarning)
    with (
        common.service() as current,
        earlier_service() as earlier,
        Client(current.url) as ours,
        Client(earlier.url) as theirs,
        # This does not hold replies to today's contract, which would refuse 0.2's.
        httpx.Client(base_url=earlier.url, timeout=None) as their_api,
    ):
        common.print_table(
            ["export", "format", "in release 0.2"], export_rows(ours, theirs, their_api, data)
        )

        rows = [accuracy_row(ours, theirs, data, task) for task in tasks.TASKS]
    header = [
        "task",
        "ratio",
        "accuracy",
        "less 0.2's at that ratio",
        "fits with a serious warning",
    ]
    common.print_table(header, rows)
