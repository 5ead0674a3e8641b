"""The settings that let a server listen beyond loopback, each on its own."""

import sqlite3
from contextlib import closing

import psutil

from tests.support.api import ok, refused
from tests.support.processes import Server, fork_evenhand, free_port
from tests.support.samples import csv_rows, scores

# The system reads this as 127.0.0.1, and the start-up check does not. So it stands in for a public
# address, while nothing listens beyond loopback.
AS_IF_PUBLIC = ("--host", "127.1")


def listening(server):
    connections = psutil.Process(server.popen.pid).net_connections()
    return {tuple(c.laddr) for c in connections if c.status == psutil.CONN_LISTEN}


def status_for(server, host, **headers):
    return server.api.get("/v1/maps", headers={"Host": host, **headers}).status_code


def test_the_stand_in_address_is_refused_with_no_keys(tmp_path):
    options = [*AS_IF_PUBLIC, "--port", free_port()]
    ended = fork_evenhand("serve", *options, cwd=tmp_path, allow_unauthenticated="false")
    assert ended.returncode == 1
    assert "--allow-unauthenticated" in ended.stderr


def test_project_keys_alone_let_it_start_and_close_it_to_everyone_else(embedded, tmp_path):
    """A replica: it serves a copy of the database, and has no key that could write."""
    repair, record = embedded.api.map(scores()), {"id": "007", "score": 1}
    database = f"sqlite:///{tmp_path / 'evenhand.db'}"
    with (
        closing(sqlite3.connect(embedded.data_dir / "evenhand.db")) as original,
        closing(sqlite3.connect(tmp_path / "evenhand.db")) as copy,
    ):
        original.backup(copy)
    with Server(
        tmp_path, *AS_IF_PUBLIC, project_keys="app, other", database_url=database
    ) as server:
        api, path = server.api, f"/v1/maps/{repair['id']}"
        assert listening(server) == {("127.0.0.1", server.port)}
        for offered in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer"}):
            refused(api.get(path, headers=offered), 401)
            refused(api.post(f"{path}/project", json={"records": [record]}, headers=offered), 401)
            refused(api.post("/v1/populations", json=scores(), headers=offered), 401)
            refused(api.delete(path, headers=offered), 401)

        for key in ("app", "other"):
            api.headers["Authorization"] = f"Bearer {key}"
            refused(api.post("/v1/populations", json=scores()), 403)
            refused(api.delete(path), 403)
            assert ok(api.get(path)) == repair
            expected = embedded.api.project(repair, [record], key="id")
            assert api.project(repair, [record], key="id") == expected
            assert len(csv_rows(api.project_file(repair, "score\n1\n2\n"))) == 2
        assert status_for(server, "evenhand.example") == 200


def test_allow_unauthenticated_admits_any_address_but_no_foreign_page(embedded, tmp_path):
    assert status_for(embedded, "192.0.2.7:8000") == 403
    with Server(tmp_path, *AS_IF_PUBLIC, allow_unauthenticated="true") as server:
        assert listening(server) == {("127.0.0.1", server.port)}
        assert status_for(server, "192.0.2.7:8000") == 200
        assert status_for(server, "rebound.example") == 403
        assert status_for(server, "192.0.2.7:8000", Origin="https://page.example") == 403
