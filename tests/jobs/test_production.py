"""Faults on the real stack, with default settings. The time limits here are the stated promises."""

import signal
import time

import psutil
import pytest

from tests.support.api import WAIT, ok, refused
from tests.support.processes import eventually
from tests.support.samples import grid, scores, slow
from tests.support.stores import Postgres, production_stack


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with (
        Postgres() as postgres,
        production_stack(tmp_path_factory.mktemp("faults"), postgres) as stack,
    ):
        stack.first, stack.second = stack.server(), stack.server()
        yield stack


@pytest.fixture
def api(stack):
    yield stack.first.api
    stack.kill_workers()


@pytest.fixture
def worker(stack):
    return stack.worker()


def solving(api, job, attempt=1):
    def check():
        now = api.now(job)
        return now.get("attempts") == attempt and now["progress"]["iteration"] > 0

    eventually(check, 30)


def map_count(api):
    return len(ok(api.get("/v1/maps", params={"limit": 1000}))["items"])


def queue_up(api, *seeds):
    return [ok(api.ask(api.population(grid(3, seed))), 202) for seed in seeds]


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_worker_killed_mid_solve(stack, api, worker):
    before, job = map_count(api), slow(api, seed=1)
    solving(api, job)
    worker.popen.kill()
    worker.popen.wait()
    stack.worker()
    solving(api, job, attempt=2)
    assert api.ended(job)["state"] == "succeeded"
    assert map_count(api) == before + 1


def test_a_worker_that_wakes_after_losing_its_lease_writes_nothing(stack, api):
    frozen = stack.worker(job_lease_seconds=2)
    before, job = map_count(api), slow(api, seed=2)
    solving(api, job)
    frozen.popen.send_signal(signal.SIGSTOP)
    stack.worker()
    solving(api, job, attempt=2)
    frozen.popen.send_signal(signal.SIGCONT)
    eventually(lambda: "job left" in frozen.log)
    ended = api.ended(job)
    assert (ended["state"], ended["attempts"], map_count(api)) == ("succeeded", 2, before + 1)


def test_a_job_that_kills_every_worker_fails(stack, api):
    job = slow(api, seed=3)
    for attempt in (1, 2, 3):
        worker = stack.worker(job_lease_seconds=2)
        eventually(lambda attempt=attempt: api.now(job)["attempts"] == attempt)
        worker.kill()
    assert api.ended(job)["error"]["code"] == "worker-died"


def test_cancelling_stops_the_solve_and_sigterm_hands_the_job_back(api, worker):
    job = slow(api, seed=4)
    solving(api, job)
    (solver,) = worker.solvers()
    solver.suspend()  # so that it cannot simply finish
    ok(api.post(f"/v1/jobs/{job['id']}/cancel"))
    eventually(lambda: gone(solver), 2)

    job = slow(api, seed=5)
    solving(api, job)
    worker.solvers()[0].suspend()
    assert worker.stop() == 0
    assert api.now(job)["state"] == "queued"
    ok(api.post(f"/v1/jobs/{job['id']}/cancel"))


def test_redis_wiped_and_restarted_with_jobs_queued(stack, api):
    before, jobs = map_count(api), queue_up(api, 6, 7)
    with stack.redis.client() as redis:
        assert redis.llen("rq:queue:evenhand") >= 2
        redis.flushall()
    jobs += queue_up(api, 8)
    stack.redis.kill()
    stack.redis.start()
    stack.worker()
    eventually(lambda: all(api.now(job)["state"] == "succeeded" for job in jobs), 30)
    assert map_count(api) == before + 3


def test_with_redis_down_everything_goes_on(stack, api, worker):
    repair = api.map(grid(3, seed=9))
    stack.redis.kill()
    eventually(lambda: ok(api.get("/readyz"))["status"] == "degraded")
    assert stack.second.api.project(repair, [{"x": 0, "y": 0}])[0]["status"] == "ok"
    assert api.job(api.population(grid(3, seed=9)))["cached"]
    assert api.job(api.population(grid(3, seed=10)))["state"] == "succeeded"
    stack.redis.start()
    eventually(lambda: ok(api.get("/readyz"))["status"] == "ok")
    with stack.redis.client() as redis:
        eventually(lambda: redis.info("clients")["blocked_clients"])  # the worker listens again
        assert api.job(api.population(grid(3, seed=90)))["state"] == "succeeded"
        eventually(lambda: not redis.keys("rq:job:*"))


def test_with_postgres_down_writes_get_503_and_all_recovers(stack, api, worker):
    repair = api.map(scores())
    api.project(repair, [{"score": 1}])
    before, running = map_count(api), slow(api, seed=11)
    (queued,) = queue_up(api, 12)
    solving(api, running)
    stack.postgres.crash()

    reply = api.post("/v1/populations", json=scores())
    refused(reply, 503, "database")
    assert "retry-after" in reply.headers
    assert ok(api.get("/readyz"), 503)["database"] == "down"
    assert api.get("/healthz").is_success
    assert 'dependency="database"} 0' in api.get("/metrics").text
    time.sleep(2)
    assert api.project(repair, [{"score": 1}])[0]["status"] == "ok"

    stack.postgres.start()
    api.population(scores())
    assert [api.ended(job)["state"] for job in (running, queued)] == 2 * ["succeeded"]
    assert map_count(api) == before + 2


def test_the_api_killed_with_a_job_acknowledged(stack, api):
    (job,) = queue_up(api, 13)
    stack.first.kill()
    stack.worker()
    assert stack.second.api.ended(job)["state"] == "succeeded"
    stack.first.start()
    assert ok(api.get(f"/v1/jobs/{job['id']}", headers=WAIT))["attempts"] == 1


def test_a_move_and_a_delete_reach_both_processes_and_the_cache(stack, api, worker):
    old, new = api.map(grid(3, seed=14)), api.map(grid(3, seed=15))
    other, records = stack.second.api, [{"x": 0, "y": 0}]
    ok(api.put("/v1/aliases/live", json={"map_id": old["id"]}))
    assert ok(other.projection({"id": "@live"}, records))["map_id"] == old["id"]

    ok(api.put("/v1/aliases/live", json={"map_id": new["id"]}))
    eventually(lambda: ok(other.projection({"id": "@live"}, records))["map_id"] == new["id"], 1)

    with stack.redis.client() as redis:

        def cached():
            return any(old["id"].encode() in redis.get(k) for k in redis.keys("evenhand:result:*"))

        assert cached()
        assert api.delete(f"/v1/maps/{old['id']}").status_code == 204
        eventually(lambda: other.projection(old, records).status_code == 404, 1)
        assert not cached()
