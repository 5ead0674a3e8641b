import re

import pytest

from tests.support.api import WAIT, codes, ok, refused
from tests.support.samples import ages, grid, scores, table


def frontier(api, population, kind, values):
    body = {"population_id": population["id"], "parity": {"kind": kind, "values": values}}
    return api.post("/v1/frontiers", json=body, headers=WAIT)


@pytest.mark.parametrize(
    ("kind", "values"),
    [("min_ratio", [0.8, 0.3, 1, 0.8]), ("max_tv", [0, 0.2, 0.05]), ("theta", [0.01, 0.001, 0])],
)
def test_each_point_is_the_map_at_that_value(api, kind, values):
    population = api.population(grid(5, seed=30, groups=3))
    job = ok(frontier(api, population, kind, values))
    points = job["result"]["points"]
    assert points == api.result(job)["points"]
    assert [point["value"] for point in points] == values
    for point in points:
        report = api.map(population, parity={"kind": kind, "value": point["value"]})["report"]
        assert point["objective"] == pytest.approx(report["objective"], abs=1e-6)
        assert point["tv"] == pytest.approx(report["after"]["tv"], abs=1e-4)
    again = ok(frontier(api, population, kind, values))
    assert (again["cached"], again["result"]) == (True, job["result"])


def test_a_frontier_refuses_what_a_map_would(api):
    population = api.population(scores())
    refused(frontier(api, population, "min_ratio", [0.5, 0]), 422, "above 0")
    refused(frontier(api, population, "total", [0]), 422, "'total'")


def people(*counts):
    return [
        {"age": age} for age, count in zip((20, 30, 50), counts, strict=True) for _ in range(count)
    ]


def test_drift_of_a_batch(api):
    population = api.population(ages())
    made_for = api.batch(population, people(350, 300, 350))
    repair = api.map(population, batch_ids=[made_for["id"]])

    def drift(batch):
        return ok(api.get(f"/v1/maps/{repair['id']}/drift", params={"batch_id": batch["id"]}))

    assert (drift(made_for)["tv"], drift(made_for)["drifted"]) == (0, False)
    assert not drift(api.batch(population, people(38, 27, 35)))["drifted"]
    moved = drift(api.batch(population, people(550, 300, 150)))
    assert (moved["tv"], moved["drifted"]) == (pytest.approx(0.2), True)
    assert codes(drift(api.batch(population, people(3, 0, 0)))) == ["few-records"]


def test_live_drift_is_a_gauge_until_the_map_is_deleted(api):
    repair = api.map(ages(), epsilon=0.0123)
    path = f"/v1/maps/{repair['id']}"

    def gauges():
        line = rf'evenhand_map_(\w+){{map_id="{repair["id"]}"}} (.*)'
        return {name: float(value) for name, value in re.findall(line, api.get("/metrics").text)}

    assert (ok(api.get(f"{path}/drift"))["tv"], gauges()) == (None, {})
    api.project(repair, [*people(70, 60, 70), {"age": None}])
    assert gauges() == {"drift_tv": pytest.approx(0), "drifted": 0, "drift_records": 201}
    assert api.project_file(repair, "age\n" + 200 * "19\n", mode="split").is_success
    assert gauges() == {"drift_tv": pytest.approx(0.325), "drifted": 1, "drift_records": 401}
    assert ok(api.get(f"{path}/drift"))["drifted"]

    api.project(repair, people(1, 0, 0))
    assert api.delete(path).status_code == 204
    assert repair["id"] not in api.get("/metrics").text


@pytest.mark.parametrize(
    "stray", [{"x": None, "y": 0}, {"x": 9e6, "y": 2}, {"x": 2, "y": 0}, {"x": "?!", "y": 0}]
)
def test_records_that_the_map_cannot_place_are_drift(api, stray):
    population = api.population(
        {"tables": [table(["x", "y"], [[0, 0], [1, 1], [2, 2]], A=[5, 3, 2], B=[2, 3, 5])]}
    )
    usual = [{"x": n, "y": n} for n in [0] * 35 + [1] * 30 + [2] * 35]
    repair = api.map(population, epsilon=0.01 + len(str(stray)) / 1e4)
    path, records = f"/v1/maps/{repair['id']}/drift", usual + 400 * [stray]
    steady = ok(api.get(path, params={"batch_id": api.batch(population, usual)["id"]}))
    assert (steady["drifted"], steady["unplaced_share"]) == (False, 0)
    api.project(repair, records, on_invalid="pass")
    for asked in ({"batch_id": api.batch(population, records, on_invalid="pass")["id"]}, {}):
        found = ok(api.get(path, params=asked))
        assert (found["drifted"], found["unplaced_share"]) == (True, pytest.approx(0.8))
        assert "many-unplaced" in codes(found)
    assert api.delete(f"/v1/maps/{repair['id']}").status_code == 204


def test_as_many_missing_values_as_the_maps_own_batch_had_are_not_drift(api):
    population = api.population(ages())
    batch = api.batch(population, people(70, 60, 71) + 100 * [{"age": None}])
    repair = api.map(population, batch_ids=[batch["id"]])
    assert not ok(api.get(f"/v1/maps/{repair['id']}/drift", params={"batch_id": batch["id"]}))[
        "drifted"
    ]
