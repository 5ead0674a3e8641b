"""A policy as SQL, in real engines, held to what the service decides."""

import random
from functools import cache

import pyarrow as pa
import pytest

import evenhand
from evenhand.core.features import Levels
from tests.support import awkward
from tests.support.awkward import assert_same_decisions, decided_as_json
from tests.support.engines import on_postgres

TABLE = 'loans\'; -- "2026" `a`'
WRITTEN_TABLE = '"' + TABLE.replace('"', '""') + '"'
SEEDS = range(15)


@cache
def case(seed):
    export, table = awkward.generated(seed)
    return evenhand.load(export), table, decided_as_json(export, table)


@pytest.mark.parametrize("seed", SEEDS)
def test_awkward_rows_are_decided_as_the_service_decides_them(run, dialect, seed):
    policy, table, expected = case(seed)
    found = run(TABLE, table, policy.to_sql(WRITTEN_TABLE, dialect=dialect))
    assert_same_decisions(found, expected)
    assert list(found[0])[: table.num_columns] == table.column_names
    assert not [name for name in found[0] if "evenhand" in name]


def test_the_awkward_rows_have_every_status_and_some_changed_outcomes():
    rows = [row for seed in SEEDS for row in case(seed)[2]]
    assert {row["_status"] for row in rows} == {"ok", "nearest", "missing", "invalid"}
    assert {row["_outcome"] for row in rows} == {None, *range(10)}
    assert sum(row["_outcome"] != row["_outcome_before"] for row in rows) > len(rows) / 20


@pytest.mark.parametrize("limit", ["levels", "features", "groups"])
def test_the_largest_policies_fit_in_a_query(run, dialect, limit):
    export, table = awkward.at_the_limits(limit)
    query = evenhand.load(export).to_sql("t", dialect=dialect)
    assert_same_decisions(run("t", table, query), decided_as_json(export, table))


def test_the_query_can_stand_inside_another(run, dialect):
    policy, table, expected = case(4)
    inner = policy.to_sql("t", dialect=dialect)
    found = run("t", table, f"SELECT COUNT(*) AS n FROM ({inner}) AS d WHERE _outcome = 9")
    assert found == [{"n": sum(row["_outcome"] == 9 for row in expected)}]


def test_postgres_reads_a_backslash_alike_under_its_old_setting(postgres):
    policy, table, expected = case(0)
    query = policy.to_sql("t", dialect="postgres")
    found = on_postgres(
        postgres.url("postgres"), "t", table, query, "standard_conforming_strings = off"
    )
    assert_same_decisions(found, expected)


def small_policy(levels=("a", "b")):
    rng = random.Random(0)
    terms = [awkward.curve(rng, "age", 1), awkward.lookup(rng, [Levels("job", levels)], 1)]
    return awkward.policy_of(terms, rng)


def test_columns_may_have_other_names_and_more_marks_for_a_blank(run, dialect):
    export = small_policy()
    table = pa.table({"id": [0, 1], "score": [0.4, -9], "age": [-9, 30], "job": ["a", "b"]})
    renamed = table.rename_columns(["id", "P: repay", "age", "job"])
    options = {"columns": {"score": "P: repay"}, "missing": [-9]}
    found = run("t", renamed, evenhand.load(export).to_sql("t", dialect=dialect, **options))
    assert [row["_status"] for row in found] == ["nearest", "missing"]
    assert_same_decisions(found, decided_as_json(export, table, missing=[-9]))


def test_a_number_with_a_sign_of_money_or_a_comma_is_invalid_and_never_guessed(run, dialect):
    ages = ["$30", "1,200", "30%", "(30)"]
    table = pa.table({"score": [0.4] * 4, "age": ages, "job": ["a"] * 4})
    found = run("t", table, evenhand.load(small_policy()).to_sql("t", dialect=dialect))
    assert {(row["_status"], row["_outcome"]) for row in found} == {("invalid", None)}


def test_a_table_without_a_feature_is_an_error_and_not_a_blank(run, dialect):
    query = evenhand.load(small_policy()).to_sql("t", dialect=dialect)
    with pytest.raises(Exception, match="job"):
        run("t", pa.table({"score": [0.4], "age": [30]}), query)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("", {}, "not a table's name"),
        ("a..b", {}, "not a table's name"),
        ("a.b.c.d", {}, "not a table's name"),
        ("a\0b", {}, "cannot hold"),
        ("${env:HOME}", {"dialect": "spark"}, "variable"),
        ("t", {"dialect": "postgresql"}, "postgres"),
        ("t", {"columns": {"agee": "years"}}, "age"),
        ("t", {"missing": {"agee": [0]}}, "age"),
    ],
)
def test_what_cannot_be_written_is_refused(table, options, words):
    with pytest.raises(ValueError, match=words):
        evenhand.load(small_policy()).to_sql(table, **options)
