"""Each engine's ways to read a Parquet file and write it again: as it is, or decided.

Run as a program, it does one of them, and prints the peak memory of all its processes.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import psutil

import evenhand
from tests.support.engines import local_spark

COPY = "copy"
Works = dict[str, Callable[[], object]]
_SAMPLING_SECONDS = 0.05
# Left alone, a JVM fills whatever heap it has. With a small one, holding the rows would fail.
_SPARK_HEAP = "600m"


@contextmanager
def on_duckdb(folder: Path, source: Path, keep_order: bool = True) -> Iterator[Works]:
    import duckdb

    query = evenhand.load(folder / "policy.json").to_sql("applicants", dialect="duckdb")
    with duckdb.connect(config={"preserve_insertion_order": keep_order}) as connection:
        connection.read_parquet(str(source)).create_view("applicants")
        out = str(folder / "out.parquet")
        yield {
            COPY: lambda: connection.sql("FROM applicants").write_parquet(out),
            "SQL": lambda: connection.sql(query).write_parquet(out),
        }


@contextmanager
def on_arrow(folder: Path, source: Path) -> Iterator[Works]:
    import pyarrow.parquet as pq

    policy = evenhand.load(folder / "policy.json")
    repair = evenhand.load(folder / "map.json")

    def stream(change: Callable) -> None:
        batches = map(change, pq.ParquetFile(source, pre_buffer=False).iter_batches())
        first = next(batches)
        with pq.ParquetWriter(folder / "out.parquet", first.schema) as writer:
            writer.write(first)
            for batch in batches:
                writer.write(batch)

    yield {
        COPY: lambda: stream(lambda batch: batch),
        "decide": lambda: stream(policy.decide),
        "project": lambda: stream(lambda batch: repair.project(batch, key="id")),
    }


@contextmanager
def on_spark(folder: Path, source: Path, master: str = "local[2]") -> Iterator[Works]:
    policy = evenhand.load(folder / "policy.json")
    repair = evenhand.load(folder / "map.json")
    query = policy.to_sql("applicants", dialect="spark")
    settings = {"spark.driver.memory": _SPARK_HEAP, "spark.executor.memory": _SPARK_HEAP}
    with local_spark(folder, master, settings) as spark:
        frame = spark.read.parquet(str(source))
        frame.createOrReplaceTempView("applicants")

        def write(result) -> None:
            result.write.mode("overwrite").parquet(str(folder / "spark-out"))

        yield {
            COPY: lambda: write(frame),
            "SQL": lambda: write(spark.sql(query)),
            "decide": lambda: write(policy.decide(frame)),
            "project": lambda: write(repair.project(frame, key="id")),
        }


ENGINES = {"DuckDB": on_duckdb, "Arrow": on_arrow, "Spark": on_spark}
# To keep the rows in order, DuckDB holds many of them back, even in a copy.
UNORDERED = "DuckDB, rows in any order"
MEASURED = ENGINES | {UNORDERED: partial(on_duckdb, keep_order=False)}


def peak_megabytes(work: Callable[[], object]) -> float:
    done = threading.Event()
    sizes = []

    def watch() -> None:
        process = psutil.Process()
        while not done.wait(_SAMPLING_SECONDS):
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                sizes.append(sum(member.memory_info().rss for member in family))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return max(sizes) / 2**20


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    engine, name, folder, source = sys.argv[1:]
    with MEASURED[engine](Path(folder), Path(source)) as works:
        print(peak_megabytes(works[name]))
