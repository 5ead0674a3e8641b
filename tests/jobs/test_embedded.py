import subprocess
import sys
import threading

import psutil

from tests.support.api import ok
from tests.support.processes import Server, eventually
from tests.support.samples import grid, scores, slow


def solving(api, job):
    return eventually(lambda: api.now(job)["progress"]["iteration"] > 0)


def test_after_kill_9_nothing_acknowledged_is_lost(tmp_path):
    # A fork would come back with the same hash seed.
    with Server(tmp_path, new_interpreter=True, job_lease_seconds=2) as server:
        api = server.api
        repair = api.map(scores())
        records = [{"id": n, "score": 1 + n % 4} for n in range(100)]
        before = api.project(repair, records, key="id")
        running = slow(api, seed=1)
        queued = api.ask(api.population(grid(4, seed=2))).json()
        solving(api, running)
        (solver,) = server.solvers()

        server.popen.kill()
        server.popen.wait()
        eventually(lambda: not solver.is_running() or solver.status() == psutil.STATUS_ZOMBIE, 5)
        server.start()

        assert api.project(repair, records, key="id") == before
        assert api.ended(queued)["state"] == "succeeded"
        ended = api.ended(running)
        assert (ended["state"], ended["attempts"]) == ("succeeded", 2)
        assert len(ok(api.get("/v1/maps"))["items"]) == 3


def test_api_processes_do_not_outlive_a_killed_supervisor(tmp_path):
    with Server(tmp_path, "--workers", 2) as server:
        server.popen.kill()
        server.popen.wait()
        eventually(lambda: not server.ready(), 20)


def test_a_job_that_always_kills_its_solver_fails_and_says_so(tmp_path):
    with Server(tmp_path) as server:
        job = slow(server.api, seed=3)
        for attempt in (1, 2, 3):
            eventually(lambda attempt=attempt: server.api.now(job)["attempts"] == attempt)
            eventually(server.solvers)[0].kill()
        error = server.api.ended(job)["error"]
        assert error["code"] == "worker-died"
        assert "memory" in error["detail"]
        assert server.api.map(scores())["report"]["after"]["tv"] < 1e-8


def test_a_solver_stopped_by_sigterm_is_excused_at_first_and_memory_is_not_blamed(tmp_path):
    with Server(tmp_path, max_attempts=1) as server:
        job = slow(server.api, seed=3)
        for attempt in (1, 2):
            eventually(lambda attempt=attempt: server.api.now(job)["attempts"] == attempt)
            eventually(server.solvers)[0].terminate()
        error = server.api.ended(job)["error"]
        assert error["code"] == "worker-died"
        assert "SIGTERM" in error["detail"]
        assert "memory" not in error["detail"]


def test_a_shutdown_answers_waiting_clients_and_costs_the_job_no_attempt(tmp_path):
    with Server(tmp_path, max_attempts=1) as server:
        job = slow(server.api, seed=4)
        replies = []
        path, wait = f"/v1/jobs/{job['id']}", {"Prefer": "wait=100"}
        waiter = threading.Thread(target=lambda: replies.append(server.api.get(path, headers=wait)))
        waiter.start()
        solving(server.api, job)
        server.stop()
        waiter.join()
        assert replies[0].status_code == 202
        server.start()
        eventually(lambda: server.api.now(job)["attempts"] == 2, 5)


def test_records_reach_neither_the_disk_nor_the_log(tmp_path):
    with Server(tmp_path) as server:
        population = server.api.population(scores())
        record = {"score": 2, "id": "telltale-7731"}
        batch = server.api.batch(population, [record])
        repair = server.api.map(population, batch_ids=[batch["id"]])
        server.api.project(repair, [record], key="id")
        assert server.api.projection(repair, [{"score": "telltale-7731"}]).status_code == 422
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert any(population["id"].encode() in path.read_bytes() for path in files)
    assert not any(b"telltale" in path.read_bytes() for path in files)


def test_an_api_process_never_loads_the_solver():
    """So a repeated request, which the API process answers alone, needs none."""
    listing = "import sys, evenhand.api.factory; print(*sys.modules)"
    ran = subprocess.run([sys.executable, "-c", listing], capture_output=True, text=True)
    assert "evenhand.app.maps" in ran.stdout.split()
    assert not {"evenhand.transport.solve", "evenhand.jobs.tasks"} & set(ran.stdout.split())
