"""Aliases, the history and stamps, from Python and from the commands."""

import json
from datetime import UTC, datetime

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import evenhand
from evenhand.cli.aliases import PlannedMove
from evenhand.client import ApiError, EvenhandWarning
from tests.support.applicants import applicants, as_records, fitted
from tests.support.commands import call_evenhand
from tests.support.engines import on_sqlite
from tests.support.processes import ROOT
from tests.support.samples import scores

PEOPLE = applicants(20, 2)


@pytest.fixture(scope="module")
def policies(embedded):
    return [fitted(embedded.api, applicants(600, seed))["id"] for seed in (1, 2)]


@pytest.fixture
def run(server, tmp_path):
    def run(*arguments, code=0):
        ended = call_evenhand(*arguments, cwd=tmp_path, url=server.url)
        assert ended.returncode == code, ended.stderr
        return ended.stdout if "--json" in arguments else ended.stdout + ended.stderr

    return run


def test_the_client_moves_looks_back_and_rolls_back(client, policies):
    old, new = policies
    first = client.set_alias("@python", old, if_new=True)
    then = datetime.now(UTC)
    client.set_alias("python", {"id": new}, note="stricter", if_match=first["etag"])
    for stale in ({"if_new": True}, {"if_match": first["etag"]}):
        with pytest.raises(ApiError, match="not as you expected"):
            client.set_alias("python", old, **stale)
    assert client.get_alias("python", at=then) == first
    assert client.roll_back("python", note="undo", if_match=new)["policy_id"] == old
    assert [entry["note"] for entry in client.history(alias="python")] == ["undo", "stricter", None]
    assert list(client.history(resource_id={"id": new}))[-1]["action"] == "created"


def test_the_commands_do_the_same(run, policies):
    old, new = policies
    since = json.loads(run("alias", "typed", old, "--json"))["updated_at"]
    assert new in run("alias", "@typed", new, "--note", "red\x1b[31m")
    assert new not in run("alias", "typed", "--at", since)
    assert json.loads(run("rollback", "typed", "--json"))["policy_id"] == old
    lines = run("history", "--alias", "typed").splitlines()
    assert [line.split()[2] for line in lines] == [old, new, old]
    assert lines[1].endswith("red�[31m")
    assert "history starts" in run("alias", "typed", "--at", "2001-01-01", code=1)
    assert "cannot be an alias" in run("alias", "a b", old, code=2)
    assert "--timeout" in run("history", "--limit", 1000, "--timeout", 0, code=2)


def test_a_command_leaves_an_alias_that_changed_while_it_worked(client, policies):
    ours, theirs = policies
    for their_move in (theirs, ours):  # at first there is no such alias
        planned = PlannedMove.of(client, "shared", None)
        client.set_alias("shared", their_move)
        with pytest.raises(ApiError, match=f"Someone else.*evenhand alias shared {ours}"):
            planned.to(client, ours)
        assert client.get_alias("shared")["policy_id"] == their_move


def test_a_fits_alias_takes_a_note(run, client):
    census = ROOT / "docs/examples/census.csv"
    made = json.loads(run("fit", census, "--alias", "noted", "--note", "first", "--json"))
    (entry,) = client.history(alias="noted")
    assert (entry["resource_id"], entry["note"]) == (made["id"], "first")
    assert "--alias" in run("fit", census, "--note", "lost", code=2)


def stamps(result, column):
    if isinstance(result, list):
        return {row[column] for row in result}
    return set(pa.table(result)[column].to_pylist())


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, pa.table, as_records])
def test_every_kind_of_records_is_stamped(api, client, policies, kind):
    policy = policies[0]
    repair = api.map(scores())["id"]
    decider, projector = (evenhand.load(client.export(id_)) for id_ in (policy, repair))
    people, numbers = kind(PEOPLE), kind(pd.DataFrame({"score": [1, 2]}))
    for decided in (client.decide(policy, people, stamp=True), decider.decide(people, stamp=True)):
        assert stamps(decided, "_policy_id") == {policy}
        assert stamps(client.decide(policies[1], decided, stamp=True), "_policy_id") == {
            policies[1]
        }
        for again in (decider.decide, lambda rows: client.decide(policies[1], rows)):
            with pytest.warns(EvenhandWarning, match="`_policy_id` from before"):
                again(decided)
    options = {"mode": "split", "stamp": True}
    for projected in (
        client.project(repair, numbers, **options),
        projector.project(numbers, **options),
    ):
        assert stamps(projected, "_map_id") == {repair}


def test_an_exports_file_stamps_its_own_id_and_not_a_private_services(
    run, client, policies, tmp_path
):
    client.save_export(policies[0], tmp_path / "policy.json")
    PEOPLE.to_csv(tmp_path / "in.csv", index=False)
    run("decide", "policy.json", "in.csv", "-o", "out.csv", "--stamp")
    assert set(pd.read_csv(tmp_path / "out.csv")["_policy_id"]) == {policies[0]}
    query = client.sql(policies[0], "t", dialect="sqlite", stamp=True)
    assert stamps(on_sqlite("t", pa.table(PEOPLE), query), "_policy_id") == {policies[0]}
    earlier = ROOT / "tests/stored/2/policy.json"
    assert "no id" in run("decide", earlier, "in.csv", "-o", "out.csv", "--stamp", code=1)
