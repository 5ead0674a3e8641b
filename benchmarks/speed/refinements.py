"""What two conveniences cost: a map that keeps order, and suggestions for a refused file."""

import itertools
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import common
from benchmarks.common import Json, paired, print_table, seconds
from tests.support.api import Api, ok, refused

PROMISES: list[Json] = [
    {"kind": "total"},
    {"kind": "min_ratio", "value": 0.8},
    {"kind": "max_tv", "value": 0.05},
]


def keeping_order(data: Path) -> None:
    """On the 198 credit scores of four groups."""
    rows = []
    with common.service() as server:
        table = (data / "credit-score-cdf.csv").read_bytes()
        population = ok(server.api.upload(table, "cumulative=true"), 201)

        def job(**options: object) -> float:
            made: list[Json] = []
            took = seconds(lambda: made.append(server.api.map(population, **options)))
            server.api.delete(f"/v1/maps/{made[0]['id']}")
            return took

        for parity in PROMISES:
            plain = partial(job, parity=parity)
            ours, theirs, ratio = paired(partial(plain, keep_order=True), plain, 5)
            promise = " ".join(map(str, parity.values()))
            rows.append([promise, f"{theirs:.2f} s", f"{ours:.2f} s", f"{ratio:.1f}"])
    print_table(["promise", "the job", "with keep_order", "ratio"], rows)


def suggestions(data: Path) -> None:
    """Each file has a million rows. It is sent with a query that reads it, and with none."""
    with common.service() as server, common.scratch_folder() as folder:
        common.write_adult_rows(data, 1_000_000, folder / "people.csv")
        cases = {
            "one row per person": (
                (folder / "people.csv").read_bytes(),
                "group=sex&feature=education",
            ),
            "a long table": (
                _long_table(),
                "group=sex&feature=age&count=n&where=year:2020&where=area:Area 7",
            ),
        }
        rows = [[name, *_timed(server.api, *case)] for name, case in cases.items()]
    print_table(["file", "read", "refused, with suggestions", "ratio"], rows)


def _long_table() -> bytes:
    areas = [f"Area {n}" for n in range(500)]
    keys = list(itertools.product(range(2011, 2021), areas, ("Men", "Women"), range(100)))
    frame = pl.DataFrame(keys, ["year", "area", "sex", "age"], orient="row")
    counts = np.random.default_rng(0).integers(10, 5000, len(keys))
    return frame.with_columns(n=counts).write_csv().encode()


def _timed(api: Api, content: bytes, query: str) -> list[str]:
    def suggest() -> None:
        assert refused(api.upload(content), 422)["suggestions"]

    read = partial(seconds, lambda: ok(api.upload(content, query), 201))
    ours, theirs, ratio = paired(partial(seconds, suggest), read, 5)
    return [f"{theirs:.1f} s", f"{ours:.1f} s", f"{ratio:.1f}"]
