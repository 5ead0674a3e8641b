"""The same query from the route, the client, the command and an export."""

import json

import pyarrow as pa
import pytest

import evenhand
from evenhand.client import Client
from tests.support import awkward
from tests.support.api import ok, refused
from tests.support.applicants import applicants, as_records, decide, fitted
from tests.support.engines import on_duckdb
from tests.support.processes import fork_evenhand
from tests.support.samples import scores


@pytest.fixture(scope="module")
def policy(embedded):
    return fitted(embedded.api, applicants(1000, 1), cut_offs=[0.4, 0.6])


def as_flat(rows):
    return [{f"_{name}": value for name, value in row.items()} for row in rows]


def test_a_fitted_policys_query_decides_as_its_route_does(api, policy):
    people = applicants(500, 2).assign(id=range(500))
    reply = api.get(f"/v1/policies/{policy['id']}/sql", params={"table": "main.applicants"})
    assert reply.headers["content-type"] == "text/plain; charset=utf-8"
    found = on_duckdb("applicants", pa.Table.from_pandas(people), reply.text)
    expected = ok(decide(api, policy, as_records(people)))["rows"]
    awkward.assert_same_decisions(found, as_flat(expected))


def test_every_source_gives_one_text_headed_by_the_id_and_the_checksum(server, policy, tmp_path):
    options = {"dialect": "sqlite", "columns": {"score": "p"}, "missing": {"hours": [0]}}
    with Client(server.url) as client:
        client.request("PUT", "/v1/aliases/as-sql", json={"policy_id": policy["id"]})
        query = client.sql("@as-sql", "t", **options)
        client.save_export(policy, path := tmp_path / "policy.json")
    checksum = json.loads(path.read_text())["checksum"]
    assert query.startswith(f"-- Evenhand policy {policy['id']}, checksum {checksum}\n")
    assert evenhand.load(path).to_sql("t", **options) == query
    flags = ["--table=t", "--dialect=sqlite", "--column=score:p", "--missing=hours:0"]
    for reference, settings in ((path, {}), ("@as-sql", {"url": server.url})):
        assert fork_evenhand("sql", reference, *flags, **settings).stdout == query


def test_the_route_refuses_what_it_cannot_write(api, policy):
    path = f"/v1/policies/{policy['id']}/sql"
    refused(api.get(path, params={"dialect": "oracle"}), 422, "duckdb")
    refused(api.get(path, params={"table": "a..b"}), 422, "table's name")
    refused(api.get(path, params={"tabel": "t"}), 422, "table")
    refused(api.get("/v1/policies/pol_0/sql"), 404)


def test_an_export_keeps_the_id_under_which_it_was_first_stored(api, policy):
    repair = api.map(scores())
    for kind, stored in (("policies", policy), ("maps", repair)):
        export = ok(api.get(f"/v1/{kind}/{stored['id']}/export"))
        copy = api.made(f"/v1/{kind}/import", export)
        assert copy["id"] != stored["id"]
        assert evenhand.load(export).id == stored["id"]
        assert evenhand.load(ok(api.get(f"/v1/{kind}/{copy['id']}/export"))).id == stored["id"]
    assert (evenhand.load(export).features, evenhand.load(export).score) == (["score"], None)
    with pytest.raises(TypeError, match="for a policy"):
        evenhand.load(export).to_sql("t")
    loaded = evenhand.load(ok(api.get(f"/v1/policies/{policy['id']}/export")))
    assert (sorted(loaded.features), loaded.score) == (["hours", "job", "savings"], "score")


def test_an_export_of_release_0_2_has_no_id_and_still_gives_a_query():
    loaded = evenhand.load("tests/stored/2/policy.json")
    assert loaded.id is evenhand.load("tests/stored/2/export.json").id is None
    assert loaded.to_sql("t").startswith("-- Evenhand policy with no id, checksum ")
