"""Whole jobs over HTTP: from the request to the stored, certified map."""

import itertools
import time
from functools import partial
from pathlib import Path

import httpx
import psutil

from benchmarks import common
from benchmarks.common import Json, paired, print_table, seconds
from benchmarks.memory import peak_megabytes
from benchmarks.speed import cases
from tests.support.api import Api, ok
from tests.support.processes import Server
from tests.support.samples import grid, scores
from tests.support.stores import Postgres, production_stack


def timed_job(api: Api, population: Json, *, cached: bool) -> tuple[float, Json]:
    body, wait = {"population_id": population["id"]}, {"Prefer": "wait=600"}
    started = time.perf_counter()
    # Past the tests' client, which would check the reply against its schema on our time.
    job = httpx.Client.request(api, "POST", "/v1/maps", json=body, headers=wait, timeout=700).json()
    took = time.perf_counter() - started
    assert (job["state"], job["cached"]) == ("succeeded", cached), job
    return took, job


def fresh_job_seconds(api: Api, population: Json) -> float:
    took, job = timed_job(api, population, cached=False)
    api.delete(job["result"]["url"])
    return took


def resting_solver(server: Server) -> tuple[psutil.Process, float]:
    server.api.map(scores())
    (solver,) = server.solvers()
    return solver, peak_megabytes(solver.pid)


def whole_jobs(data: Path) -> None:
    rows = []
    for name, cells, runs in (("adult-1007", 1007, 7), ("adult-3003", 3003, 3)):
        with common.service() as server:
            solver, resting = resting_solver(server)
            population = server.api.population(cases.population(data, name))
            job = partial(fresh_job_seconds, server.api, population)
            took, _, products = paired(job, partial(cases.product_seconds, cells), runs)
            peak, array = peak_megabytes(solver.pid), 8 * cells**2 / 2**20
            timed_job(server.api, population, cached=False)
            again = sorted(timed_job(server.api, population, cached=True)[0] for _ in range(21))[10]
        memory = f"{peak:.0f} MB: {(peak - resting) / array:.1f} arrays above rest"
        rows.append([name, f"{took:.2f} s", f"{products:.1f}", memory, f"{again * 1e3:.0f} ms"])
    print_table(["total repair", "job", "in products", "solver's peak memory", "asked again"], rows)


def largest(data: Path) -> None:
    with common.service() as server:
        solver, _ = resting_solver(server)
        population = server.api.population(cases.population(data, "adult-10000"))
        took, job = timed_job(server.api, population, cached=False)
        certificate = server.api.result(job)["certificate"]
        peaks = [f"{peak_megabytes(pid) / 1024:.1f} GB" for pid in (solver.pid, server.popen.pid)]
    worst = max(certificate["marginal_error"], certificate["parity_violation"])
    row = [
        f"{population['cell_count']:,}",
        f"{took:.0f} s",
        f"{took / cases.product_seconds(10_000):.1f}",
    ]
    header = ["cells", "job", "in products", "solver's peak", "server's peak", "certificate"]
    print_table(header, [[*row, *peaks, f"{worst:.0e}"]])


def workers(_data: Path) -> None:
    """Rounds of 20 different maps of 900 cells, on Postgres and Redis."""
    seeds, count = itertools.count(), 20
    with (
        common.scratch_folder() as folder,
        Postgres() as postgres,
        production_stack(folder, postgres) as stack,
    ):
        api = stack.server().api

        def jobs_a_second(worker_count: int) -> float:
            for _ in range(worker_count):
                stack.worker()
            populations = [api.population(grid(30, next(seeds))) for _ in range(count + 6)]

            def drain(queued: list[Json]) -> None:
                for job in [ok(api.ask(population), 202) for population in queued]:
                    assert api.ended(job)["state"] == "succeeded"

            drain(populations[count:])  # until every worker has loaded its solver
            took = seconds(partial(drain, populations[:count]))
            stack.kill_workers()
            return count / took

        two, one, ratio = paired(partial(jobs_a_second, 2), partial(jobs_a_second, 1), 3)
    print_table(
        ["jobs a second, one worker", "two workers", "ratio"],
        [[f"{x:.2f}" for x in (one, two, ratio)]],
    )
