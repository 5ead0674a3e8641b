"""Small files that would unpack into far more memory than the server is allowed."""

import gzip
import io
import re
import sys
import zipfile
from pathlib import Path

import psutil
import pyarrow as pa
import pytest

from tests.support.api import refused
from tests.support.processes import Server
from tests.support.samples import csv_rows, parquet, scores, workbook

MIB = 1 << 20
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory limits")


def repeated(start, block, times):
    return gzip.compress(start) + times * gzip.compress(block * (MIB // len(block)))


def sheet_with(block, times):
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(Data=[["score"], [1]]))) as old,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            start, end_of_row, rest = old.read(name).partition(b"</row>")
            with new.open(name, "w") as part:
                part.write(start)
                for _ in range(times if end_of_row else 0):
                    part.write(block)
                part.write(end_of_row + rest)
    return packed.getvalue()


def one_value_in_every_row(length, rows):
    note = pa.DictionaryArray.from_arrays(pa.repeat(0, rows), ["x" * length])
    return parquet({"score": pa.repeat(1, rows), "note": note})


BOMBS = {
    "endless rows": (lambda: repeated(b"score,a\n", b"1,2\n", 4000), 413, "DECOMPRESSED_BYTES"),
    "an endless cell": (lambda: repeated(b"score,a\n1,", b"x", 90), 422, "CELL_LENGTH"),
    "an open quote": (lambda: repeated(b'score,a\n1,"', b"1,2\n", 90), 422, "CELL_LENGTH"),
    "a long cell": (lambda: b"score,a\n1," + b"x" * 100_001 + b"\n", 422, "CELL_LENGTH"),
    "endless columns": (lambda: repeated(b"score", b",", 12), 422, "COLUMNS"),
    "many columns": (lambda: b"score" + b",a" * 2000 + b"\n1", 422, "COLUMNS"),
    "a huge sheet": (lambda: sheet_with(b" " * MIB, 260), 413, "WORKBOOK_BYTES"),
    "an endless sheet row": (lambda: sheet_with(b"<c/>" * (MIB // 4), 100), 422, "CELL_LENGTH"),
    "a far sheet cell": (lambda: sheet_with(b'<c r="XFD1"><v>1</v></c>', 1), 422, "COLUMNS"),
    "a long parquet value": (lambda: one_value_in_every_row(MIB, 100_000), 422, "CELL_LENGTH"),
    "a repeated parquet value": (
        lambda: one_value_in_every_row(90_000, 500_000),
        413,
        "DECOMPRESSED",
    ),
    "endless json": (lambda: repeated(b'[{"score": "', b"x", 90), 422, "BODY_BYTES"),
}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capped")
    with Server(folder, new_interpreter=True, max_decompressed_bytes=100 * MIB) as server:
        server.repair = server.api.map(scores())
        for content in ("score\n1\n", parquet({"score": [1]})):
            assert server.api.project_file(server.repair, content).is_success
        process = psutil.Process(server.popen.pid)
        cap = process.memory_info().data + 1536 * MIB
        process.rlimit(psutil.RLIMIT_DATA, (cap, cap))
        yield server


@pytest.mark.parametrize("name", BOMBS)
def test_it_is_refused_under_a_memory_cap(capped, name):
    make, status, setting = BOMBS[name]
    refused(capped.api.project_file(capped.repair, make()), status, f"EVENHAND_MAX_{setting}")
    assert len(csv_rows(capped.api.project_file(capped.repair, "score\n1\n"))) == 1


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: repeated(b"score\n", b"1\n", 9), {}),
        (lambda: one_value_in_every_row(20_000, 3000), {"mode": "split"}),
    ],
    ids=["tiny rows", "wide rows that are split"],
)
def test_a_file_is_repaired_in_bounded_memory(tmp_path, make, options):
    with Server(tmp_path, new_interpreter=True) as server:
        repair = server.api.map(scores(range(1, 21), range(20, 0, -1)), epsilon=1)
        assert server.api.project_file(repair, parquet({"score": [1]})).is_success
        rest = psutil.Process(server.popen.pid).memory_info().rss
        assert server.api.project_file(repair, make(), **options).is_success
        status = Path(f"/proc/{server.popen.pid}/status").read_text()
    assert 1024 * int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) - rest < 600e6
