"""Decide 5 million Parquet rows in DuckDB, in Arrow and on Spark, and one row of pandas."""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import common
from benchmarks.common import paired, seconds
from benchmarks.policies import releases, speed
from benchmarks.warehouse.engines import COPY, ENGINES, UNORDERED, on_spark
from evenhand.client import Client

ROWS = 5_000_000
ROWS_IN_A_GROUP = 250_000
RUNS = 5
TWO_EXECUTORS = "local-cluster[2,1,1024]"
ONE_ROW = """
import sys, timeit, warnings, evenhand, pandas
warnings.simplefilter("ignore")
policy, row = evenhand.load(sys.argv[1]), pandas.read_parquet(sys.argv[2])
print(min(timeit.repeat(lambda: policy.decide(row), number=20, repeat=3)) / 20)
"""


def prepare(data: Path, folder: Path) -> None:
    people, _ = speed.scored_adult(data)
    request = speed.request(people, 1)
    (folder / "request.json").write_bytes(request)
    with common.service() as server, Client(server.url) as client:
        client.save_export(speed.fit(server.api, request), folder / "policy.json")
        client.save_export(common.adult_map(server.api, data), folder / "map.json")
    people = people.drop(columns="group")
    people = people.astype(dict.fromkeys(people.select_dtypes("category"), str))
    people[:1].to_parquet(folder / "row.parquet")
    table = pa.Table.from_pandas(people, preserve_index=False).replace_schema_metadata()
    drawn = table.take(np.random.default_rng(0).integers(len(table), size=ROWS))
    drawn = drawn.add_column(0, "id", pa.array(np.arange(ROWS)))
    for rows in (ROWS, ROWS // 10):
        pq.write_table(drawn[:rows], folder / f"{rows}.parquet", row_group_size=ROWS_IN_A_GROUP)


def differences(folder: Path, written: Path, name: str) -> int:
    """Rows that are not as the service gives them. It is sent the first tenth."""
    source = folder / f"{ROWS // 10}.parquet"
    kind, options = ("map", {"key": "id"}) if name == "project" else ("policy", {})
    if not (expected := folder / f"{kind}.parquet").exists():
        with Client.embedded() as client:
            collection = "maps" if kind == "map" else "policies"
            export = (folder / f"{kind}.json").read_bytes()
            headers = {"Content-Type": "application/json"}
            stored = client.request(
                "POST", f"/v1/{collection}/import", content=export, headers=headers
            )
            apply = client.project if kind == "map" else client.decide
            apply(stored, source, out=expected, **options)
    names = ["id", "_status", *(common.ADULT_FEATURES if kind == "map" else ["_outcome"])]
    wanted = pl.read_parquet(expected, columns=names)
    found = pl.read_parquet(written / "*.parquet" if written.is_dir() else written, columns=names)
    assert len(found) == ROWS
    return len(wanted.join(found.cast(wanted.schema), on=names, how="anti"))


def timings(folder: Path, label: str, opened, runs: int) -> list[list[str]]:
    rows = []
    written = folder / ("spark-out" if label.startswith("Spark") else "out.parquet")
    with opened(folder, folder / f"{ROWS}.parquet") as works:
        copy = works.pop(COPY)
        copy()
        for name, work in works.items():
            work()
            wrong = differences(folder, written, name)
            took, copied, ratio = paired(partial(seconds, work), partial(seconds, copy), runs)
            rows.append([label, name, f"{took:.1f} s", f"{copied:.1f} s", f"{ratio:.2f}", wrong])
    return rows


def times(folder: Path, engine: str) -> None:
    if engine in ENGINES:
        rows = timings(folder, engine, ENGINES[engine], RUNS)
    else:
        rows = timings(folder, "Spark, two executors", partial(on_spark, master=TWO_EXECUTORS), 1)
    common.print_table(["engine", "work", "time", "a copy", "ratio", "rows that differ"], rows)


def memory(folder: Path) -> None:
    rows = []
    works = {"DuckDB": "SQL", UNORDERED: "SQL", "Arrow": "decide", "Spark": "decide"}
    for engine, name in works.items():
        for work in (COPY, name):
            command = [sys.executable, "-m", "benchmarks.warehouse.engines", engine, work, folder]
            small, large = (
                float(subprocess.check_output([*command, folder / f"{count}.parquet"]))
                for count in (ROWS // 10, ROWS)
            )
            rows.append(
                [engine, work, f"{small:.0f} MB", f"{large:.0f} MB", f"{large / small:.2f}"]
            )
    common.print_table(["engine", "work", "a tenth of the rows", "all", "ratio"], rows)


def one_row(folder: Path) -> None:
    """The policy is release 0.2's, so that both can load it."""
    command = [sys.executable, "-c", ONE_ROW, folder / "earlier.json", folder / "row.parquet"]
    with releases.earlier_service() as earlier, Client(earlier.url) as client:
        policy = speed.fit(earlier.api, (folder / "request.json").read_bytes())
        client.save_export(policy, folder / "earlier.json")
        ours, theirs, ratio = paired(
            lambda: float(subprocess.check_output(command)),
            lambda: float(subprocess.check_output(command, env=earlier.env)),
            RUNS,
        )
    row = [f"{ours * 1e3:.1f} ms", f"{theirs * 1e3:.1f} ms", f"{ratio:.3f}"]
    common.print_table(["one row of pandas", "in release 0.2", "ratio"], [row])


PARTS = {engine.lower(): partial(times, engine=engine) for engine in [*ENGINES, "executors"]}
PARTS |= {"memory": memory, "pandas": one_row}

if __name__ == "__main__":
    asked = common.arguments(__doc__, list(PARTS))
    warnings.simplefilter("ignore")
    with common.scratch_folder() as scratch:
        prepare(asked.data, scratch)
        for part in asked.only:
            PARTS[part](scratch)
