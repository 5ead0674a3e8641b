"""The history's guarantees that need a service of their own, or the database itself."""

import hashlib
import json
import sqlite3
import subprocess
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import httpx
import pytest
from sqlalchemy import exc, text

import evenhand
from evenhand.settings import Settings
from evenhand.store.database import Database
from evenhand.store.schema import migrate
from tests.support.api import Api, codes, ok, refused
from tests.support.applicants import applicants, fitted
from tests.support.processes import EVENHAND, Server, environment, free_port
from tests.support.releases import COMMITS, unpack_release
from tests.support.samples import scores

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        url = f"sqlite:///{tmp_path}/evenhand.db"
    else:
        url = request.getfixturevalue("postgres").new_database()
    with closing(Database(Settings(database_url=url))) as database:
        migrate(database)
    return url


def execute(url, *statements):
    with closing(Database(Settings(database_url=url))) as database, database.writer.begin() as link:
        for statement in statements:
            link.execute(text(statement))


def bearing(server, key):
    return Api(base_url=server.url, headers={"Authorization": f"Bearer {key}"})


def test_keys_kept_targets_and_transactions(database_url, tmp_path):
    keys = {"api_keys": "first,second", "project_keys": "reader", "apply_keys": "app"}
    with (
        Server(tmp_path, database_url=database_url, keep_deployed=True, **keys) as server,
        bearing(server, "first") as first,
        bearing(server, "second") as second,
        bearing(server, "reader") as reader,
        bearing(server, "app") as app,
    ):
        old, new, unused = (first.map(scores([1, n], [5, 2]))["id"] for n in (3, 4, 5))
        for map_id in (old, new):
            ok(second.put("/v1/aliases/live", json={"map_id": map_id}))
        fitted(second, applicants(300, 1))
        ours, theirs = (ok(api.get("/v1/history"))["your_key"] for api in (first, second))
        found = ok(reader.get("/v1/history"))["items"]
        assert [entry["key"] for entry in found] == [theirs] * 3 + [ours] * 3
        assert ours not in (theirs, None)
        assert not hashlib.sha256(b"first").hexdigest().startswith(ours)
        refused(app.get("/v1/history"), 403)
        refused(reader.post("/v1/aliases/live/rollback"), 403)

        # With no entry, there is no change.
        execute(database_url, "ALTER TABLE history RENAME COLUMN note TO hidden")
        with httpx.Client(base_url=server.url, headers=first.headers, trust_env=False) as raw:
            assert raw.post("/v1/aliases/live/rollback").is_server_error
            assert raw.delete(f"/v1/maps/{unused}").is_server_error
        execute(database_url, "ALTER TABLE history RENAME COLUMN hidden TO note")
        assert ok(first.get("/v1/aliases/live"))["map_id"] == new

        assert first.delete("/v1/aliases/live").status_code == 204
        for map_id in (old, new):
            refused(first.delete(f"/v1/maps/{map_id}"), 409, "@live", "EVENHAND_KEEP_DEPLOYED")
        assert first.delete(f"/v1/maps/{unused}").status_code == 204
    for change in ("UPDATE history SET note = 'x'", "DELETE FROM history"):
        with pytest.raises(exc.DBAPIError, match="append-only"):
            execute(database_url, change)


def test_the_migration_starts_the_history_with_what_exists(tmp_path):
    server = Server(tmp_path, keep_deployed=True)
    server.data_dir.mkdir()
    with closing(sqlite3.connect(server.data_dir / "evenhand.db")) as database:
        database.executescript((STORED / "2/database.sql").read_text("utf-8"))
    with server:
        api = server.api
        page = ok(api.get("/v1/history"))
        stored = [
            item for kind in ("maps", "policies") for item in ok(api.get(f"/v1/{kind}"))["items"]
        ]
        aliases = ok(api.get("/v1/aliases"))["items"]
        assert sorted((entry["at"], entry["resource_id"]) for entry in page["items"]) == sorted(
            [(item["created_at"], item["id"]) for item in stored]
            + [(alias["updated_at"], alias["map_id"] or alias["policy_id"]) for alias in aliases]
        )
        checksums = {entry["alias"]: entry["checksum"] for entry in page["items"]}
        assert checksums["loans"] == json.loads((STORED / "2/policy.json").read_text())["checksum"]
        assert checksums["live"] == evenhand.load(STORED / "2/export.json").checksum

        alias = ok(api.get("/v1/aliases/loans"))
        then = ok(api.get("/v1/aliases/loans", params={"at": alias["updated_at"]}))
        assert (then["policy_id"], codes(then)) == (alias["policy_id"], ["outside-history"])
        earlier = datetime.fromisoformat(alias["updated_at"]) - timedelta(seconds=1)
        unknown = api.get("/v1/aliases/loans", params={"at": earlier.isoformat()})
        refused(unknown, 404, f"The history starts at {page['started_at']}")


@pytest.mark.parametrize("release", COMMITS)
def test_an_earlier_release_refuses_this_database_and_says_what_to_do(
    release, database_url, tmp_path
):
    env = environment(database_url=database_url) | {"PYTHONPATH": unpack_release(release, tmp_path)}
    command = [*EVENHAND, "serve", "--port", str(free_port())]
    ended = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 1
    assert "a newer release or another program wrote it. Upgrade Evenhand" in ended.stderr
