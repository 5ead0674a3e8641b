"""What each format version stored must open whole, and draw alike. Its files are never edited."""

import json
import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import evenhand
from tests.support.api import ok
from tests.support.processes import Server

versions = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda folder: folder.name
)


def read(folder, name):
    return json.loads((folder / name).read_text("utf-8"))


def holds(reply, stored):
    """Later releases may add fields, and warnings after those that were stored."""
    if isinstance(stored, dict):
        if "warnings" in stored:
            reply = reply | {"warnings": reply["warnings"][: len(stored["warnings"])]}
        return all(holds(reply[field], value) for field, value in stored.items())
    if isinstance(stored, list):
        return all(holds(*pair) for pair in zip(reply, stored, strict=True))
    return reply == stored


def drawn(api, repair, expected):
    return [row["record"] for row in api.project(repair, expected["records"], key="id", seed=7)]


def server_on(folder, tmp_path):
    server = Server(tmp_path)
    server.data_dir.mkdir()
    with closing(sqlite3.connect(server.data_dir / "evenhand.db")) as database:
        database.executescript((folder / "database.sql").read_text("utf-8"))
    return server


@versions
def test_a_database(folder, tmp_path):
    expected = read(folder, "expected.json")
    with server_on(folder, tmp_path) as server:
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


@versions
def test_an_export_without_a_service(folder):
    expected = read(folder, "expected.json")
    rows = evenhand.load(folder / "export.json").project(expected["records"], key="id", seed=7)
    assert holds(rows, expected["drawn"])


def as_written(value):
    return str(value).removesuffix(".0")


def test_pickled_estimators(tmp_path, monkeypatch):
    """Each is of version 1's map. That of release 0.1 holds only its id, and fetches it once."""
    first = Path(__file__).parent / "1"
    expected = read(first, "expected.json")
    records, drawn = pd.DataFrame(expected["records"]), pd.DataFrame(expected["drawn"])
    old, new = (
        pickle.loads((first.parent / f"pickles/repairer-{release}.pickle").read_bytes())
        for release in ("0.1", "0.2")
    )
    with server_on(first, tmp_path) as server:
        monkeypatch.setenv("EVENHAND_URL", server.url)
        old.transform(records)
    for repairer in (old, pickle.loads(pickle.dumps(old)), new):
        assert (
            repairer.transform(records)
            .map(as_written)
            .equals(drawn.drop(columns="id").map(as_written))
        )
