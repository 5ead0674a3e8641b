"""How long JSON decisions and JSON fits take, beside release 0.2."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path

import httpx

from benchmarks import common
from benchmarks.policies import speed
from benchmarks.policies.releases import earlier_service
from tests.support.processes import Server

DECISIONS = 100_000
DECISION_RUNS = 7
FIT_RUNS = 15
STARTS = 5
# A service is seldom asked for a fit in the moment that it starts.
SECONDS_BEFORE_FIRST_FIT = 5

Start = Callable[[], AbstractContextManager[Server]]


@contextmanager
def client_of(start: Start) -> Iterator[httpx.Client]:
    """It does not hold replies to today's contract, which would take time and refuse 0.2's."""
    headers = {"Content-Type": "application/json"}
    with (
        start() as server,
        httpx.Client(base_url=server.url, headers=headers, timeout=None) as client,
    ):
        yield client


def post_seconds(client: httpx.Client, path: str, body: bytes) -> float:
    return common.seconds(lambda: client.post(path, content=body).raise_for_status())


def first_fit_seconds(start: Start, body: bytes) -> float:
    with client_of(start) as client:
        time.sleep(SECONDS_BEFORE_FIRST_FIT)
        return post_seconds(client, "/v1/policies", body)


def compared(task: str, timers: list[Callable[[], float]], runs: int) -> list[str]:
    ours, theirs = timers
    now, then, ratio = common.paired(ours, theirs, runs)
    return [task, f"{now:.2f} s", f"{then:.2f} s", f"{ratio:.2f}"]


def run(data: Path) -> None:
    people, _ = speed.scored_adult(data)
    to_fit = speed.request(people, 1)
    records = people.drop(columns="group").sample(DECISIONS, replace=True, random_state=3)
    to_decide = json.dumps({"records": records.to_dict("records")}, separators=(",", ":")).encode()
    # This is the setting's default, which the tests' servers change.
    current_service = partial(common.service, preload_fitter=True)

    deciding: list[Callable[[], float]] = []
    fitting: list[Callable[[], float]] = []
    with client_of(current_service) as ours, client_of(earlier_service) as theirs:
        for client in (ours, theirs):
            policy = client.post("/v1/policies", content=to_fit).raise_for_status().json()
            path = f"/v1/policies/{policy['id']}/decide"
            deciding.append(partial(post_seconds, client, path, to_decide))
            fitting.append(partial(post_seconds, client, "/v1/policies", to_fit))
        rows = [
            compared(f"{DECISIONS:,} JSON decisions", deciding, DECISION_RUNS),
            compared("a JSON fit of 3,000 and 20,000", fitting, FIT_RUNS),
        ]
    starting: list[Callable[[], float]] = [
        partial(first_fit_seconds, start, to_fit) for start in (current_service, earlier_service)
    ]
    rows.append(compared("the same, as the first fit after a start", starting, STARTS))
    common.print_table(["", "now", "release 0.2", "ratio"], rows)
