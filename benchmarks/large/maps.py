"""A map of 10,000 cells: its import and export, an alias's move to it, and its metrics."""

import json
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import common
from benchmarks.large.measuring import HEADER, JSON, Bench, bench
from evenhand.serving.archive import write_archive
from tests.support.api import ok
from tests.support.samples import scores
from tests.support.stores import Postgres, production_stack

ZIP = "Content-Type: application/zip"


def write_banded_map(rig: Bench, cells: int, width: int, path: Path) -> int:
    """Each cell spreads over the next `width`. That is a valid map, and needs no solving."""
    plain = rig.api.map(scores([1, 1], [1, 1]), parity={"kind": "none"})
    export = ok(rig.api.get(f"/v1/maps/{plain['id']}/export"))
    mass, shares = [1 / cells] * cells, np.random.default_rng(0).dirichlet(np.ones(width))
    features = [{"name": "score", "values": list(range(cells))}]
    side = {"features": features, "cells": [[cell] for cell in range(cells)], "mass": mass}
    rows = np.repeat(np.arange(cells, dtype=np.int32), width)
    columns = (
        np.sort((np.arange(cells)[:, None] + np.arange(width)) % cells).astype(np.int32).ravel()
    )
    export |= {
        "source": side,
        "target": side,
        "distributions": [mass, mass],
        "weights": {"rows": rows, "cols": columns, "values": shares[(columns - rows) % cells]},
        "multipliers": np.zeros((cells, 1)),
    }
    with path.open("wb") as file:
        file.writelines(write_archive(export))
    return path.stat().st_size


def run() -> None:
    with bench() as embedded:
        _measure(embedded, "SQLite")
    with (
        common.scratch_folder() as folder,
        Postgres() as postgres,
        production_stack(folder, postgres) as stack,
    ):
        stack.worker()
        _measure(Bench(stack.server(), folder), "Postgres")


def _measure(rig: Bench, database: str) -> None:
    rows, compact, text = [], rig.folder / "map.zip", rig.folder / "map.json"

    def step(name: str, size: int, *request: object, **options: str) -> None:
        # A new process, so that what one step leaves behind does not hide the next one's peak.
        rig.server.stop()
        rig.server.start()
        measured = rig.measure(partial(rig.curl, *request, **options))
        rows.append(measured.row(name, size or rig.reply.stat().st_size))

    write_banded_map(rig, 10_000, 3700, compact)
    stored = 10 * 10_000 * 3700
    step("import the zip", compact.stat().st_size, "/v1/maps/import", compact, ZIP)
    large = json.loads(rig.reply.read_text())["id"]
    step("export as a zip", 0, f"/v1/maps/{large}/export", None, "Accept: application/zip")
    step("export as JSON", 0, f"/v1/maps/{large}/export")
    rig.reply.rename(text)
    step("import the JSON", text.stat().st_size, "/v1/maps/import", text, JSON)

    # The bystander now calls the alias that moves.
    ok(rig.api.put("/v1/aliases/live", json={"map_id": rig.small["id"]}))
    small, rig.small = rig.small, {"id": "@live"}
    (rig.folder / "move").write_text(json.dumps({"map_id": large}))
    step("move an alias to it", stored, "/v1/aliases/live", rig.folder / "move", JSON, method="PUT")
    rig.api.project(rig.small, [{"score": 1}])
    rig.small = small
    step("scrape /metrics", stored, "/metrics")
    assert large in rig.reply.read_text()
    common.print_table([f"on {database}", *HEADER[1:]], rows)
