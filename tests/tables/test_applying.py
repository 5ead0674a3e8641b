import datetime
import decimal
import gzip
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from evenhand.tables.write import media
from tests.support.api import codes, ok, refused
from tests.support.samples import csv_rows, grid, parquet, sample, scores, table, workbook


@pytest.fixture
def incomes(api):
    return api.map(ok(api.upload(sample("clean.csv")), 201))


@pytest.fixture
def mixed(api):
    cells = [[x, age, kind] for x in (0, 0.5, 2) for age in (20, 50) for kind in "ab"][:-1]
    counts = {"A": list(range(1, 12)), "B": list(range(12, 1, -1))}
    features = [{"name": "age", "edges": [0, 30, 100]}]
    return api.map({"features": features, "tables": [table(["x", "age", "kind"], cells, **counts)]})


def awkward_records(count):
    random = np.random.default_rng(count)
    xs = [0, 0.5, 2, 0.25, 1.25, 1.3, -1, 7, None, "?", "$2", "many"]
    ages = [0, 29.9, 30, 64, 100, -5, "20-25", "NA"]
    return [
        {
            "id": [n, f"p{n}", f"{n}.0", f" {n} ", None][n % 5 if n % 50 < 5 else n % 4],
            "x": xs[random.integers(len(xs))],
            "age": ages[random.integers(len(ages))],
            "kind": ["a", "B ", "b", "a", "c", ""][random.integers(6)],
        }
        for n in range(count)
    ]


def test_the_sample_records(api, incomes):
    reply = api.project_file(incomes, sample("records.csv"), key="id")
    rows = csv_rows(reply)
    assert list(rows[0]) == ["ID", "Income ", "note", "_status"]
    assert [row["ID"] for row in rows] == ["007", "008", "009", "010"]
    assert [row["note"] for row in rows] == ["first", "'=1+1", "no answer", "two\nlines"]
    assert [row["_status"] for row in rows] == ["ok", "ok", "missing", "ok"]
    assert rows[2]["Income "] == ""
    (alone,) = api.project(incomes, [{"id": "007", "income": 12500}], key="id")
    assert rows[0]["Income "] == str(alone["record"]["income"])
    assert json.loads(reply.headers["evenhand-statuses"]) == {"ok": 3, "missing": 1}
    assert "missing" in [note["code"] for note in json.loads(reply.headers["evenhand-warnings"])]
    raw = api.project_file(incomes, sample("records.csv"), escape_formulas=False)
    assert csv_rows(raw)[1]["note"] == "=1+1"


@pytest.mark.parametrize(
    "options", [{"key": "id"}, {"seed": 7}, {"mode": "split"}, {"key": "id", "keep_unmoved": True}]
)
def test_a_file_gives_what_the_json_route_gives(api, mixed, options):
    records, options = awkward_records(1500), options | {"on_invalid": "pass"}
    expected = api.project(mixed, records, **options)
    assert {row["status"] for row in expected} == {"ok", "nearest", "missing", "invalid"}
    lines = "\n".join(map(json.dumps, records))
    added = ["status", "index", "weight"] if "mode" in options else ["status"]
    flat = [row["record"] | {f"_{name}": row[name] for name in added} for row in expected]
    assert ok(api.project_file(mixed, lines, media.JSON, **options)) == flat

    text = pd.DataFrame(records, dtype=object).to_csv(index=False)
    as_text = [{k: "" if v is None else str(v) for k, v in row.items()} for row in flat]
    rows = csv_rows(api.project_file(mixed, text, **options))
    for row, wanted in zip(rows, as_text, strict=True):
        assert float(row.pop("_weight", 1)) == float(wanted.pop("_weight", 1))
        assert row == wanted


