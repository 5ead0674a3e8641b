"""One keyed record a request, under wrk, with the log line and the metrics of each."""

import json
import re
import statistics
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx

from benchmarks import common
from benchmarks.speed import cases
from tests.support.api import ok
from tests.support.processes import ROOT, Process, eventually, free_port

RECORD = {"id": "007", "age": 39, "education-num": 13, "hours-per-week": 40}
SCRIPT = """
wrk.method = "POST"
wrk.headers["Content-Type"] = "application/json"
wrk.body = [[ BODY ]]
done = function(summary, latency)
  print(string.format("result %f %f %d", summary.requests / summary.duration * 1e6,
    latency:percentile(99) / 1e3, summary.errors.status + summary.errors.timeout))
end
"""
ROUNDS = 5


def script_for(body: dict) -> str:
    return SCRIPT.replace("BODY", json.dumps(body))


class EmptyServer(Process):
    def __init__(self, folder: Path) -> None:
        port = free_port()
        self.url = f"http://127.0.0.1:{port}/"
        command = [sys.executable, "-m", "uvicorn", "benchmarks.speed.empty:app", "--port", port]
        command += ["--no-access-log", "--no-server-header", "--no-proxy-headers"]
        super().__init__(command, folder / "empty.log", cwd=ROOT)

    def ready(self) -> bool:
        with suppress(httpx.TransportError):
            return httpx.post(self.url, trust_env=False).is_success
        return False


def load(url: str, script: Path) -> tuple[float, float]:
    """Requests a second, and the 99th percentile in milliseconds, over 16 connections."""
    command = ["wrk", "-t1", "-c16", "-d3s", "-s", script, url]
    said = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    rate, p99, errors = map(float, re.findall(r"result (.*)", said)[0].split())
    assert not errors, said
    return rate, p99


def run(data: Path) -> None:
    with (
        common.service() as server,
        common.scratch_folder() as folder,
        EmptyServer(folder) as empty,
    ):
        api, script = server.api, folder / "post.lua"
        script.write_text(script_for({"records": [RECORD], "key": "id"}))
        url = f"{server.url}/v1/maps/{common.adult_map(api, data)['id']}/project"
        large = api.population(cases.population(data, "adult-10000"))
        rounds = []
        for _ in range(ROUNDS):
            load(url, script)  # while the solver, which the last round killed, loads again
            yardstick, idle = load(empty.url, script), load(url, script)
            job = ok(api.ask(large), 202)
            eventually(lambda job=job: api.now(job)["progress"]["iteration"] > 1, 120)
            busy = load(url, script)
            assert ok(api.post(f"/v1/jobs/{job['id']}/cancel"))["state"] == "cancelled"
            rounds.append((yardstick, idle, busy))

    def row(name: str, place: int, against: int) -> list[str]:
        figures = [
            (*r[place], r[place][0] / r[against][0], r[place][1] / r[against][1]) for r in rounds
        ]
        rate, p99, rate_ratio, p99_ratio = map(statistics.median, zip(*figures, strict=True))
        ratios = [f"{rate_ratio:.2f}", f"{p99_ratio:.2f}"] if place else ["", ""]
        return [name, f"{rate:,.0f}", f"{p99:.1f} ms", *ratios]

    rows = [
        row("an empty FastAPI route", 0, 0),
        row("one keyed record", 1, 0),
        row("the same, during a 10,000-cell job", 2, 1),
    ]
    common.print_table(
        ["", "requests a second", "p99", "rate over the row above", "p99 over it"], rows
    )
