"""What the benchmarks share. Servers are started as the tests start them."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from tests.support.api import Api, ok
from tests.support.processes import Server
from tests.support.samples import ADULT_BINS

Json = dict[str, Any]
ADULT_FEATURES = ["age", "education-num", "hours-per-week"]


def arguments(about: str | None, parts: Sequence[str] = ()) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("data", type=Path, help="the folder that holds adult.csv and compas.csv")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    return parser.parse_args()


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with TemporaryDirectory(prefix="evenhand-benchmark-") as folder:
        yield Path(folder)


@contextmanager
def service(*options: object, **settings: object) -> Iterator[Server]:
    with scratch_folder() as folder, Server(folder, *options, **settings) as server:
        yield server


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def paired(ours: Callable[[], float], theirs: Callable[[], float], runs: int) -> tuple[float, ...]:
    """The medians of our figure, of theirs, and of ours over theirs, timed alternately."""
    pairs = [(ours(), theirs()) for _ in range(runs)]
    columns = zip(*((a, b, a / b) for a, b in pairs), strict=True)
    return tuple(map(statistics.median, columns))


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def adult_map(api: Api, data: Path) -> Json:
    """Total repair by sex of age, education and hours, in the paper's bins."""
    query = "group=sex&sampled=false" + "".join(f"&feature={name}" for name in ADULT_FEATURES)
    for name in ("age", "hours-per-week"):
        query += f"&bins={name}:{','.join(map(str, ADULT_BINS[name]))}"
    return api.map(ok(api.upload((data / "adult.csv").read_bytes(), query), 201))


def write_adult_rows(data: Path, count: int, path: Path) -> None:
    """Adult's rows over and over, each with an id of its own."""
    adult = pl.read_csv(data / "adult.csv")
    with path.open("wb") as file:
        for start in range(0, count, len(adult)):
            part = adult.head(count - start).with_row_index("id", start)
            part.write_csv(file, include_header=not start)
