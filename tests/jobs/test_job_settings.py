"""The settings for waiting, leases and memory, on a stack that has no worker until one is asked."""

import signal
import time
from contextlib import contextmanager

import psycopg
import pytest

from tests.support.api import ok, refused
from tests.support.processes import Server, eventually
from tests.support.samples import grid, scores, slow
from tests.support.stores import production_stack


@pytest.fixture(scope="module")
def stack(tmp_path_factory, postgres):
    with production_stack(tmp_path_factory.mktemp("settings"), postgres) as running:
        yield running


@pytest.fixture(scope="module")
def server(stack):
    with Server(
        stack.folder,
        database_url=stack.settings["database_url"],
        redis_url=stack.redis.url,
        max_wait_seconds=1,
        max_attempts=1,
        map_cache_bytes=50_000,
    ) as running:
        yield running


@pytest.fixture
def queued(api):
    job = ok(api.ask(api.population(scores())), 202)
    yield job
    ok(api.post(f"/v1/jobs/{job['id']}/cancel"))


def test_max_wait_seconds_cuts_a_longer_wait_short(api, queued):
    started = time.monotonic()
    reply = api.get(f"/v1/jobs/{queued['id']}", headers={"Prefer": "wait=30"})
    assert 1 <= time.monotonic() - started < 8
    assert ok(reply, 202)["state"] == "queued"


def test_with_a_redis_url_jobs_are_sent_there_and_left_to_workers(stack, api, queued):
    with stack.redis.client() as redis:
        assert any(queued["id"].encode() in key for key in redis.scan_iter())
    job = ok(api.get(f"/v1/jobs/{queued['id']}", headers={"Prefer": "wait=0.6"}), 202)
    assert (job["state"], job["attempts"]) == ("queued", 0)


def test_a_silent_worker_loses_its_job_after_the_lease_and_max_attempts_ends_it(stack, api):
    worker = stack.worker(job_lease_seconds=3)
    try:
        job = slow(api, seed=61)
        eventually(lambda: api.now(job)["attempts"])
        worker.popen.send_signal(signal.SIGSTOP)
        silent_since = time.monotonic()
        eventually(worker.solvers)[0].suspend()  # to spare the processor
        eventually(lambda: api.now(job)["state"] != "running")
        # The default lease is 10 s.
        assert 2 < time.monotonic() - silent_since < 8
    finally:
        stack.kill_workers()
    ended = api.now(job)
    assert (ended["state"], ended["attempts"]) == ("failed", 1)
    assert ended["error"]["code"] == "worker-died"
    assert "EVENHAND_MAX_ATTEMPTS" in ended["error"]["detail"]


@contextmanager
def database_closed(stack):
    """Only this stack's database, for other tests share the Postgres."""
    name = stack.settings["database_url"].rpartition("/")[2]
    with psycopg.connect(stack.postgres.url("postgres"), autocommit=True) as admin:
        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        try:
            sessions = "FROM pg_stat_activity WHERE datname = %s"
            eventually(
                lambda: (
                    not admin.execute(
                        f"SELECT pg_terminate_backend(pid) {sessions}", [name]
                    ).rowcount
                )
            )
            yield
        finally:
            admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")


def test_map_cache_bytes_decides_which_maps_outlive_the_database(stack, api, embedded):
    def imported(body):
        path = f"/v1/maps/{embedded.api.map(body)['id']}/export"
        return api.made("/v1/maps/import", ok(embedded.api.get(path)))

    # In memory the first two take about 4 kB each, and the third over 100 kB.
    small, other, large = map(imported, [scores(), scores([5, 3, 2], [1, 4, 5]), grid(10, seed=62)])

    def projection(repair):
        return api.projection(repair, [{"id": 1, "score": 1, "x": 1, "y": 1}], key="id")

    before = [ok(projection(repair)) for repair in (small, other)]
    with database_closed(stack):
        assert [ok(projection(repair)) for repair in (small, other)] == before

    latest = ok(projection(large))
    with database_closed(stack):
        assert ok(projection(large)) == latest
        refused(projection(small), 503)
        refused(projection(other), 503)
    assert ok(projection(small)) == before[0]
