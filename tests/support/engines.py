"""The four SQL engines, each of which takes an Arrow table and answers a query with dicts."""

import os
import shutil
import sqlite3
import sys
import warnings
from contextlib import closing, contextmanager
from decimal import Decimal
from pathlib import Path

import pytest

# For a short life, these take half the time.
QUICK_JAVA = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
_POSTGRES_TYPES = {
    "double": "float8",
    "float": "float4",
    "int64": "int8",
    "string": "text",
    "bool": "boolean",
}
_SQLITE_TYPES = {"double": "REAL", "float": "REAL", "int64": "INTEGER", "bool": "BOOLEAN"}


def _quoted(name):
    return '"' + name.replace('"', '""') + '"'


def rows_of(table):
    """As JSON would have them: a float32 of 0.1 is 0.1, and a decimal is a number."""

    def values(column):
        if str(column.type) == "float":
            column = column.cast("string").cast("float64")
        return [float(v) if isinstance(v, Decimal) else v for v in column.to_pylist()]

    columns = map(values, table.columns)
    return [dict(zip(table.column_names, row, strict=True)) for row in zip(*columns, strict=True)]


def _dicts(cursor):
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


def on_duckdb(name, table, query):
    import duckdb

    with duckdb.connect() as connection:
        connection.register("given", table)
        connection.execute(f"CREATE TABLE {_quoted(name)} AS FROM given")
        return _dicts(connection.execute(query))


def on_sqlite(name, table, query):
    columns = (
        f"{_quoted(field.name)} {_SQLITE_TYPES.get(str(field.type), 'COLLATE NOCASE')}"
        for field in table.schema
    )
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute(f"CREATE TABLE {_quoted(name)} ({', '.join(columns)})")
        insert = f"INSERT INTO {_quoted(name)} VALUES ({', '.join('?' * table.num_columns)})"
        connection.executemany(insert, [list(row.values()) for row in rows_of(table)])
        return _dicts(connection.execute(query))


def on_postgres(url, name, table, query, setting="jit = off"):
    import psycopg

    columns = (
        f"{_quoted(field.name)} {_POSTGRES_TYPES.get(str(field.type), 'numeric')}"
        for field in table.schema
    )
    with psycopg.connect(url) as connection:
        connection.execute(f"CREATE TEMPORARY TABLE {_quoted(name)} ({', '.join(columns)})")
        with connection.cursor().copy(f"COPY {_quoted(name)} FROM STDIN") as copy:
            for row in rows_of(table):
                copy.write_row(list(row.values()))
        connection.execute(f"SET {setting}")
        return _dicts(connection.execute(query))


def on_spark(spark, name, table, query):
    spark.createDataFrame(table).createOrReplaceTempView("`" + name.replace("`", "``") + "`")
    return spark.sql(query).toArrow().to_pylist()


def has_java():
    home = os.environ.get("JAVA_HOME")
    return shutil.which(Path(home, "bin", "java") if home else "java") is not None


def require_java():
    if not has_java():
        pytest.skip("Spark needs Java 17 or later, and no `java` is on the PATH or in JAVA_HOME.")


@contextmanager
def local_spark(folder, master="local[1]", settings=None):
    from pyspark import SparkContext
    from pyspark.sql import SparkSession

    os.environ["PYSPARK_PYTHON"] = sys.executable
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    chosen = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
        "spark.local.dir": str(folder),
    }
    builder = SparkSession.builder.master(master).config(map=chosen | (settings or {}))
    # Py4J leaves some of its sockets to the garbage collector.
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        session = builder.getOrCreate()
    try:
        yield session
    finally:
        gateway = SparkContext._gateway
        session.stop()
        gateway.shutdown()
        gateway.proc.stdin.close()
        gateway.proc.wait()
        SparkContext._gateway = SparkContext._jvm = None
