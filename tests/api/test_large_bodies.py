"""A body of over a megabyte takes another path, and must get the same answers."""

import io
import json
import zipfile

import numpy as np
import pytest

import evenhand
from tests.support.api import ok, refused
from tests.support.samples import grid, scores

JSON, ZIP = {"Content-Type": "application/json"}, {"Content-Type": "application/zip"}


def padded(body):
    """The same JSON, spread over several pieces."""
    text = json.dumps(body, separators=(",\n", ":"))
    return text.replace("\n", " " * (1 + 1_500_000 // text.count("\n"))).encode()


def both(api, path, body):
    compact = json.dumps(body, separators=(",", ":")).encode()
    assert len(compact) < 2**20
    small, large = (api.post(path, content=text, headers=JSON) for text in (compact, padded(body)))
    replies = [reply.json() | {"id": None, "created_at": None} for reply in (small, large)]
    assert (small.status_code, replies[0]) == (large.status_code, replies[1])
    return large


@pytest.fixture(scope="module")
def people():
    random = np.random.default_rng(0)
    group = random.integers(2, size=5000)
    score = np.clip(random.integers(1, 4, len(group)) + group, 1, 4)
    chance = (random.random(len(group)) + score / 4) / 2
    return [
        {"id": n, "g": "AB"[g], "score": s, "p": p, "y": int(p > 0.5), "more": {"a": [n, None]}}
        for n, (g, s, p) in enumerate(
            zip(group.tolist(), score.tolist(), chance.tolist(), strict=True)
        )
    ]


@pytest.fixture(scope="module")
def repair(embedded):
    return embedded.api.map(scores())


@pytest.fixture(scope="module")
def policy(embedded, people):
    body = {"score": "p", "features": ["score"], "cut_offs": [0.5], "records": people[:900]}
    body["survey"] = {"group": "g", "records": people[:2000]}
    ok(both(embedded.api, "/v1/policies", body), 201)
    return embedded.api.made("/v1/policies", body)


def test_every_route_with_records(api, repair, policy, people):
    project = f"/v1/maps/{repair['id']}/project"
    assert len(ok(both(api, project, {"records": people, "key": "id"}))["rows"]) == 5000
    ok(both(api, project, {"mode": "split", "records": people[:500]}))
    batch = {"population_id": repair["spec"]["population_id"], "records": people}
    ok(both(api, "/v1/batches", batch), 201)
    ok(both(api, "/v1/audits", {"group": "g", "prediction": "y", "records": people}))
    rows = [{"index": n // 2, "weight": 0.5, "score": n % 5} for n in range(3000)]
    ok(both(api, "/v1/decisions", {"rows": rows, "threshold": 2}))
    ok(both(api, "/v1/populations", grid(12, seed=0)), 201)


def test_late_records_are_decided_as_early_ones_are(api, policy, people):
    path, late = f"/v1/policies/{policy['id']}/decide", [*people[-5:], {"score": 1}, {"p": "x"}]
    options = {"explain": True, "on_invalid": "pass"}
    rows = ok(both(api, path, {"records": people + late, **options}))["rows"]
    alone = ok(api.post(path, json={"records": late, **options}))["rows"]
    assert [row | {"index": row["index"] - 5000} for row in rows[5000:]] == alone
    assert [row["status"] for row in alone[-3:]] == ["ok", "missing", "invalid"]


def test_faults_are_named_and_placed_alike(api, repair, people):
    path = f"/v1/maps/{repair['id']}/project"
    for body, pointer in [
        ({"records": [*people[:900], 7]}, "/records/900"),
        ({"records": [*people[:900], {"score": "x"}]}, "/records/900/score"),
        ({"records": people[:900], "kye": "id"}, "/kye"),
    ]:
        assert refused(both(api, path, body), 422)["errors"][0]["pointer"] == pointer
    cut_short = api.post(path, content=padded({"records": people})[:-9], headers=JSON)
    refused(cut_short, 400, "not JSON", "between bytes")


def test_a_body_of_unknown_length(api, repair, people):
    text = padded({"records": people, "key": "id"})
    chunks = (text[start : start + 70_000] for start in range(0, len(text), 70_000))
    reply = api.post(f"/v1/maps/{repair['id']}/project", content=chunks, headers=JSON)
    assert ok(reply)["rows"] == api.project(repair, people, key="id")


def test_a_large_import(api):
    export = ok(api.get(f"/v1/maps/{api.map(grid(8, seed=1), epsilon=0.5)['id']}/export"))
    ok(both(api, "/v1/maps/import", export), 201)
    export["weights"]["cols"][3000] = 1.5
    refused(both(api, "/v1/maps/import", export), 422, "weights/cols/3000")
    refused(both(api, "/v1/maps/import", export | {"format_version": 99}), 422, "upgrade")


def compact(api, kind, fitted):
    reply = api.get(f"/v1/{kind}/{fitted['id']}/export", headers={"Accept": "application/zip"})
    assert reply.headers["content-type"] == "application/zip"
    return reply.content


def test_a_compact_export_moves_the_same_map_and_policy(api, policy, people, tmp_path):
    dense = api.map(grid(14, seed=2), epsilon=0.5)
    for kind, fitted in (("policies", policy), ("maps", dense)):
        (tmp_path / kind).write_bytes(content := compact(api, kind, fitted))
        copy = ok(api.post(f"/v1/{kind}/import", content=content, headers=ZIP), 201)
        exports = [ok(api.get(f"/v1/{kind}/{stored['id']}/export")) for stored in (fitted, copy)]
        assert exports[0] == exports[1]
    assert len(content) < 10 * len(exports[0]["weights"]["values"])

    records = [{"id": n, "x": n % 14, "y": n % 11} for n in range(300)]
    served = [row["record"] | {"_status": "ok"} for row in api.project(dense, records, key="id")]
    assert evenhand.load(tmp_path / "maps").project(records, key="id") == served
    decided = evenhand.load(tmp_path / "policies").decide(people[:50])
    rows = ok(api.post(f"/v1/policies/{policy['id']}/decide", json={"records": people[:50]}))[
        "rows"
    ]
    assert [row["_outcome"] for row in decided] == [row["outcome"] for row in rows]


def with_member(content, name, change):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(changed, "w") as new:
        for member_name in old.namelist():
            if member_name != name:
                new.writestr(member_name, old.read(member_name))
            elif change:
                with new.open(member_name, "w") as member:
                    np.save(member, change(np.load(io.BytesIO(old.read(member_name)))))
    return changed.getvalue()


def test_a_changed_or_damaged_compact_export_is_refused(api, repair, tmp_path):
    content = compact(api, "maps", repair)
    for damaged in [
        content[:-30],
        content[:200] + b"x" + content[201:],
        with_member(content, "export.json", None),
        with_member(content, "weights/cols.npy", None),
        with_member(content, "weights/cols.npy", lambda cols: cols + 1),
        with_member(content, "weights/rows.npy", lambda rows: rows[:, None]),
        with_member(content, "weights/rows.npy", lambda rows: rows.astype(object)),
        with_member(content, "weights/values.npy", lambda values: np.roll(values, 1)),
        with_member(content, "weights/values.npy", lambda values: values * np.nan),
        with_member(content, "multipliers.npy", np.ravel),
    ]:
        refused(api.post("/v1/maps/import", content=damaged, headers=ZIP), 422)
        (tmp_path / "map.zip").write_bytes(damaged)
        with pytest.raises(ValueError, match=r"Export it again"):
            evenhand.load(tmp_path / "map.zip")
    refused(api.post("/v1/policies/import", content=content, headers=ZIP), 422)
    refused(api.post("/v1/maps/import", content=content), 415, "application/zip")
