"""The memory of large fits, in the API process and in its children. Each has a fresh server."""

import json
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import numpy as np
import polars as pl
import psutil

from benchmarks import common
from evenhand.fitting.policies.sizes import FitSize
from evenhand.fitting.policies.spec import PolicySpec
from tests.support.api import ok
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


class Measured(NamedTuple):
    """Resident megabytes, of all processes unless it says otherwise."""

    status: int
    seconds: float
    rest: float
    peak: float
    """This and the following are above rest."""
    peak_of_api: float
    afterwards: float

    def row(self) -> list[str]:
        above_rest = (self.peak, self.peak_of_api, self.afterwards)
        sizes = [f"{self.rest:,.0f} MB", *(f"{size:+,.0f} MB" for size in above_rest)]
        return [str(self.status), f"{self.seconds:.0f} s", *sizes]


class Shape(NamedTuple):
    source: str
    surveyed: int
    recorded: int
    features: int
    groups: int = 2
    cut_offs: int = 1


SHAPES = [
    Shape("survey", SURVEYED, 500_000, 4),
    Shape("survey", SURVEYED, 200_000, 4, groups=6, cut_offs=3),
    Shape("survey", 100_000, 0, 16),
    Shape("probabilities", 0, 300_000, 16),
    Shape("tables", 0, 200_000, 8),
]


def people(count: int, seed: int, features: int = FEATURES, groups: int = 2) -> pl.DataFrame:
    random = np.random.default_rng(seed)
    places = random.integers(groups, size=count)
    values = random.normal(0.1 * places, 1, (features, count)).round(2)
    scores = (values.mean(axis=0) + random.normal(0, 0.1, count)).round(4)
    columns = {f"f{place}": column for place, column in enumerate(values)}
    return pl.DataFrame({"group": np.array(list("ABCDEF"))[places], "score": scores, **columns})


def _upload(paths: dict[str, Path], query: dict[str, Any]) -> Request:
    def send(api: httpx.Client) -> httpx.Response:
        with ExitStack() as opened:
            files = {part: opened.enter_context(path.open("rb")) for part, path in paths.items()}
            return api.post("/v1/policies/upload", params=query, files=files, timeout=None)

    return send


def _json(body: bytes) -> Request:
    headers = {"Content-Type": "application/json"}
    return lambda api: api.post("/v1/policies", content=body, headers=headers, timeout=None)


def _cases(folder: Path) -> Iterator[tuple[str, int, Request]]:
    survey = people(SURVEYED, seed=0)
    records = people(MILLION, seed=1)
    paths = {part: folder / part for part in ("survey", "records")}
    survey.write_csv(paths["survey"])

    records.write_csv(folder / "records")
    upload = _upload(paths, {"score": "score", "group": "group", "cut_offs": 0.1})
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


def _resident(processes: list[psutil.Process]) -> list[float]:
    sizes = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            sizes.append(process.memory_info().rss / 1e6)
    return sizes


def measure(server: Server, request: Request) -> Measured:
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
    return Measured(
        running.result().status_code,
        seconds,
        rest,
        peak=max(map(sum, samples)) - rest,
        peak_of_api=max(sample[0] for sample in samples) - samples[0][0],
        afterwards=sum(_resident(processes)) - rest,
    )


def run() -> None:
    rows = []
    with common.scratch_folder() as folder:
        for name, size, request in _cases(folder):
            with common.service() as server:
                rows.append([name, f"{size / 1e6:,.0f} MB", *measure(server, request).row()])
    common.print_table(HEADER, rows)


def _shaped(shape: Shape, server: Server, folder: Path) -> tuple[Request, FitSize]:
    paths = {}
    for seed, (part, count) in enumerate(
        {"survey": shape.surveyed, "records": shape.recorded}.items()
    ):
        if count:
            frame = people(count, seed, shape.features, shape.groups)
            hints = np.random.default_rng(seed).normal(np.where(frame["group"] == "A", 1, -1), 1)
            paths[part] = folder / part
            frame.with_columns(chance=1 / (1 + np.exp(-2 * hints))).write_parquet(paths[part])
    features = [f"f{place}" for place in range(shape.features)]
    cut_offs = [0.1 * (place + 1) for place in range(shape.cut_offs)]
    fields: dict[str, Any] = {"score": "score", "features": features, "cut_offs": cut_offs}
    query = fields | {"group": "group"}
    if shape.source == "probabilities":
        query = fields | {"group_probabilities": "A:chance"}
        fields["group_probabilities"] = {"A": "chance"}
    elif shape.source == "tables":
        counted = people(SURVEYED, 2, shape.features).drop("score").write_csv().encode()
        bins = "".join(f"&feature={name}&bins={name}:-1,0,1" for name in features)
        fields["population_id"] = ok(server.api.upload(counted, f"group=group{bins}"), 201)["id"]
        query = fields
    size = FitSize(
        PolicySpec(**fields), shape.surveyed, shape.recorded, shape.features, shape.groups
    )
    return _upload(paths, query), size


def estimates() -> None:
    """What the budget is charged for the child, beside what the whole service takes."""
    rows = []
    for shape in SHAPES:
        with common.service() as server, common.scratch_folder() as folder:
            request, size = _shaped(shape, server, folder)
            found = measure(server, request)
        estimate = f"{size.fitting_bytes / 1e6:,.0f} MB"
        rows.append([*shape, found.status, estimate, f"{found.peak:,.0f} MB"])
    common.print_table([*Shape._fields, "status", "estimate", "peak"], rows)
