"""The paper's own algorithm, its bare problem, its barycentre and its decision rule, over HTTP."""

import json

import numpy as np
import ot
import pytest

from tests.support.api import WAIT, codes, ok, refused
from tests.support.samples import counted_tv, dense, grid, scores, shared, table, weights_of

HALVES = {"source": [0.5, 0.5], "target": [0.5, 0.5], "cost": [[0, 1], [1, 0]]}


def couple(api, **body):
    return api.post("/v1/couplings", json=HALVES | body, headers=WAIT)


def plan_of(api, **body):
    coupling = api.result(ok(couple(api, **body)))
    assert coupling["certificate"]["marginal_error"] <= 1e-8
    return dense(coupling["plan"], coupling["shape"])


@pytest.mark.parametrize("name", ["school", "adult-race"])
def test_dykstra_agrees_with_newton(embedded, name):
    api, case = embedded.api, json.loads(shared(f"cases/{name}.json").read_text())
    population = api.population(case["population"])
    for expected in case["expected"]:
        if expected["parity"]["kind"] in ("none", "theta", "total"):
            newton, dykstra = (
                api.map(population, **case["map"], parity=expected["parity"], solver=solver)
                for solver in ("newton", "dykstra")
            )
            assert (dykstra["spec"]["solver"], dykstra["id"] != newton["id"]) == ("dykstra", True)
            assert dykstra["report"]["objective"] == pytest.approx(
                newton["report"]["objective"], abs=1e-5
            )
            assert dykstra["certificate"]["parity_violation"] <= 1e-8


@pytest.mark.parametrize("solver", ["newton", "dykstra"])
def test_the_six_samples_of_section_3_1(api, solver):
    groups, records = "011001", [{"score": score} for score in (1, 1, 1, 2, 2, 2)]
    population = api.population(scores([1, 2], [2, 1]))
    kept = api.map(population, parity={"kind": "none"}, solver=solver)
    assert weights_of(api.coupling(kept)) == pytest.approx(np.eye(2))
    assert counted_tv(api.project(kept, records, mode="split"), groups, ["score"]) == pytest.approx(
        1 / 3
    )

    rows = api.project(api.map(population, solver=solver), records, mode="split")
    assert [row["weight"] for row in rows] == pytest.approx(12 * [0.5])
    assert counted_tv(rows, groups, ["score"]) < 1e-8
    assert plan_of(api, v=[-2 / 3, 2 / 3], solver=solver) == pytest.approx(np.full((2, 2), 0.25))


def test_capacity_partial_and_parity_alone_and_together(api):
    assert plan_of(api, capacity=[[0, None], [None, None]]).tolist() == [
        [0, pytest.approx(0.5)],
        [pytest.approx(0.5), 0],
    ]
    assert plan_of(api, capacity=0.3) == pytest.approx(np.array([[0.3, 0.2], [0.2, 0.3]]))
    assert plan_of(api, mass=0.4) == pytest.approx(0.2 * np.eye(2), abs=1e-8)
    together = plan_of(api, mass=0.6, capacity=0.2, v=[1, -1], theta=[0.05, 0.1])
    assert together.sum() == pytest.approx(0.6)
    assert together.max() <= 0.2 + 1e-8
    assert (abs([1, -1] @ together) <= np.array([0.05, 0.1]) + 1e-8).all()


@pytest.mark.parametrize(
    "body",
    [
        {"capacity": 0.2},
        {"mass": 1.5},
        {"target": [1, 1]},
        {"v": [1, 1], "theta": 0.1},
        {"v": [1, -1], "capacity": [[1, 0], [0, 1]]},
    ],
)
def test_an_infeasible_problem_is_a_failed_job_that_says_so(api, body):
    job = ok(couple(api, **body))
    assert (job["state"], job["error"]["code"]) == ("failed", "infeasible")


def test_a_misshapen_problem_is_refused(api):
    refused(couple(api, cost=[[0, 1], [1]]), 422, "`cost`", "2 rows of 2")
    refused(couple(api, v=[1]), 422, "`v`")
    refused(couple(api, theta=0.1), 422, "`theta` goes with `v`")


@pytest.mark.parametrize("order", [1, 2])
def test_the_barycentre_is_as_good_as_pots(api, order):
    body = grid(5, seed=40, groups=3) | {"group_shares": {"g0": 0.4, "g1": 0.25, "g2": 0.35}}
    target = api.coupling(api.map(body, target={"kind": "barycentre", "order": order}))["target"]
    cells = body["tables"][0]["cells"]
    ours = np.zeros(len(cells))
    ours[[cells.index(cell) for cell in target["cells"]]] = target["mass"]
    counts = np.array(list(body["tables"][0]["counts"].values()))
    groups, shares = counts / counts.sum(axis=1, keepdims=True), [0.4, 0.25, 0.35]
    cost = (abs(np.array(cells)[:, None] - cells) ** order).sum(axis=2).astype(float)
    theirs = ot.lp.barycenter(groups.T, cost, np.array(shares)).clip(0)

    def distance(centre):
        return shares @ np.array([ot.emd2(group, centre / centre.sum(), cost) for group in groups])

    assert distance(ours) == pytest.approx(distance(theirs), rel=1e-4)
    assert distance(ours) < distance(shares @ groups)


def test_the_barycentre_of_two_points(api):
    def target(shares, **options):
        cells = table(["x"], [[0], [4]], A=[1, 0], B=[0, 1])
        body = {"features": [{"name": "x", "values": list(range(5))}], "tables": [cells]}
        repair = api.map(body | {"group_shares": shares}, target={"kind": "barycentre", **options})
        return api.coupling(repair)["target"]["cells"], "barycentre-is-majority" in codes(repair)

    assert target({"A": 1, "B": 1}) == ([[2]], False)
    assert target({"A": 3, "B": 1}) == ([[0]], True)
    assert target({"A": 3, "B": 1}, order=2) == ([[1]], False)


def test_decisions_threshold_the_weighted_mean(api):
    rows = [(1, 0.1, 1), (0, 0.95, 0), (1, 0.9, 0), (0, 0.05, 1), (2, 2, 0.5)]
    body = {"rows": [dict(zip(("index", "weight", "score"), row, strict=True)) for row in rows]}
    reply = ok(api.post("/v1/decisions", json=body | {"threshold": 0.1}))
    assert [tuple(d.values()) for d in reply["decisions"]] == [
        (0, 0.05, 0),
        (1, 0.1, 1),
        (2, 0.5, 1),
    ]
    assert codes(reply) == ["no-parity-promise", "weights-rescaled"]
