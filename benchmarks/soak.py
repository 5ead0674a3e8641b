"""Mixed traffic on Postgres and Redis, while processes are killed and the database restarts.

It fails if acknowledged work is lost, the history misses or repeats a move, an answer is wrong,
a 5xx comes outside an outage, or the memory of the processes that are never killed keeps rising.
"""

import argparse
import io
import itertools
import statistics
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import httpx
import polars as pl
import psutil

import evenhand
from benchmarks import common
from benchmarks.common import Json
from evenhand.client import Client
from tests.support.api import CONNECTIONS, ok
from tests.support.applicants import FEATURES, applicants, as_records, fitted
from tests.support.samples import grid
from tests.support.stores import Postgres, Stack, production_stack

SECONDS_BETWEEN_FAULTS, OUTAGE_SECONDS = 20, 12
MOST_MEMORY_GROWTH = 1.1
RACED_MOVE = "raced move or rollback"


@dataclass(frozen=True)
class Move:
    """One that was acknowledged. No other has its note."""

    note: str
    sent: float
    answered: float
    alias: Json


class Soak:
    def __init__(self, stack: Stack) -> None:
        self.stack, self.stopping = stack, threading.Event()
        # The cache is small enough to fill early, so that its growth is not taken for a leak.
        self.server = stack.server("--workers", 2, map_cache_bytes=4_000_000, log_level="warning")
        self.lasting_worker, self.worker = stack.worker(), stack.worker()
        self.lasting_api = self._api_processes()[0]
        api = self.server.api
        self.http = httpx.Client(
            base_url=self.server.url, timeout=120, trust_env=False, limits=CONNECTIONS
        )
        self.maps = [api.map(grid(10, seed))["id"] for seed in range(3)]
        self.policy = fitted(api, applicants(2000, seed=0))["id"]
        self.offline = {
            fitted_id: evenhand.load(ok(api.get(f"/v1/{kind}/{fitted_id}/export")))
            for kind, fitted_id in [
                ("policies", self.policy),
                *(("maps", map_id) for map_id in self.maps),
            ]
        }
        ok(api.put("/v1/aliases/live", json={"map_id": self.maps[0]}))
        ok(api.put("/v1/aliases/raced", json={"map_id": self.maps[0]}))
        ok(api.put("/v1/aliases/raced", json={"map_id": self.maps[1]}))
        self.moves: list[Move] = []
        self.people = as_records(applicants(2000, seed=1))
        self.answers: dict[str, Counter[object]] = defaultdict(Counter)
        self.acknowledged: list[str] = []
        self.outages: list[list[float]] = []
        self.kills: list[float] = []
        self.faults: Counter[str] = Counter()
        self.wrong: list[str] = []
        self.memory: list[tuple[int, int]] = []

    def call(self, name: str, method: str, path: str, **request: object) -> httpx.Response | None:
        started = time.monotonic()
        try:
            reply = self.http.request(method, path, **request)
        except httpx.TransportError as error:
            self.answers[name]["cut off"] += 1
            if not any(started - 1 <= moment <= time.monotonic() for moment in self.kills):
                self.wrong.append(f"{name}: {error!r} with no process killed")
            return None
        self.answers[name][reply.status_code] += 1
        away = any(down <= time.monotonic() and started <= up for down, up in self.outages)
        lost_a_race = name == RACED_MOVE and reply.status_code in (409, 412)
        if reply.is_error and not (reply.status_code == 503 and away) and not lost_a_race:
            self.wrong.append(f"{name}: {reply.status_code} {reply.text[:200]}")
        return reply if reply.is_success else None

    def expect(self, holds: bool, fault: str) -> None:
        if not holds:
            self.wrong.append(fault)

    def project(self, turn: int, count: int = 1) -> None:
        records = [{"id": turn + n, "x": n % 10, "y": turn % 10} for n in range(count)]
        name, body = "one record" if count == 1 else "large JSON", {"records": records, "key": "id"}
        if reply := self.call(name, "POST", "/v1/maps/@live/project", json=body):
            served = reply.json()
            expected = self.offline[served["map_id"]].project(records[-1], key="id")[0]
            same = served["rows"][-1]["record"] | {"_status": "ok"} == expected
            self.expect(same and len(served["rows"]) == count, f"{name}: another draw")

    def decide(self, turn: int) -> None:
        record, path = self.people[turn % len(self.people)], f"/v1/policies/{self.policy}/decide"
        if reply := self.call("one decision", "POST", path, json={"records": [record]}):
            expected = self.offline[self.policy].decide(record)[0]["_outcome"]
            self.expect(reply.json()["rows"][0]["outcome"] == expected, "another decision")

    def send_file(self, turn: int) -> None:
        content = b"x,y,note\n" + b"%d,1,a note of some length\n" % (turn % 10) * 200_000
        if reply := self.call("file", "POST", "/v1/maps/@live/project/file", content=content):
            self.expect(len(pl.read_csv(io.BytesIO(reply.content))) == 200_000, "a short file")

    def fit_map(self, turn: int, side: int = 26) -> str | None:
        """The job's path, if it was taken."""
        if reply := self.call("population", "POST", "/v1/populations", json=grid(side, 100 + turn)):
            self.acknowledged.append(reply.headers["location"])
            if job := self.call(
                "map", "POST", "/v1/maps", json={"population_id": reply.json()["id"]}
            ):
                self.acknowledged.append(job.headers["location"])
                return job.headers["location"]
        return None

    def occupy_workers(self, turn: int) -> None:
        """So that the fault strikes while both are solving."""
        paths = [self.fit_map(2 * turn + n, side=50) for n in range(2)]
        for path in filter(None, paths):
            while (job := self.call("job", "GET", path)) and job.json()["state"] == "queued":
                time.sleep(0.1)

    def fit_policy(self, turn: int) -> None:
        survey = {"group": "group", "records": as_records(applicants(1500, seed=turn))}
        body = {"score": "score", "features": FEATURES, "cut_offs": [0.5], "survey": survey}
        if reply := self.call("policy", "POST", "/v1/policies", json=body):
            self.acknowledged.append(reply.headers["location"])

    def move_alias(self, turn: int) -> None:
        body = {"map_id": self.maps[turn % len(self.maps)]}
        if self.call("alias move", "PUT", "/v1/aliases/live", json=body):
            time.sleep(1)
            if now := self.call("alias read", "GET", "/v1/aliases/live"):
                self.expect(now.json()["map_id"] == body["map_id"], "a move was lost")

    def race(self, mover: str, turn: int) -> None:
        """Every request that succeeds changes the alias, and so must be in the history."""
        path = "/v1/aliases/raced"
        note = f"{mover} {turn}"
        if not (now := self.call("alias read", "GET", path)):
            return
        sent = time.monotonic()
        if turn % 3 == 0:
            reply = self.call(RACED_MOVE, "POST", f"{path}/rollback", json={"note": note})
        else:
            others = [map_id for map_id in self.maps if map_id != now.json()["map_id"]]
            body = {"map_id": others[turn % 2], "note": note}
            unchanged = {"If-Match": now.headers["etag"]}
            reply = self.call(RACED_MOVE, "PUT", path, json=body, headers=unchanged)
        if reply:
            self.moves.append(Move(note, sent, time.monotonic(), reply.json()))

    def check_history(self) -> int:
        """Gives the number of entries whose reply was lost to a fault."""
        with Client(self.server.url) as client:
            everything = list(client.history())[::-1]
            stored = [item["id"] for item in (*client.list_maps(), *client.list_policies())]
        created = [entry["resource_id"] for entry in everything if entry["action"] == "created"]
        self.expect(sorted(created) == sorted(stored), "the history misses or repeats a creation")
        entries = [entry for entry in everything if entry["alias"] == "raced"]
        for earlier, later in itertools.pairwise(entries):
            follows = (
                later["previous_id"] == earlier["resource_id"] and later["at"] >= earlier["at"]
            )
            self.expect(follows, f"a gap in the history before {later}")
        current = self.http.get("/v1/aliases/raced").json()
        self.expect(entries[-1]["resource_id"] == current["map_id"], "the last move has no entry")
        noted = [entry for entry in entries if entry["note"]]
        by_note = {entry["note"]: entry for entry in noted}
        self.expect(len(by_note) == len(noted), "the history repeats a move")
        for move in self.moves:
            entry = by_note.get(move.note, {})
            recorded = (entry.get("resource_id"), entry.get("at"))
            self.expect(
                recorded == (move.alias["map_id"], move.alias["updated_at"]), f"lost: {move}"
            )
        moves = {move.note: move for move in self.moves}
        latest_sent = 0.0
        for move in (moves[note] for note in by_note if note in moves):
            self.expect(move.answered >= latest_sent, f"out of order: {move}")
            latest_sent = max(latest_sent, move.sent)
        return len(by_note.keys() - moves.keys())

    def scrape(self, _turn: int) -> None:
        self.call("metrics", "GET", "/metrics")
        worker = psutil.Process(self.lasting_worker.popen.pid)
        self.memory.append((self.lasting_api.memory_info().rss, worker.memory_info().rss))

    def break_something(self, turn: int) -> None:
        if not turn:
            return
        fault = ("API process killed", "worker killed", "Postgres crashed", "Redis wiped")[turn % 4]
        self.faults[fault] += 1
        self.occupy_workers(turn)
        if fault == "API process killed":
            victim = next(
                process for process in self._api_processes() if process != self.lasting_api
            )
            self.kills.append(time.monotonic())
            victim.kill()
        elif fault == "worker killed":
            self.worker.kill()
            self.worker = self.stack.worker()
        elif fault == "Redis wiped":
            self.stack.redis.kill()
            self.stack.redis.start()
        else:
            self.outages.append([time.monotonic(), float("inf")])
            self.stack.postgres.crash()
            time.sleep(OUTAGE_SECONDS)
            self.stack.postgres.start()
            self.outages[-1][1] = time.monotonic()

    def run(self, seconds: float) -> None:
        every = {
            self.project: 0.01,
            self.decide: 0.01,
            lambda turn: self.project(turn, 40_000): 8,
            self.send_file: 3,
            self.fit_map: 4,
            self.fit_policy: 8,
            self.move_alias: 1,
            partial(self.race, "first"): 0.1,
            partial(self.race, "second"): 0.1,
            self.scrape: 2,
            self.break_something: SECONDS_BETWEEN_FAULTS,
        }
        with ThreadPoolExecutor(len(every)) as threads:
            loops = [threads.submit(self._repeat, *pair) for pair in every.items()]
            self.stopping.wait(seconds)
            self.stopping.set()
        for loop in loops:
            loop.result()

    def check_acknowledged(self) -> Counter[int]:
        """Everything must be there, and every job succeed. Counts the jobs by their attempts."""
        attempts: Counter[int] = Counter()
        for path in self.acknowledged:
            found: Json = self.http.get(path, headers={"Prefer": "wait=100"}).json()
            self.expect(
                "id" in found and found.get("state", "succeeded") == "succeeded", f"lost: {found}"
            )
            if result := found.get("result"):
                self.expect(self.http.get(result["url"]).is_success, f"lost: {result}")
                attempts[found["attempts"]] += 1
        return attempts

    def _repeat(self, step: Callable[[int], object], pause: float) -> None:
        for turn in itertools.count():
            step(turn)
            if self.stopping.wait(pause):
                return

    def _api_processes(self) -> list[psutil.Process]:
        children = psutil.Process(self.server.popen.pid).children()
        return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    seconds = 60 * parser.parse_args().minutes
    with (
        common.scratch_folder() as folder,
        Postgres() as postgres,
        production_stack(folder, postgres) as stack,
    ):
        soak = Soak(stack)
        soak.run(seconds)
        attempts = soak.check_acknowledged()
        unanswered = soak.check_history()
    common.print_table(
        ["request", "answers"], [[name, dict(counts)] for name, counts in soak.answers.items()]
    )
    common.print_table(["fault", "times"], list(soak.faults.items()))
    print(f"{len(soak.acknowledged)} acknowledged writes; jobs by attempts: {dict(attempts)}\n")
    print(f"{len(soak.moves)} acknowledged moves; {unanswered} more whose reply was lost\n")
    rows, fifth = [], len(soak.memory) // 5
    for name, sizes in zip(("API process", "worker"), zip(*soak.memory, strict=True), strict=True):
        fifths = [statistics.median(sizes[n * fifth : (n + 1) * fifth]) for n in range(5)]
        soak.expect(fifths[4] <= MOST_MEMORY_GROWTH * fifths[2], f"the {name}'s memory rises")
        rows.append([name, *(f"{size / 1e6:.0f} MB" for size in fifths)])
    common.print_table(["median memory in each fifth of the run", *"12345"], rows)
    if soak.wrong:
        sys.exit("\n".join(soak.wrong[:40]))
    print("Nothing was lost or wrong.")


if __name__ == "__main__":
    main()
