"""How long the history takes to read with a million entries, and with a thousand."""

import argparse
import statistics
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path

import httpx
from sqlalchemy import insert, text

from benchmarks import common
from benchmarks.speed.records import load, script_for
from evenhand.core.moments import as_timestamp
from evenhand.settings import Settings
from evenhand.store.database import Database
from evenhand.store.models import HistoryEntry
from evenhand.store.schema import migrate
from tests.support.api import ok
from tests.support.applicants import applicants, as_records, fitted
from tests.support.processes import Server
from tests.support.stores import Postgres

SIZES = (1_000_000, 1000)
RUNS = 9
REQUESTS_IN_A_RUN = 40
ROWS_AT_ONCE = 20_000
PAGE = 50
START = datetime(2020, 1, 1, tzinfo=UTC)


def moment(place: int) -> str:
    return as_timestamp(START + timedelta(seconds=place))


def moves(count: int) -> Iterator[dict[str, str]]:
    """The oldest hundred are of a forgotten alias. Of the rest, one alias has half."""
    for place in range(count):
        alias = "forgotten" if place < 100 else "busy" if place % 2 else f"other-{place % 998}"
        yield {
            "at": moment(place),
            "action": "alias_moved",
            "resource_id": f"pol_{place // PAGE:024x}",
            "previous_id": f"pol_{place // PAGE + 1:024x}",
            "alias": alias,
            "checksum": f"{place:016x}",
            "alias_version": f"ver_{place:024x}",
            "alias_created_at": moment(0),
        }


def fill(url: str, count: int) -> None:
    with closing(Database(Settings(database_url=url))) as database:
        migrate(database)
        rows = moves(count)
        while batch := list(islice(rows, ROWS_AT_ONCE)):
            with database.writer.begin() as connection:
                connection.execute(insert(HistoryEntry), batch)
        if not database.is_sqlite:
            with database.writer.begin() as connection:
                connection.execute(text("ANALYZE"))  # as autovacuum soon would


def requests(count: int) -> dict[str, str]:
    middle = count // 2
    return {
        "the first page": "/v1/history",
        "a page in the middle": f"/v1/history?cursor={middle}",
        "a page of a busy alias": f"/v1/history?alias=busy&cursor={middle}",
        "a page of a forgotten alias": "/v1/history?alias=forgotten",
        "a page of one policy": f"/v1/history?resource_id=pol_{3:024x}",
        "`at=`, of a busy alias": f"/v1/aliases/busy?at={moment(middle)}",
        "`at=`, of a forgotten alias": f"/v1/aliases/forgotten?at={moment(count)}",
    }


def reading_seconds(client: httpx.Client, path: str) -> float:
    def read() -> None:
        reply = client.get(path).raise_for_status()
        assert b"pol_" in reply.content

    return statistics.median(common.seconds(read) for _ in range(REQUESTS_IN_A_RUN))


def deciding_seconds(server: Server, script: Path) -> float:
    return 1 / load(f"{server.url}/v1/policies/@live/decide", script)[0]


def ratios(urls: list[str], folder: Path) -> dict[str, float]:
    people = applicants(1000, 1)
    script = folder / "decide.lua"
    script.write_text(script_for({"records": as_records(people[:1])}))
    timers: dict[str, list] = {}
    with ExitStack() as running:
        for url, count in zip(urls, SIZES, strict=True):
            fill(url, count)
            server = running.enter_context(Server(folder, database_url=url))
            client = running.enter_context(httpx.Client(base_url=server.url, trust_env=False))
            policy = fitted(server.api, people)
            ok(server.api.put("/v1/aliases/live", json={"policy_id": policy["id"]}))
            for name, path in requests(count).items():
                timers.setdefault(name, []).append(partial(reading_seconds, client, path))
            timers.setdefault("deciding one record", []).append(
                partial(deciding_seconds, server, script)
            )
        return {name: common.paired(*pair, RUNS)[2] for name, pair in timers.items()}


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    with common.scratch_folder() as scratch, Postgres() as postgres:
        on_sqlite = ratios([f"sqlite:///{scratch}/{count}.db" for count in SIZES], scratch)
        on_postgres = ratios([postgres.new_database() for _ in SIZES], scratch)
    common.print_table(
        ["time with a million entries, over that with a thousand", "SQLite", "Postgres"],
        [[name, f"{on_sqlite[name]:.2f}", f"{on_postgres[name]:.2f}"] for name in on_sqlite],
    )
