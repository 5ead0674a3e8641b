"""Clients that stall or leave, budgets that run out, and a server that is told to stop."""

import gzip
import json
import signal
import socket
import time
from contextlib import contextmanager

import httpx
import pytest

from tests.support.api import ok, refused
from tests.support.processes import Server, eventually
from tests.support.samples import grid, scores

MEGABYTE = 1 << 20


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(
        tmp_path_factory.mktemp("admission"),
        idle_timeout_seconds=2,
        keep_alive_seconds=1,
        max_spool_bytes=30 * MEGABYTE,
        body_memory_bytes=40 * MEGABYTE,
        max_wait_seconds=0.3,
    ) as running:
        yield running


@pytest.fixture
def api(server):
    server.api.headers["Connection"] = "close"  # or the short keep-alive could cut a request off
    return server.api


@pytest.fixture
def repair(api, embedded):
    return stored_map(api, embedded.api.map(scores()), embedded)


def stored_map(api, repair, embedded):
    """Solved elsewhere, for this server waits for no job."""
    return api.made("/v1/maps/import", ok(embedded.api.get(f"/v1/maps/{repair['id']}/export")))


@contextmanager
def sending(server, path, body, length=None, media_type="application/json"):
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: {media_type}\r\n"
        connection.sendall(f"{head}Content-Length: {length or len(body)}\r\n\r\n".encode() + body)
        yield connection


def until_closed(connection):
    return b"".join(iter(lambda: connection.recv(MEGABYTE), b""))


def rows(megabytes):
    return b"score,note\n" + (b"1," + b"x" * 1021 + b"\n") * 1024 * megabytes


def test_a_stalled_upload_gets_408_and_gives_its_space_back(server, api, repair):
    file, records = (f"/v1/maps/{repair['id']}/project{end}" for end in ("/file", ""))
    api.project(repair, [{"score": 1}])
    with (
        sending(server, records, b"", 50) as small,
        sending(server, records, b'{"records": [', 50_000) as medium,
        sending(server, file, rows(20), 25 * MEGABYTE, "text/csv") as large,
    ):
        busy = eventually(lambda: (r := api.project_file(repair, rows(12))).is_error and r, 1.5)
        refused(busy, 429, "EVENHAND_MAX_SPOOL_BYTES")
        for connection in (small, medium, large):
            reply = until_closed(connection)
            assert reply.startswith(b"HTTP/1.1 408")
            assert b"EVENHAND_IDLE_TIMEOUT_SECONDS" in reply
    assert api.project_file(repair, rows(12)).status_code == 200


def test_the_spool_counts_the_reply_and_an_unpacked_copy_too(api, repair):
    for content in (rows(16), gzip.compress(rows(31), 1)):
        refused(api.project_file(repair, content), 413, "EVENHAND_MAX_SPOOL_BYTES")
    assert api.project_file(repair, rows(14)).status_code == 200


def test_a_client_that_stops_reading_gives_its_space_back(server, api, repair):
    with sending(
        server, f"/v1/maps/{repair['id']}/project/file", rows(14), None, "text/csv"
    ) as deaf:
        assert deaf.recv(12) == b"HTTP/1.1 200"
        refused(api.project_file(repair, rows(3)), 429)
        eventually(lambda: api.project_file(repair, rows(3)).is_success, every=0.3)


def test_large_bodies_wait_for_memory_and_small_ones_do_not(server, api, repair):
    path, records = f"/v1/maps/{repair['id']}/project", [{"score": 1, "note": "x" * 50_000}] * 25
    with sending(server, path, b'{"records": [' + b" " * 2 * MEGABYTE, 9 * MEGABYTE):
        busy = eventually(lambda: (r := api.projection(repair, records)).is_error and r, 1.5)
        refused(busy, 429, "EVENHAND_BODY_MEMORY_BYTES")
        assert len(api.project(repair, records[:5])) == 5
    assert len(api.project(repair, records)) == 25


def test_work_for_a_client_that_has_left_is_not_traffic(server, api, embedded):
    repair = stored_map(api, embedded.api.map(grid(3, seed=1)), embedded)
    path = f"/v1/maps/{repair['id']}/project"
    records = json.dumps({"records": [{"x": 0, "y": 1}] * 300_000}).encode()

    def abandoned():
        return server.log.count('"status":400')

    before = abandoned()
    for route, body in ((path, records), (f"{path}/file", b"x,y\n" + b"0,1\n" * 2_500_000)):
        with sending(server, route, body) as connection:
            connection.shutdown(socket.SHUT_WR)
            assert until_closed(connection) == b""
    eventually(lambda: abandoned() == before + 2)
    api.project(repair, [{"x": 0, "y": 1}])
    assert ok(api.get(f"/v1/maps/{repair['id']}/drift"))["records"] == 1


def test_an_idle_connection_is_closed_after_keep_alive_seconds(server):
    with socket.create_connection(("127.0.0.1", server.port), timeout=4) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert until_closed(connection).endswith(b'{"status":"ok"}')  # the default, 5 s, times out


def test_head_answers_as_get_does(api, repair):
    for path in ("/healthz", "/readyz", f"/v1/maps/{repair['id']}", "/v1/maps/none"):
        got, head = api.get(path), httpx.head(f"{api.base_url}{path}", trust_env=False)
        assert (head.status_code, head.content) == (got.status_code, b"")
        assert int(head.headers["content-length"]) == len(got.content)


def test_a_list_may_come_as_several_header_lines(embedded):
    api = embedded.api
    lines = [("Prefer", "respond-async"), ("Prefer", "wait=100")]
    for seed, headers in ((901, lines), (902, lines[::-1])):
        body = {"population_id": api.population(grid(9, seed))["id"]}
        job = ok(api.post("/v1/maps", json=body, headers=headers))
    repair = api.result(job)
    alias = ok(api.put("/v1/aliases/lines", json={"map_id": repair["id"]}))
    tags = [("If-Match", '"other"'), ("If-Match", alias["etag"])]
    assert api.delete("/v1/aliases/lines", headers=tags).status_code == 204


def test_sigterm_answers_unfinished_requests_with_503(tmp_path):
    with Server(tmp_path, shutdown_seconds=1) as server:
        repair = server.api.map(grid(20, seed=0), epsilon=1)
        path, body = f"/v1/maps/{repair['id']}/project/file", b"x,y\n" + b"0,1\n" * 500_000
        with (
            sending(server, f"{path}?mode=split", body) as working,
            sending(server, path, body, 2 * len(body)) as arriving,
        ):
            time.sleep(0.3)
            server.popen.send_signal(signal.SIGTERM)
            for reply in map(until_closed, (working, arriving)):
                assert reply.startswith(b"HTTP/1.1 503")
                assert b"application/problem+json" in reply
                assert b"EVENHAND_SHUTDOWN_SECONDS" in reply
        server.popen.wait(20)
