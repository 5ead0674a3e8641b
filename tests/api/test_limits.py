import socket

import pytest

from evenhand.api.problems import translate
from tests.support.api import ok, refused
from tests.support.processes import Server, eventually, fork_evenhand
from tests.support.samples import grid, scores, slow, table


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    limits = {"max_records": 50, "max_groups": 4, "max_features": 3, "max_table_cells": 2000}
    with Server(
        tmp_path_factory.mktemp("tight"),
        max_body_bytes=100_000,
        max_cells=1650,
        max_queued_jobs=2,
        job_timeout_seconds=1.5,
        **limits,
    ) as server:
        yield server


def test_a_declared_size_is_refused_before_the_body_is_sent(tight):
    with socket.create_connection(("127.0.0.1", tight.port), timeout=10) as connection:
        connection.sendall(
            b"POST /v1/populations HTTP/1.1\r\nHost: localhost\r\n"
            b"Content-Type: application/json\r\nContent-Length: 99999999999\r\n\r\n"
        )
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_an_undeclared_size_is_counted(tight):
    chunks = (b" " * 10_000 for _ in range(11))
    reply = tight.api.post("/v1/maps", content=chunks, headers={"Content-Type": "application/json"})
    refused(reply, 413, "100,000", "EVENHAND_MAX_BODY_BYTES")


def test_each_count_has_its_setting(tight):
    api = tight.api
    wide = {"tables": [table(list("abcd"), [[1, 1, 1, 1]], A=[1], B=[1])]}
    for body, setting in [
        (grid(2, 0, groups=5), "GROUPS"),
        (wide, "FEATURES"),
        (grid(45, 0), "TABLE_CELLS"),
    ]:
        refused(api.post("/v1/populations", json=body), 422, f"EVENHAND_MAX_{setting}")
    refused(api.ask(api.population(grid(41, 0))), 422, "1,681", "EVENHAND_MAX_CELLS")
    body = {"population_id": api.population(scores())["id"], "records": 50 * [{"score": 1}]}
    ok(api.post("/v1/batches", json=body), 201)
    body["records"].append({"score": 1})
    refused(api.post("/v1/batches", json=body), 422, "51", "EVENHAND_MAX_RECORDS")


def test_the_queue_and_a_jobs_time_are_bounded(tight):
    api = tight.api
    populations = [api.population(grid(3, seed)) for seed in range(3)]
    running = slow(api, seed=0)
    eventually(lambda: api.now(running)["progress"]["iteration"])
    tight.solvers()[0].suspend()  # so that it cannot finish in time on any machine
    replies = [api.ask(population) for population in populations]
    refused(replies[2], 429, "EVENHAND_MAX_QUEUED_JOBS")
    assert int(replies[2].headers["retry-after"]) > 0
    assert api.ended(running)["error"]["code"] == "time-limit"
    assert [api.ended(reply.json())["state"] for reply in replies[:2]] == 2 * ["succeeded"]


def test_a_bad_setting_or_a_busy_port_is_one_plain_line(tight, tmp_path):
    bad = fork_evenhand("serve", cwd=tmp_path, max_cells="many")
    assert (bad.returncode, bad.stderr.count("\n")) == (1, 1)
    assert "EVENHAND_MAX_CELLS" in bad.stderr
    busy = fork_evenhand("serve", "--port", tight.port, cwd=tmp_path)
    assert (busy.returncode, busy.stderr.count("\n")) == (1, 1)
    assert "--port" in busy.stderr


def test_running_out_of_memory_is_a_503_that_says_so():
    reply = translate(MemoryError())
    assert (reply.status_code, reply.headers["retry-after"]) == (503, "2")
    assert b"out of memory" in reply.body
