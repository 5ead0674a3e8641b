"""A file of records comes back with every row, and with its types."""

import datetime as dt
import decimal
import io
import json
import uuid

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from evenhand.tables.write import media
from tests.support.api import ok, refused
from tests.support.processes import ROOT
from tests.support.samples import csv_rows, sample, table, workbook


@pytest.fixture
def repair(api):
    return api.map(ok(api.upload((ROOT / "docs/examples/census.csv").read_bytes()), 201))


def saved(content, **options):
    file = io.BytesIO()
    if isinstance(content, pa.Table):
        pq.write_table(content, file, **options)
    else:
        (getattr(content, "to_parquet", None) or content.write_parquet)(file)
    return file.getvalue()


def test_a_row_that_can_be_read_is_never_a_note(api, repair):
    reply = api.project_file(repair, sample("tables/a12-records-like-notes.csv"))
    assert len(csv_rows(reply)) == 10
    assert (reply.headers["evenhand-rows-in"], reply.headers["evenhand-rows-out"]) == ("10", "10")
    ending = "name,income,town\nAda,100,X\nBen,200,X\nCy,300,X\n"
    for last in ("Source: Di,400", "Total,350,", "\nNote that she is new,900,", "* Ed Low,7"):
        assert len(csv_rows(api.project_file(repair, ending + last))) == 4
    split = api.project_file(repair, ending, mode="split")
    assert (split.headers["evenhand-rows-in"], split.headers["evenhand-rows-out"]) == (
        "3",
        str(len(csv_rows(split))),
    )


def test_a_number_with_a_suffix_does_not_come_back_as_a_label(api, repair):
    refused(api.project_file(repair, sample("tables/a8-45k.csv")), 422, "'45k'", "not a number")
    refused(api.projection(repair, [{"income": "45k"}]), 422, "'45k'")


def test_rs_row_names_are_a_column_and_unquoted_thousands_are_not(api, repair):
    rows = csv_rows(api.project_file(repair, sample("tables/b10-r-row-names.csv")))
    assert [(row[""], row["id"], row["_status"]) for row in rows] == [
        ("1", "a", "ok"),
        ("2", "b", "ok"),
    ]
    refused(api.project_file(repair, '"id","income"\n"1",20,000\n"2",30,000'), 422, "3 cells")


def test_the_separator_is_kept_if_that_is_asked(api, repair):
    content = sample("tables/e1-semicolons.csv")
    assert api.project_file(repair, content).text.startswith("id,income,rate,_status")
    header, row = api.project_file(repair, content, keep_separator=True).text.splitlines()
    assert (header, row.split(";")[::2]) == ("id;income;rate;_status", ["007", "0,10"])


@pytest.mark.parametrize("mode", ["sample", "split"])
def test_pandas_gets_its_index_and_types_back(api, repair, mode):
    frame = (
        pd.DataFrame({"income": [20_000, None], "n": [1, None], "id": ["a", "b"]})
        .astype({"income": "Int64", "n": "Int64"})
        .set_index("id")
    )
    frame["kind"] = pd.Categorical(["y", "x"], ["y", "z", "x"], ordered=True)
    back = pd.read_parquet(io.BytesIO(api.project_file(repair, saved(frame), mode=mode).content))
    assert (back.index.name, list(back.index.unique())) == ("id", ["a", "b"])
    assert back.dtypes[:3].to_dict() == frame.dtypes.to_dict()


def test_a_column_that_must_change_type_is_still_read_by_pandas(api):
    repair = api.map({"tables": [table(["mark"], [[1.5], [2]], A=[3, 1], B=[1, 3])]})
    frame = pd.DataFrame({"mark": [2] * 40}, dtype="Int64")
    back = pd.read_parquet(io.BytesIO(api.project_file(repair, saved(frame)).content))
    assert set(back["mark"]) == {1.5, 2}


