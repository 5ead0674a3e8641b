"""What each format version stored must open whole, and draw alike. Its files are never edited."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.api import ok
from tests.support.processes import Server

versions = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda folder: folder.name
)


def read(folder, name):
    return json.loads((folder / name).read_text("utf-8"))


def holds(reply, stored):
    """Later releases may add fields."""
    if isinstance(stored, dict):
        return all(holds(reply[field], value) for field, value in stored.items())
    if isinstance(stored, list):
        return all(holds(*pair) for pair in zip(reply, stored, strict=True))
    return reply == stored


def drawn(api, repair, expected):
    return [row["record"] for row in api.project(repair, expected["records"], key="id", seed=7)]


@versions
def test_a_database(folder, tmp_path):
    expected, server = read(folder, "expected.json"), Server(tmp_path)
    server.data_dir.mkdir()
    with closing(sqlite3.connect(server.data_dir / "evenhand.db")) as database:
        database.executescript((folder / "database.sql").read_text("utf-8"))
    with server:
        for path, stored in expected["replies"].items():
            assert holds(ok(server.api.get(path)), stored), path
        assert drawn(server.api, {"id": "@live"}, expected) == expected["drawn"]
        request = expected["request"]
        assert server.api.map({"id": request["population_id"]}, batch_ids=request["batch_ids"])


@versions
def test_an_export(folder, api):
    expected = read(folder, "expected.json")
    repair = api.made("/v1/maps/import", read(folder, "export.json"))
    assert holds(repair["spec"], expected["replies"]["/v1/maps/@live"]["spec"])
    assert drawn(api, repair, expected) == expected["drawn"]
