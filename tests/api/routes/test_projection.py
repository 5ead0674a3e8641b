import json
import random
from collections import Counter

import pytest

from tests.support.api import codes, ok, refused
from tests.support.samples import (
    ADULT_BINS,
    ages,
    counted_population,
    counted_tv,
    scores,
    shared_rows,
    table,
    weights_of,
)


@pytest.fixture
def repair(api):
    return api.map(scores())


def outcomes(rows):
    return {row["record"]["id"]: row["record"]["score"] for row in rows}


def people(count):
    return [{"id": f"p{n}", "score": 1} for n in range(count)]


def test_split_gives_the_couplings_row_and_leaves_the_rest(api, repair):
    record = {"z": [1, {"é": None}], "score": 2, "id": "007", "big": 2**70, "f": 1.0}
    rows = api.project(repair, [record], mode="split")
    expected = weights_of(api.coupling(repair))[1]
    assert {r["record"]["score"]: r["weight"] for r in rows} == {
        column + 1: weight for column, weight in enumerate(expected) if weight
    }
    assert sum(row["weight"] for row in rows) == pytest.approx(1, abs=1e-12)
    assert all(repr(row["record"] | {"score": 2}) == repr(record) for row in rows)


@pytest.mark.parametrize("options", [{"key": "id"}, {"seed": 3}, {}])
def test_equal_records_are_drawn_by_the_weights(api, repair, options):
    drawn = Counter(outcomes(api.project(repair, people(20_000), **options)).values())
    expected = weights_of(api.coupling(repair))[0]
    assert [drawn[score] / 20_000 for score in (1, 2, 3, 4)] == pytest.approx(expected, abs=0.02)


def test_a_keyed_outcome_depends_on_nothing_but_key_and_seed(api, repair):
    records = people(100)
    together = outcomes(api.project(repair, records, key="id", seed=0))
    random.Random(0).shuffle(records)
    assert outcomes(api.project(repair, records, key="id")) == together
    for record in records[:10]:
        assert outcomes(api.project(repair, [record], key="id")).items() <= together.items()
    assert outcomes(api.project(repair, records, key="id", seed=1)) != together


def test_a_key_is_the_same_as_a_number_and_as_text(api, repair):
    def drawn(spell):
        records = [{"id": spell(n), "score": 1} for n in range(100)]
        return [row["record"]["score"] for row in api.project(repair, records, key="id")]

    assert drawn(int) == drawn(float) == drawn(str) == drawn(lambda n: f" {n}.0")
    assert drawn(int) != drawn(lambda n: f"00{n}")


def test_a_seed_repeats_and_no_seed_does_not(api, repair):
    assert api.project(repair, people(200), seed=5) == api.project(repair, people(200), seed=5)
    assert api.project(repair, people(200)) != api.project(repair, people(200))


def test_statuses(api, repair):
    values = [1, 2.4, "3", 99, None, "", "NA", "high", [1], True]
    records = [{"score": value} for value in values] + [{}]
    reply = ok(api.projection(repair, records, on_invalid="pass"))
    statuses = [row["status"] for row in reply["rows"]]
    assert statuses == 3 * ["ok"] + ["nearest"] + 3 * ["missing"] + 3 * ["invalid"] + ["missing"]
    assert [row["record"] for row in reply["rows"][4:]] == records[4:]
    assert sorted(codes(reply)) == ["invalid", "missing", "nearest", "rounded"]
    problem = refused(api.projection(repair, records), 422, "record 7", "'score'", "'high'")
    assert problem["errors"][0]["pointer"] == "/records/7/score"


def test_an_unseen_combination_goes_by_the_nearest_cell(api):
    cells = [[0, 0, "a"], [1, 5, "b"], [10, 10, "a"]]
    repair = api.map({"tables": [table(["x", "y", "z"], cells, A=[5, 3, 2], B=[1, 3, 6])]})
    unseen, seen = (
        api.project(repair, [{"x": x, "y": 5, "z": "B"}], mode="split") for x in (10, 1)
    )
    assert unseen == [row | {"status": "nearest"} for row in seen]
    refused(api.projection(repair, [{"x": 0, "y": 0, "z": "aa"}]), 422, "'aa'", "level", "'a'")


