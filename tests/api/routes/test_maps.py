import itertools
import json

import numpy as np
import pytest

from tests.support.api import codes, ok, refused
from tests.support.samples import grid, scores, shared, table, weights_of

CASES = ["school", "adult-race", "adult-five-races", "adult-sex", "adult-1007"]


@pytest.mark.parametrize("name", CASES)
def test_the_known_optima_are_reached(api, name):
    case = json.loads(shared(f"cases/{name}.json").read_text())
    population = api.population(case["population"])
    for expected in case["expected"]:
        repair = api.map(population, **case["map"], parity=expected["parity"])
        assert repair["report"]["objective"] == pytest.approx(expected["objective"], abs=1e-5)
        assert repair["report"]["after"]["tv"] == pytest.approx(expected["tv"], abs=2e-4)
        assert repair["certificate"]["marginal_error"] <= 1e-8
        assert repair["certificate"]["parity_violation"] <= 1e-8


@pytest.mark.parametrize(
    ("parity", "holds"),
    [
        ({"kind": "total"}, lambda a, b: abs(a - b).max() <= 1e-8),
        ({"kind": "theta", "value": 0.01}, lambda a, b: abs(a - b).max() <= 0.01 + 1e-8),
        ({"kind": "min_ratio", "value": 0.8}, lambda a, b: (a / b).min() >= 0.8 - 1e-6),
        ({"kind": "max_tv", "value": 0.05}, lambda a, b: abs(a - b).sum() / 2 <= 0.05 + 1e-8),
    ],
)
def test_the_promise_and_the_report_follow_from_the_coupling(api, parity, holds):
    body = grid(4, seed=1, groups=3)
    repair = api.map(body, parity=parity)
    coupling = api.coupling(repair)
    weights, mass = weights_of(coupling), np.array(coupling["source"]["mass"])
    counts = np.array(list(body["tables"][0]["counts"].values()))
    shares = counts / counts.sum(axis=1, keepdims=True)
    assert not all(holds(a, b) for a, b in itertools.permutations(shares, 2))
    assert all(holds(a, b) for a, b in itertools.permutations(shares @ weights, 2))
    assert mass @ weights == pytest.approx(counts.sum(axis=0) / counts.sum(), abs=1e-8)

    cells = np.array(coupling["source"]["cells"])
    cost = abs(cells[:, None] - cells).sum(axis=2) / 3
    assert repair["report"]["cost"] == pytest.approx(mass @ (weights * cost).sum(axis=1))
    assert repair["report"]["moved_share"] == pytest.approx(1 - mass @ weights.diagonal())


def test_theta_per_cell_follows_the_targets_order(api):
    target = {"kind": "distribution", "cells": [[4], [1], [2.5]], "mass": [1, 1, 2]}
    repair = api.map(scores(), target=target, parity={"kind": "theta", "value": [0, 1, 1]})
    coupling = api.coupling(repair)
    assert coupling["target"] == {"cells": [[4], [1], [2.5]], "mass": [0.25, 0.25, 0.5]}
    gap = np.array([0.3, 0.1, -0.1, -0.3]) @ weights_of(coupling)
    assert abs(gap[0]) <= 1e-8
    assert abs(gap[1]) > 0.1


def test_a_target_of_batches(api):
    population = api.population(scores())
    training = api.batch(population, [{"score": 2}, {"score": 3}, {"score": 3}, {"score": 3}])
    repair = api.map(population, target={"kind": "batches", "batch_ids": [training["id"]]})
    assert api.coupling(repair)["target"] == {"cells": [[2], [3]], "mass": [0.25, 0.75]}


def test_group_shares_set_the_mixture(api):
    repair = api.map(scores([1, 0], [0, 1], group_shares={"A": 70, "B": 30}))
    assert api.coupling(repair)["source"]["mass"] == pytest.approx([0.7, 0.3])


@pytest.mark.parametrize(("ordered", "cost"), [(True, 0.5), (False, 1)])
def test_levels_cost_by_rank_or_alike(api, ordered, cost):
    feature = {"name": "degree", "levels": ["none", "BSc", "PhD"], "ordered": ordered}
    body = {"features": [feature], "tables": [table(["degree"], [["none"]], A=[1], B=[2])]}
    target = {"kind": "distribution", "cells": [["bsc"], ["PhD"]], "mass": [1, 0]}
    assert api.map(body, target=target)["report"]["cost"] == pytest.approx(cost)