def test_polars_gets_its_enums_back(api):
    repair = api.map({"tables": [table(["job"], [["a"], ["b"]], A=[3, 1], B=[1, 3])]})
    kind = pl.Enum(["b", "c", "a"])
    frame = pl.DataFrame(
        {"job": ["a"] * 40, "other": ["c"] * 40}, schema={"job": kind, "other": kind}
    )
    back = pl.read_parquet(api.project_file(repair, saved(frame)).content)
    assert (back["job"].dtype, back["other"].dtype, set(back["job"])) == (kind, kind, {"a", "b"})


def test_a_workbooks_dates_and_booleans_come_back_as_such(api, repair):
    cells = [
        dt.datetime(1990, 5, 17),
        dt.datetime(2031, 1, 2, 3, 4, 5),
        dt.time(9, 30),
        True,
        "2031-01-02",
        "true",
    ]
    rows = [
        ["income", *"abcdef"],
        [20_000, *cells],
        [30_000, "1990-05-17", None, None, False, None, None],
    ]
    reply = api.project_file(repair, workbook(People=rows), media.XLSX)
    sheet = openpyxl.load_workbook(io.BytesIO(reply.content)).active
    assert [list(row[1:-1]) for row in sheet.values] == [row[1:] for row in rows]


FAR = 2**63 - 1
COLUMNS = {
    "year 9999": pa.array([253_402_300_799_000_000, None], pa.timestamp("us", "Europe/Prague")),
    "infinity": pa.array([FAR, -FAR], pa.timestamp("us")),
    "far day": pa.array([2**31 - 1, -(10**6)], pa.date32()),
    "far date in a struct": pa.array(
        [{"t": 300_000_000_000_000_000}, None], pa.struct([("t", pa.timestamp("us"))])
    ),
    "far date in a list": pa.array([[FAR], []], pa.list_(pa.timestamp("ms"))),
    "unknown zone": pa.array([0, 1], pa.timestamp("s", "+05:37")),
    "duration": pa.array([FAR, 1], pa.duration("ms")),
    "time": pa.array([1, None], pa.time64("ns")),
    "decimal": pa.array([decimal.Decimal("1.50"), None], pa.decimal128(38, 2)),
    "wide decimal": pa.array([decimal.Decimal(10**50), None], pa.decimal256(60, 0)),
    "half": pa.array([1.5, None], pa.float16()),
    "bytes": pa.array([b"\xff\x00", None]),
    "fixed bytes": pa.array([b"\xff\x00", None], pa.binary(2)),
    "uuid": pa.array([uuid.UUID(int=7).bytes, None], pa.uuid()),
    "null": pa.nulls(2),
    "map": pa.array([[("k", "v")], None], pa.map_(pa.string(), pa.string())),
    "texts": pa.array([["a", None], None], pa.list_(pa.string())),
    "deep": pa.array([[{"k": ["a"]}], None]),
    "pairs": pa.array([["a", "b"], ["c", "d"]], pa.list_(pa.string(), 2)),
    "view": pa.array(["a", None], pa.string_view()),
    "categories": pa.array(["a", None]).dictionary_encode(),
    "unsigned": pa.array([2**64 - 1, None], pa.uint64()),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_any_valid_parquet_file_is_read(api, repair, name):
    content = saved(
        pa.table({"income": [20_000, 30_000], "other": COLUMNS[name]}), row_group_size=1
    )
    assert ok(api.post("/v1/previews", content=content))["rows_seen"] > 0
    for accept in media.SUFFIXES:
        for mode in ("sample", "split"):
            reply = api.project_file(repair, content, accept, mode=mode)
            assert reply.status_code == 200, (accept, reply.text)
    assert len(json.loads(api.project_file(repair, content, media.JSON).content)) == 2
    back = pq.read_table(io.BytesIO(api.project_file(repair, content).content))
    before = pq.read_table(io.BytesIO(content))["other"]
    assert back["other"].equals(before) or back["other"].to_pylist() == before.to_pylist()
    assert back["other"].type == before.type


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_texts_in_any_encoding(api, repair, encoding):
    ids = [f"person {n}" for n in range(3000)]
    content = saved(
        pa.table({"id": ids, "income": [20_000] * 3000}),
        use_dictionary=False,
        column_encoding={"id": encoding},
    )
    assert [row["id"] for row in csv_rows(api.project_file(repair, content, media.CSV))] == ids