def test_positions_and_errors_carry_across_blocks(api):
    repair, count = api.map(scores()), 130_000
    text = "score,note\n" + "".join(f'{1 + n % 4},"{"x" * 60}\n{n}"\n' for n in range(count))
    drawn = api.project(repair, [{"score": 1 + n % 4} for n in range(count)], seed=1)
    rows = csv_rows(api.project_file(repair, gzip.compress(text.encode(), 1), seed=1))
    assert [int(row["score"]) for row in rows] == [row["record"]["score"] for row in drawn]
    assert rows[-1]["note"].endswith(f"\n{count - 1}")
    refused(api.project_file(repair, text + "high,x\n"), 422, f"row {count + 2}", "'high'")
    refused(api.project_file(repair, text + "1,x,y\n"), 422, f"Row {count + 2}")
    refused(api.project_file(repair, text[:-3]), 422, f"row {count + 1}", "quote")


def test_other_columns_stay_exactly_as_they_were(api):
    cells = [
        " padded ",
        "007",
        "1.50",
        "1e5",
        "NA",
        "",
        "-5",
        "+4.5",
        "a,b",
        'say ""hi""',
        "é\r\nx",
    ]
    text = ",score,n,n\n" + "".join(f'"{cell}",1,5\'10",\n' for cell in cells)
    reply = api.project_file(api.map(scores()), text)
    assert reply.text.startswith(",score,n,n,_status\n")
    rows = pd.read_csv(io.StringIO(reply.text), dtype=str, keep_default_na=False)
    assert list(rows.iloc[:, 0]) == [cell.replace('""', '"') for cell in cells]
    assert set(rows["n"]) == {"5'10\""}


def test_formulas_stay_text(api):
    cells = ["=A1", "+A1", "-A1", "@SUM(A1)", "-1+1", " =A1", "\t1"]
    text = "score,=head\n" + "".join(f'1,"{cell}"\n' for cell in cells)
    repair = api.map(scores())
    assert [row["'=head"] for row in csv_rows(api.project_file(repair, text))] == [
        "'" + c for c in cells
    ]
    sheet = openpyxl.load_workbook(
        io.BytesIO(api.project_file(repair, text, media.XLSX).content)
    ).active
    assert [(cell.value, cell.data_type) for cell in sheet["B"][1:]] == [(c, "s") for c in cells]
    assert {cell.data_type for cell in sheet["A"][1:]} == {"n"}


@pytest.mark.parametrize("mode", ["sample", "split"])
def test_parquet_keeps_its_types(api, mode):
    columns = {
        "id": pa.array([1, 2, 2**62]),
        "score": pa.array([1, None, 4], pa.int8()),
        "day": pa.array([datetime.date(2024, 2, 29)] * 3),
        "price": pa.array([decimal.Decimal("1.50")] * 3),
        "tags": pa.array([["a"], [], None]),
        "kind": pa.array(["=x", None, "y"]).dictionary_encode(),
        "note": pa.array(["", None, "é"]),
    }
    repair = api.map(scores())
    reply = api.project_file(repair, parquet(columns), mode=mode, key="id")
    assert reply.headers["content-type"] == media.PARQUET
    repaired, original = (
        pq.read_table(io.BytesIO(reply.content)),
        pq.read_table(io.BytesIO(parquet(columns))),
    )
    records = original.select(["id", "score"]).to_pylist()
    expected = api.project(repair, records, mode=mode, key="id")
    assert repaired["score"].to_pylist() == [row["record"]["score"] for row in expected]
    assert repaired.select(list(columns)).schema.types == original.schema.types
    others, origins = (
        [name for name in columns if name != "score"],
        [row["index"] for row in expected],
    )
    assert repaired.select(others).to_pylist() == original.select(others).take(origins).to_pylist()
    for accept in media.SUFFIXES:
        assert api.project_file(repair, parquet(columns), accept, mode=mode).status_code == 200


def test_a_workbook_comes_back_as_csv(api):
    rows = [["Applicants"], [], ["id", "Score", "day"], ["007", 2, datetime.datetime(2024, 2, 29)]]
    (row,) = csv_rows(api.project_file(api.map(scores()), workbook(Data=rows)))
    assert (row["id"], row["day"], row["_status"]) == ("007", "2024-02-29", "ok")