def test_a_bin_comes_back_as_its_representative_unless_kept(api):
    repair = api.map(ages())

    def landed(age, **options):
        rows = api.project(repair, [{"age": age}], mode="split", **options)
        return {row["record"]["age"] for row in rows}

    assert 22 in landed(19)
    assert landed(19) <= {22, 33, 47}
    assert landed(19, keep_unmoved=True) == landed(19) - {22} | {19}
    assert landed(5, keep_unmoved=True) == landed(19)


def test_a_label_comes_back_as_a_label(api):
    labels = ["Less than 25", "25 - 45", "Greater than 45"]
    cells = [[label] for label in labels]
    repair = api.map({"tables": [table(["age"], cells, A=[5, 3, 2], B=[1, 3, 6])]})
    rows = api.project(repair, [{"age": "less than 25 "}, {"age": "30 to 34"}], mode="split")
    assert {row["record"]["age"] for row in rows} == set(labels)


@pytest.mark.parametrize(
    ("records", "options", "words"),
    [
        ([{"scoer": 1}], {}, ["'score'", "'scoer'"]),
        ([{"x": 1}, {"x": 2}], {}, ["'score'"]),
        ([{"score": 1, "id": 1}], {"key": "idd"}, ["'idd'", "'id'"]),
        ([{"score": 1, "id": 1}, {"score": 1, "id": ""}], {"key": "id"}, ["record 1", "key"]),
        ([{"score": 1}], {"key": "score"}, ["repaired feature"]),
        ([{"score": 1}], {"mode": "spilt"}, ["'split'"]),
        ([{"SCORE": 1, "Score": 2}], {}, ["Both"]),
        ([3], {}, ["records/0", "object"]),
    ],
)
def test_a_bad_request_is_refused_by_name(api, repair, records, options, words):
    refused(api.projection(repair, records, **options), 422, *words)


def test_adult_comes_out_alike_without_its_sex_column(api):
    names = ["age", "education-num", "hours-per-week"]
    rows = shared_rows("data/adult.csv")
    bins = [{"name": n, "edges": [None, *ADULT_BINS[n], None]} for n in names if n in ADULT_BINS]
    population = api.population(counted_population(rows, "sex", names, features=bins))
    batch = api.batch(population, [{name: row[name] for name in names} for row in rows])
    repair = api.map(population, batch_ids=[batch["id"]])
    assert repair["report"]["before"]["tv"] == pytest.approx(0.24, abs=0.01)

    # People in the same bins split alike, so one stands for the rest, which keeps this quick.
    alike = {}
    for row in rows:
        cell = [sum(int(row[n]) >= edge for edge in ADULT_BINS.get(n, range(17))) for n in names]
        alike.setdefault((row["sex"], *cell), []).append({name: row[name] for name in names})
    groups, sizes = [key[0] for key in alike], [len(same) for same in alike.values()]
    split = api.project(repair, [same[-1] for same in alike.values()], mode="split")
    weighted = [row | {"weight": row["weight"] * sizes[row["index"]]} for row in split]
    assert counted_tv(weighted, groups, names) < 1e-6


@pytest.mark.parametrize(
    "body",
    [
        {"records": [{"id": 1, "score": 2.4}, {"id": 2, "score": None}], "key": "id"},
        {"records": [{"score": "high"}]},
        {"records": [], "sead": 1},
    ],
)
def test_the_short_way_answers_as_the_route_does(api, repair, body):
    """A body of unknown length always takes the route."""
    path, headers = f"/v1/maps/{repair['id']}/project", {"Content-Type": "application/json"}
    routed = api.post(path, content=iter([json.dumps(body).encode()]), headers=headers)
    short = api.post(path, json=body)
    assert (short.status_code, short.content) == (routed.status_code, routed.content)