def test_auto_takes_the_features_that_tell_groups_apart(api):
    cells = [[0, 0], [0, 1], [1, 0], [1, 1]]
    body = {"tables": [table(["x", "y"], cells, A=[40, 40, 10, 10], B=[15, 5, 45, 35])]}
    repair = api.map(body, features="auto")
    assert repair["spec"]["features"] == ["x"]
    assert "features-left-out" in codes(repair)
    refused(api.ask(api.population(scores([1, 1], [1, 1])), features="auto"), 422, "0.1")


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([5, 0, 5], [2, 4, 4]),
        ([5, 0, 5], [2, 0, 8]),
        ([5, 5, 0, 0], [0, 0, 5, 5]),
        ([1, 2, 3], [1, 2, 3]),
        ([7], [3]),
        ([1e12, 1, 1e6], [1, 1e12, 1e3]),
    ],
)
def test_empty_cells_and_odd_groups_give_a_certified_map(api, a, b):
    repair = api.map(scores(a, b))
    assert repair["report"]["after"]["tv"] <= 1e-8
    rows = api.project(repair, [{"score": n + 1} for n in range(len(a))])
    assert [row["status"] for row in rows] == [
        "ok" if x + y else "nearest" for x, y in zip(a, b, strict=True)
    ]


def test_cells_that_only_the_batch_has_are_reported(api):
    population = api.population(scores([5, 0, 5], [2, 0, 8]))
    batch = api.batch(population, [{"score": score} for score in (1, 2, 3, 3)])
    repair = api.map(population, batch_ids=[batch["id"]])
    assert repair["report"]["batch_only_share"] == 0.25
    assert "batch-only-cells" in codes(repair)


@pytest.mark.parametrize("epsilon", [0.01, 1e-6])
def test_unscaled_costs_are_certified_or_say_what_to_change(api, epsilon):
    cells = [[income] for income in (5_000, 30_000, 80_000, 200_000)]
    body = {"tables": [table(["income"], cells, A=[4, 3, 2, 1], B=[1, 2, 3, 5])]}
    job = api.job(api.population(body), cost_weights={"income": 1}, epsilon=epsilon)
    if job["state"] == "failed":
        assert job["error"]["code"] == "numerical-failure"
        assert "epsilon" in job["error"]["detail"]
    else:
        assert api.result(job)["report"]["after"]["tv"] <= 1e-8


def test_only_a_huge_epsilon_gets_a_warning(api):
    assert "outcome-barely-depends-on-record" in codes(api.map(scores(), epsilon=1000))
    assert "outcome-barely-depends-on-record" not in codes(api.map(scores()))


def test_equal_content_is_solved_once_until_its_map_is_deleted(api):
    first = api.job(api.population(scores([3, 5, 9], [8, 2, 1])), cost_weights={"score": 1})
    floats = scores([1.0, 2.0, 8.0], [9.0, 5.0, 3.0], name="the same, backwards")
    counts = floats["tables"][0]["counts"]
    floats["tables"][0] |= {
        "cells": [[3.0], [2.0], [1.0]],
        "counts": {"A": counts["B"], "B": counts["A"]},
    }
    population = api.population(floats)
    second = api.job(population, cost_weights={"score": 1.0}, features=["score"])
    assert (first["cached"], second["cached"]) == (False, True)
    assert second["result"] == first["result"]
    assert not api.job(population, cost_weights={"score": 2})["cached"]

    assert api.delete(first["result"]["url"]).status_code == 204
    assert not api.job(population, cost_weights={"score": 1})["cached"]


def test_a_map_outlives_its_inputs_but_not_its_delete(api):
    population = api.population(scores([1, 2, 7], [7, 2, 2]))
    repair = api.map(population)
    assert api.delete(f"/v1/populations/{population['id']}").status_code == 204
    assert api.project(repair, [{"score": 1}])[0]["status"] == "ok"
    assert ok(api.get("/v1/maps", params={"limit": 1}))["items"] == [repair]
    assert api.delete(f"/v1/maps/{repair['id']}").status_code == 204
    refused(api.projection(repair, [{"score": 1}]), 404)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"features": ["scoer"]}, ["'scoer'", "'score'"]),
        ({"cost_weights": {"scoer": 1}}, ["'scoer'", "'score'"]),
        ({"epsilom": 1}, ["'epsilom'", "'epsilon'"]),
        ({"epsilon": 0}, ["epsilon"]),
        ({"parity": {"kind": "totl"}}, ["'totl'", "'total'"]),
        ({"parity": {"kind": "min_ratio", "value": 80}}, ["at most 1"]),
        ({"parity": {"kind": "theta"}}, ["needs a `value`"]),
        ({"parity": {"kind": "theta", "value": [1]}}, ["1 value", "4 cells"]),
        ({"target": {"kind": "batches"}}, ["batch_ids"]),
        ({"target": {"kind": "distribution", "cells": [["x"]], "mass": [1]}}, ["not a number"]),
        ({"target": {"kind": "distribution", "cells": [[1]], "mass": [0]}}, ["above 0"]),
    ],
)
def test_a_bad_request_is_refused_before_it_is_a_job(api, options, words):
    refused(api.ask(api.population(scores()), **options), 422, *words)


def test_too_many_cells_are_refused_with_the_way_out(api):
    cells = [list(cell) for cell in itertools.product(range(20), repeat=4)]
    counts = [1] * len(cells)
    population = api.population({"tables": [table(list("abcd"), cells, A=counts, B=counts)]})
    refused(api.ask(population), 422, "160,000", "10,000", "bins")