@pytest.mark.parametrize("accept", media.SUFFIXES)
def test_a_header_alone_gives_an_empty_table(api, accept):
    reply = api.project_file(api.map(scores()), "id,score\n", accept)
    assert (reply.status_code, reply.headers["evenhand-statuses"]) == (200, "{}")


def test_a_last_record_with_only_a_name_is_not_a_note(api):
    text = "name,score\nFirst of two,1\nLast of two,\n"
    assert len(csv_rows(api.project_file(api.map(scores()), text + "\nSource: our files\n"))) == 2
    for last, count in (("Total,6", 4), ("Total,3", 5)):
        assert (
            len(csv_rows(api.project_file(api.map(scores()), f"{text}c,2\nd,3\n{last}\n"))) == count
        )


@pytest.mark.parametrize(
    ("text", "options", "status", "words"),
    [
        ("id,scoer\n1,2", {}, 422, ["'score'", "'scoer'"]),
        ("score,score\n1,2", {}, 422, ["Two columns"]),
        ("id,score\n,2", {"key": "id"}, 422, ["row 2", "key"]),
        ("score,_status\n1,ok", {}, 422, ["_status"]),
        ("id;score\n1;1.234", {"on_invalid": "pass"}, 422, ["decimal="]),
        ("score\n1", {"accept": "image/png"}, 406, ["text/csv"]),
    ],
)
def test_a_bad_file_is_refused_by_name(api, text, options, status, words):
    refused(api.project_file(api.map(scores()), text, **options), status, *words)


def test_an_uploaded_batch_counts_as_its_records_do(api):
    population = ok(api.upload(sample("clean.csv")), 201)
    uploaded = ok(api.upload_batch(population, b"Telltale title\n" + sample("records.csv")), 201)
    posted = api.batch(population, [{"income": v} for v in ("$12,500", 9000, None, 250_000)])
    assert (uploaded["rows"], uploaded["skipped_rows"]) == (3, 1)
    assert "title-left-out" in codes(uploaded)
    assert "Telltale" not in str(uploaded)
    first, second = (api.map(population, batch_ids=[batch["id"]]) for batch in (uploaded, posted))
    assert api.coupling(first)["weights"] == api.coupling(second)["weights"]
    assert first["features"] == second["features"]
    refused(api.upload_batch(population, "income,w\n1,-2", weight="w"), 422, "row 2", "negative")


def test_new_numbers_are_written_with_the_files_own_decimal_mark(api):
    repair = api.map({"tables": [table(["mark"], [[1.3], [1.7]], A=[3, 1], B=[1, 3])]})
    rows = csv_rows(api.project_file(repair, "mark;rent\n1,3;450,5\n", mode="split"))
    assert [(row["mark"], row["rent"]) for row in rows] == [("1,3", "450,5"), ("1,7", "450,5")]


@pytest.mark.parametrize("key", ["NA", "null", "NaN", " n/a ", "None", ""])
def test_a_mark_for_no_value_is_no_key(api, key):
    repair = api.map(scores())
    refused(api.project_file(repair, f"id,score\n7,1\n{key},2\n", key="id"), 422, "row 3", "id")
    refused(api.projection(repair, [{"id": key, "score": 1}], key="id"), 422, "id")


def test_a_key_that_many_rows_share_is_warned_of(api):
    repair, records = api.map(scores()), [{"id": -1, "score": 1 + n % 4} for n in range(2000)]
    assert "key-is-shared" in codes(ok(api.projection(repair, records, key="id")))
    records = [{"id": n // 4, "score": 1} for n in range(2000)]
    assert codes(ok(api.projection(repair, records, key="id"))) == []


@pytest.mark.parametrize("values", [[1.5, 2.5], ["1", "two"]])
def test_a_row_that_is_not_repaired_keeps_its_values_in_parquet(api, values):
    repair = api.map(grid(3, seed=1))
    content = parquet({"x": values, "y": [None, 1.0]})
    reply = api.project_file(repair, content, "application/vnd.apache.parquet", on_invalid="pass")
    first = pq.read_table(io.BytesIO(reply.content)).to_pylist()[0]
    assert (first["x"], first["y"], first["_status"]) == (values[0], None, "missing")
