"""One server with its settings far from their defaults. Each limit is met from both sides."""

import gzip
import io
import json
import sqlite3
import time
import zipfile
from contextlib import closing

import pytest

from tests.support.api import ok, refused
from tests.support.processes import Server, eventually
from tests.support.samples import csv_rows, parquet, scores, workbook

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("settings")
    server = Server(
        folder,
        data_dir=folder / "chosen/by variable",
        log_level="WARNING",
        allowed_hosts="Repair.Example, evenhand",
        max_body_bytes=4000,
        max_import_bytes=9000,
        max_nesting=8,
        max_file_bytes=12_000,
        max_decompressed_bytes=15_000,
        max_workbook_bytes=60_000,
        max_file_rows=400,
        max_columns=5,
        max_cell_length=60,
    )
    flag = server.command.index("--data-dir")
    del server.command[flag : flag + 2]
    with server:
        yield server


@pytest.fixture(scope="module")
def document(embedded):
    return ok(embedded.api.get(f"/v1/maps/{embedded.api.map(scores())['id']}/export"))


@pytest.fixture(scope="module")
def repair(server, document):
    return server.api.made("/v1/maps/import", document)


@pytest.fixture(scope="module")
def count(server):
    """Sends a file as a batch."""
    population = server.api.population(scores())
    return lambda content: server.api.upload_batch(population, content)


def rows_in(reply):
    return ok(reply, 201)["rows"]


def csv_of(size):
    """300 records, whose remarks make up the size in bytes."""
    header = "score,remark\n"
    length, longer = divmod(size - len(header) - 300 * len("1,\n"), 300)
    return (header + "".join(f"1,{'x' * (length + (n < longer))}\n" for n in range(300))).encode()


def test_data_dir_is_made_and_holds_the_database(server, repair):
    folder = server.log_path.parent
    (database,) = folder.rglob("*.db")
    assert database == folder / "chosen/by variable/evenhand.db"
    with closing(sqlite3.connect(database)) as connection:
        assert any(repair["id"] in line for line in connection.iterdump())


def test_log_level_warning_drops_the_lines_for_starting_and_for_requests(server, embedded):
    for each in (server, embedded):
        ok(each.api.get("/v1/maps", headers={"X-Request-ID": "log-level"}))
    eventually(lambda: "log-level" in embedded.log, 5)
    assert embedded.url in embedded.log
    time.sleep(0.2)  # lines for requests are held back for up to 20 ms
    assert server.log == ""


def test_allowed_hosts_adds_whole_names_in_any_case(server, embedded):
    def status(of, host, **headers):
        return of.api.get("/v1/maps", headers={"Host": host, **headers}).status_code

    expected = {
        "repair.example": 200,
        "REPAIR.example:8000": 200,
        "evenhand": 200,
        "localhost": 200,
        "www.repair.example": 403,
        "repair.example.rebound.example": 403,
        "192.0.2.7": 403,
    }
    assert {host: status(server, host) for host in expected} == expected
    assert status(server, "repair.example", Origin="http://repair.example") == 200
    assert status(server, "repair.example", Origin="http://evenhand") == 403
    assert status(embedded, "repair.example") == 403


def test_an_import_has_its_own_limit_and_not_that_of_other_bodies(api, document):
    def post(path, body, size):
        return api.post(path, content=json.dumps(body).ljust(size), headers=JSON)

    assert ok(post("/v1/maps/import", document, 9000), 201)["imported"]
    refused(post("/v1/maps/import", document, 9001), 413, "9,000", "EVENHAND_MAX_IMPORT_BYTES")
    assert ok(post("/v1/populations", scores(), 4000), 201)["groups"] == ["A", "B"]
    refused(post("/v1/populations", scores(), 4001), 413, "4,000", "EVENHAND_MAX_BODY_BYTES")


def test_nesting(api, repair):
    def record(depth):
        """The body, its list of records and the record are three levels."""
        return {"score": 1, "history": json.loads("[" * (depth - 3) + "]" * (depth - 3))}

    (row,) = api.project(repair, [record(8)])
    assert row["record"]["history"] == record(8)["history"]
    refused(api.projection(repair, [record(9)]), 422, "8", "EVENHAND_MAX_NESTING")


def test_the_bytes_of_an_upload(count):
    assert rows_in(count(csv_of(12_000))) == 300
    for content in (csv_of(12_001), iter([csv_of(12_001)])):
        refused(count(content), 413, "12,000", "EVENHAND_MAX_FILE_BYTES")


def test_the_bytes_of_a_repaired_file(api, repair):
    assert len(csv_rows(api.project_file(repair, csv_of(6000)))) == 300
    split = api.project_file(repair, csv_of(11_000), mode="split")
    refused(split, 413, "12,000", "EVENHAND_MAX_FILE_BYTES")


def test_the_bytes_of_a_gzip_file_unpacked(count):
    assert rows_in(count(gzip.compress(csv_of(15_000)))) == 300
    refused(count(gzip.compress(csv_of(15_001))), 413, "15,000", "EVENHAND_MAX_DECOMPRESSED_BYTES")


def test_the_bytes_of_a_workbook_unpacked(count):
    def book(size):
        packed = io.BytesIO(workbook(Data=[["score"], [1], [2]]))
        with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as parts:
            room = size - sum(part.file_size for part in parts.infolist())
            parts.writestr("xl/media/logo.bmp", bytes(room))
        return packed.getvalue()

    assert rows_in(count(book(60_000))) == 2
    refused(count(book(60_001)), 413, "60,000", "EVENHAND_MAX_WORKBOOK_BYTES")


def as_csv(records):
    return "".join(",".join(map(str, row)) + "\n" for row in as_rows(records))


def as_rows(records):
    return [list(records[0]), *(list(record.values()) for record in records)]


FORMATS = {
    "csv": as_csv,
    "json": json.dumps,
    "parquet": lambda records: parquet({name: [r[name] for r in records] for name in records[0]}),
    "xlsx": lambda records: workbook(Data=as_rows(records)),
}
# The setting, its value, and records of a given size in that respect.
SHAPES = {
    "FILE_ROWS": (400, lambda rows: rows * [{"score": 1}]),
    "COLUMNS": (5, lambda columns: [{"score": 1} | {f"c{n}": n for n in range(1, columns)}]),
    "CELL_LENGTH": (60, lambda length: [{"score": 1, "remark": "é" * length}]),
}


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("setting", SHAPES)
def test_the_shape_of_a_file(api, repair, setting, form):
    most, records = SHAPES[setting]

    def projected(size):
        return api.project_file(repair, FORMATS[form](records(size)), accept="text/csv")

    # Where there is a header, it counts as a row.
    fits = most - (setting == "FILE_ROWS" and form in ("csv", "xlsx"))
    assert len(csv_rows(projected(fits))) == len(records(fits))
    refused(projected(most + 1), 422, str(most), f"EVENHAND_MAX_{setting}")
