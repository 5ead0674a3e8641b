"""A database that is away or frozen, a pooler before it, and processes that die meanwhile."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psutil
import psycopg
import pytest

from tests.support.api import Api, ok, refused
from tests.support.applicants import applicants, fitted
from tests.support.processes import Process, Server, eventually, free_port
from tests.support.samples import grid, scores
from tests.support.stores import UNPRIVILEGED, Postgres, production_stack

POOLER = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
LEASE = {"job_lease_seconds": 3}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with (
        Postgres() as postgres,
        production_stack(tmp_path_factory.mktemp("outages"), postgres) as stack,
    ):
        stack.main = stack.server("--workers", 2, **LEASE)
        yield stack


@pytest.fixture
def api(stack):
    with Api(base_url=stack.main.url, headers={"Connection": "close"}) as api:
        yield api
    stack.kill_workers()


@contextmanager
def frozen(*processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.suspend()
    try:
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()


def api_processes(server):
    children = psutil.Process(server.popen.pid).children()
    return [
        child
        for child in children
        if child.status() != "zombie" and "spawn_main" in str(child.cmdline())
    ]


def sql(stack, statement):
    with psycopg.connect(stack.settings["database_url"], autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.description and cursor.fetchall()


def test_a_slow_child_and_an_outage_cost_a_job_nothing(stack, api):
    worker = stack.worker(**LEASE)
    (solver,) = eventually(worker.solvers)
    with frozen(solver):
        # The task is larger than the pipe, which then blocks.
        cost = [[abs(i - j) / 7 for j in range(200)] for i in range(200)]
        body = {"source": [1] * 200, "target": [1] * 200, "cost": cost, "epsilon": 5}
        job = ok(api.post("/v1/couplings", json=body), 202)
        ((first,),) = eventually(lambda: sql(stack, "SELECT due FROM jobs WHERE state = 'running'"))
        eventually(lambda: sql(stack, f"SELECT 1 FROM jobs WHERE due > {first + 1}"), 10)

        # The sweepers are certain to reach the database before the worker does.
        with frozen(psutil.Process(worker.popen.pid)):
            stack.postgres.crash()
            time.sleep(3.5)
            stack.postgres.start()
            # A sweeper marks a lapsed lease that it lets stand.
            eventually(lambda: sql(stack, "SELECT 1 FROM jobs WHERE due = 0 AND attempt = 1"))
    ended = api.ended(job)
    assert (ended["state"], ended["attempts"]) == ("succeeded", 1)
    assert "lost its worker" not in stack.main.log + worker.log


def test_a_frozen_database_holds_nothing_up_for_ever(stack, api):
    server = stack.server()
    server.api.population(scores())
    postmaster = psutil.Process(stack.postgres.popen.pid)
    with frozen(postmaster, *postmaster.children()), ThreadPoolExecutor(50) as threads:
        # More than there are threads for requests.
        writes = [
            threads.submit(server.api.post, "/v1/populations", json=scores()) for _ in range(45)
        ]
        time.sleep(0.5)
        assert ok(server.api.get("/readyz", timeout=6), 503)["database"] == "down"
        for write in writes:
            refused(write.result(40), 503, "database")
    eventually(lambda: server.api.get("/readyz").is_success)
    server.api.population(scores())
    server.stop()


def test_an_api_process_that_dies_during_an_outage_is_replaced(stack, api):
    stack.postgres.crash()
    try:
        victims = api_processes(stack.main)
        for victim in victims:
            victim.kill()
        eventually(lambda: stack.main.log.count("died, and was replaced") == 2)
        assert ok(api.get("/readyz"), 503)["database"] == "down"
    finally:
        stack.postgres.start()
    assert f'"pid":{victims[0].pid},"exit_code":-9' in stack.main.log
    eventually(lambda: api.post("/v1/populations", json=scores()).is_success)


def test_a_process_that_cannot_be_replaced_fails_the_server(stack):
    ((revision,),) = sql(stack, "SELECT version_num FROM alembic_version")
    server = stack.server("--workers", 2)
    sql(stack, "UPDATE alembic_version SET version_num = 'later'")
    try:
        api_processes(server)[0].kill()
        assert server.popen.wait(60) == 1
    finally:
        sql(stack, f"UPDATE alembic_version SET version_num = '{revision}'")
    assert "could not start" in server.log


@pytest.mark.skipif(not POOLER, reason="needs PgBouncer")
def test_behind_pgbouncer_in_transaction_mode(stack):
    port, postgres = free_port(), stack.postgres
    (postgres.folder / "users.txt").write_text(f'"evenhand" "{postgres.password}"')
    (postgres.folder / "pooler.ini").write_text(
        f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\n"
        f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = scram-sha-256\nauth_file = users.txt\n"
        "pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n"
    )
    url = stack.settings["database_url"].replace(f":{postgres.port}/", f":{port}/")
    command = [POOLER, "pooler.ini"]
    with Process(command, postgres.folder / "pooler.log", **UNPRIVILEGED) as pooler:
        eventually(lambda: "process up" in pooler.log)
        with Server(stack.folder / "pooled", database_url=url) as server:
            repair = server.api.map(grid(3, seed=1))
            with ThreadPoolExecutor(6) as threads:
                replies = list(threads.map(server.api.get, [f"/v1/maps/{repair['id']}"] * 150))
            assert {reply.status_code for reply in replies} == {200}
            assert server.api.project(repair, [{"x": 0, "y": 0}])[0]["status"] == "ok"
            assert '"error"' not in server.log


def test_finished_jobs_are_deleted_only_past_their_retention(stack, api):
    old, recent, queued = (ok(api.ask(api.population(grid(3, n))), 202) for n in (2, 3, 4))
    for job in (old, recent):
        ok(api.post(f"/v1/jobs/{job['id']}/cancel"))
    long_ago = "'2020-01-01T00:00:00.000Z'"
    sql(stack, f"UPDATE jobs SET created_at = {long_ago}")
    sql(stack, f"UPDATE jobs SET finished_at = {long_ago} WHERE id = '{old['id']}'")
    assert api.now(old)["state"] == "cancelled"
    pruner = stack.server(job_retention_seconds=3600)
    eventually(lambda: api.get(f"/v1/jobs/{old['id']}").status_code == 404)
    assert [api.now(job)["state"] for job in (recent, queued)] == ["cancelled", "queued"]
    pruner.stop()


def test_a_fit_that_ends_while_the_database_is_away_waits_for_it(stack, api):
    stack.postgres.crash()
    with ThreadPoolExecutor(1) as pool:
        try:
            fit = pool.submit(fitted, api, applicants(300, 1))
            eventually(lambda: fit.done() or "waiting for the database" in stack.main.log)
        finally:
            stack.postgres.start()
        policy = fit.result()
    entries = ok(api.get("/v1/history", params={"resource_id": policy["id"]}))["items"]
    assert [entry["action"] for entry in entries] == ["created"]
