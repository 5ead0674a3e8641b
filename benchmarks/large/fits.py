"""The memory of large fits, in the API process and in its children. Each has a fresh server."""

import json
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import polars as pl
import psutil

from benchmarks import common
from tests.support.applicants import applicants, fitted
from tests.support.processes import Server

HEADER = ["fit", "size", "status", "time", "at rest", "peak", "of the API alone", "afterwards"]
MILLION = 1_000_000
FEATURES = 62
SURVEYED = 5000
# As many as a JSON body holds.
JSON_RECORDS = 80_000
_SAMPLE_SECONDS = 0.02
_SETTLING_SECONDS = 3

Request = Callable[[httpx.Client], httpx.Response]


def people(count: int, seed: int, features: int = FEATURES) -> pl.DataFrame:
    random = np.random.default_rng(seed)
    groups = random.integers(2, size=count)
    values = random.normal(0.1 * groups, 1, (features, count)).round(2)
    scores = (values.mean(axis=0) + random.normal(0, 0.1, count)).round(4)
    columns = {f"f{place}": column for place, column in enumerate(values)}
    return pl.DataFrame({"group": np.array(["A", "B"])[groups], "score": scores, **columns})


def _upload(survey: Path, records: Path) -> Request:
    def send(api: httpx.Client) -> httpx.Response:
        query = {"score": "score", "group": "group", "cut_offs": 0.1}
        with survey.open("rb") as surveyed, records.open("rb") as recorded:
            files = {"survey": surveyed, "records": recorded}
            return api.post("/v1/policies/upload", params=query, files=files, timeout=None)

    return send


def _json(body: bytes) -> Request:
    headers = {"Content-Type": "application/json"}
    return lambda api: api.post("/v1/policies", content=body, headers=headers, timeout=None)


def _cases(folder: Path) -> Iterator[tuple[str, int, Request]]:
    survey = people(SURVEYED, seed=0)
    records = people(MILLION, seed=1)
    survey.write_csv(folder / "survey")

    records.write_csv(folder / "records")
    upload = _upload(folder / "survey", folder / "records")
    yield "a million records of 64 columns, as CSV", (folder / "records").stat().st_size, upload
    records.write_parquet(folder / "records")
    yield "the same, as Parquet", (folder / "records").stat().st_size, upload

    body = {
        "score": "score",
        "cut_offs": [0.1],
        "survey": {"group": "group", "records": survey.to_dicts()},
        "records": records.head(JSON_RECORDS).to_dicts(),
    }
    content = json.dumps(body, separators=(",", ":")).encode()
    yield f"{JSON_RECORDS:,} of them, as JSON", len(content), _json(content)


def _resident(processes: list[psutil.Process]) -> list[int]:
    sizes = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            sizes.append(process.memory_info().rss)
    return sizes


def measure(server: Server, request: Request) -> list[str]:
    fitted(server.api, applicants(2000, seed=1))  # which starts the child
    api = psutil.Process(server.popen.pid)
    processes = [api, *api.children()]
    samples = [_resident(processes)]
    started = time.perf_counter()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(request, server.api)
        while not running.done():
            samples.append(_resident(processes))
            time.sleep(_SAMPLE_SECONDS)
    seconds = time.perf_counter() - started
    time.sleep(_SETTLING_SECONDS)
    rest = sum(samples[0])
    above_rest = [
        max(map(sum, samples)) - rest,
        max(sample[0] for sample in samples) - samples[0][0],
        sum(_resident(processes)) - rest,
    ]
    return [
        str(running.result().status_code),
        f"{seconds:.0f} s",
        f"{rest / 1e6:,.0f} MB",
        *(f"{size / 1e6:+,.0f} MB" for size in above_rest),
    ]


def run() -> None:
    rows = []
    with common.scratch_folder() as folder:
        for name, size, request in _cases(folder):
            with common.service() as server:
                rows.append([name, f"{size / 1e6:,.0f} MB", *measure(server, request)])
    common.print_table(HEADER, rows)
