"""Large JSON bodies, and small files that decode to a great deal. Each has a fresh server."""

import json
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.common import print_table
from benchmarks.large.measuring import HEADER, JSON, bench
from tests.support.applicants import applicants, fitted
from tests.support.samples import scores

MILLION = 1_000_000


def bodies() -> None:
    frame = applicants(MILLION, seed=0).round(3)
    people = frame[["hours", "job", "score"]].assign(id=range(MILLION)).to_json(orient="records")
    audited = frame[["group", "repaid", "hours", "job"]].to_json(orient="records")
    outcomes = [{"index": n // 2, "weight": 0.5, "score": n % 7} for n in range(MILLION)]
    rows = []
    for name in ("project", "decide", "decide, explained", "batch", "audit", "decisions"):
        with bench() as rig:
            policy = fitted(rig.api, applicants(2000, seed=1), features=["hours", "job"])
            project, decide = (
                f"/v1/maps/{rig.small['id']}/project",
                f"/v1/policies/{policy['id']}/decide",
            )
            path, fields, records = {
                "project": (project, {"key": "id"}, people),
                "decide": (decide, {}, people),
                "decide, explained": (decide, {"explain": True}, people),
                "batch": (
                    "/v1/batches",
                    {"population_id": rig.small["spec"]["population_id"]},
                    people,
                ),
                "audit": ("/v1/audits", {"group": "group", "prediction": "repaid"}, audited),
                "decisions": ("/v1/decisions", {"threshold": 3, "rows": outcomes}, None),
            }[name]
            text = json.dumps(fields | ({"records": "HERE"} if records else {}))
            size = (rig.folder / "body").write_text(text.replace('"HERE"', records or ""))
            measured = rig.measure(partial(rig.curl, path, rig.folder / "body", JSON))
        rows.append(measured.row(f"a million records: {name}", size))
    print_table(HEADER, rows)


def files() -> None:
    def table(count: int, **columns: object) -> pa.Table:
        return pa.table({"score": np.arange(count) % 4 + 1, **columns})

    def repeated(text: str, count: int) -> pa.Array:
        return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), [text])

    lists = pa.ListArray.from_arrays(np.arange(20_001) * 2000, np.zeros(40 * MILLION, np.int64))
    wide = pa.array([f"{n:05}" * 10_000 for n in range(100)])
    cases = {
        "a list column": (table(20_000, readings=lists), ""),
        "long texts": (table(15_000, note=repeated("x" * 99_000, 15_000)), ""),
        "split of wide rows": (table(100, note=wide), "?mode=split"),
    }
    formats = {"Parquet": "*/*", "CSV": "text/csv", "JSON": "application/json"}
    rows = []
    for name, (content, query) in cases.items():
        for label, accept in formats.items():
            with bench() as rig:
                repair = rig.api.map(scores(range(1, 301), range(300, 0, -1)), epsilon=10)
                pq.write_table(content, body := rig.folder / "body", store_schema=False)
                path = f"/v1/maps/{repair['id']}/project/file{query}"
                measured = rig.measure(partial(rig.curl, path, body, f"Accept: {accept}"))
                rows.append(measured.row(f"{name}, to {label}", body.stat().st_size))
    print_table(HEADER, rows)
