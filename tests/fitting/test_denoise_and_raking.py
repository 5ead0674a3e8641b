import itertools

import numpy as np
import pytest

from tests.support.api import codes, ok, refused
from tests.support.samples import grid, scores, table, weights_of

PROMISES = [
    {"kind": "total"},
    {"kind": "theta", "value": 0.002},
    {"kind": "min_ratio", "value": 0.9},
    {"kind": "max_tv", "value": 0.02},
]


def every_kind(groups):
    cells = list(map(list, itertools.product(range(4), [10, 30, 70], ["lo", "hi"], "abc")))
    random = np.random.default_rng(groups)
    slope = np.array([cell[0] + (cell[3] == "b") for cell in cells]) / 4
    counts = {f"g{g}": random.poisson(9 * np.exp(slope * (g - 1))).tolist() for g in range(groups)}
    features = [
        {"name": "age", "edges": [0, 20, 50, None]},
        {"name": "grade", "levels": ["lo", "hi"], "ordered": True},
    ]
    tables = [table(["x", "age", "grade", "kind"], cells, **counts)]
    return {"features": features, "tables": tables, "sampled": True}


def one_way(**more):
    x = table(["x"], [[0], [1], [2]], A=[500, 300, 200], B=[200, 300, 500])
    y = table(["y"], [["u"], ["v"]], A=[700, 300], B=[550, 450])
    return {"tables": [x, y], **more}


def exported(api, repair):
    return ok(api.get(f"/v1/maps/{repair['id']}/export"))


@pytest.mark.parametrize("parity", PROMISES, ids=lambda parity: parity["kind"])
@pytest.mark.parametrize("body", [every_kind(2), every_kind(4), one_way(sampled=True)])
def test_the_promise_holds_for_the_given_and_the_smoothed(api, body, parity):
    repair = api.map(body, parity=parity)
    assert repair["spec"]["denoise"] is repair["report"]["denoised"] is True
    document, weights = exported(api, repair), weights_of(api.coupling(repair))
    assert not np.allclose(document["smoothed"][0], document["distributions"], atol=1e-5)
    for family in (document["distributions"], *document["smoothed"]):
        for a, b in itertools.permutations(np.array(family) @ weights, 2):
            excess = {
                "total": abs(a - b).max(),
                "theta": abs(a - b).max() - 0.002,
                "min_ratio": (0.9 * a - b).max(),
                "max_tv": abs(a - b).sum() / 2 - 0.02,
            }
            assert excess[parity["kind"]] <= 1e-8


def test_denoising_is_deterministic_and_survives_export(api):
    first = api.map(every_kind(3))
    document = exported(api, first)
    api.delete(f"/v1/maps/{first['id']}")
    second = api.map(every_kind(3))
    assert exported(api, second)["smoothed"] == document["smoothed"]
    assert api.made("/v1/maps/import", document)["report"] == first["report"]


def test_only_a_sample_is_denoised_unasked(api):
    census = api.map(scores())["report"]
    assert (census["denoised"], census["unseen"]) == (False, None)
    raw = api.map(scores(sampled=True), denoise=False)["report"]
    assert not raw["denoised"]
    assert raw["after"]["tv"] < 1e-8 < raw["unseen"]["tv"] < raw["unseen"]["tv_interval"][1]
    assert "denoised-without-sample" in codes(api.map(scores(), denoise=True))
    refused(api.ask(api.population(scores([0.5, 0.5], [0.2, 0.8])), denoise=True), 422, "counts")


@pytest.mark.parametrize(
    ("a", "b"),
    [([7], [3]), ([5, 5, 0, 0], [0, 0, 5, 5]), ([1, 2, 3], [1, 2, 3]), ([1, 0], [1e9, 5])],
)
def test_odd_samples_are_denoised_too(api, a, b):
    report = api.map(scores(a, b, sampled=True))["report"]
    assert report["after"]["tv"] <= 1e-8
    assert 0 <= report["unseen"]["tv_interval"][0] <= report["unseen"]["tv_interval"][1] <= 1


def test_a_thin_sample_is_told_how_to_coarsen(api):
    thin = api.map(scores([1, 0, 2] * 10, [2, 1, 1] * 10, sampled=True))
    (warning,) = [w for w in thin["warnings"] if w["code"] == "too-many-cells-for-sample"]
    assert "bins=score:" in warning["detail"]
    assert "too-many-cells-for-sample" not in codes(api.map(scores(sampled=True)))


@pytest.mark.parametrize(
    ("counts", "doubted"), [([370, 290, 210, 130], False), ([50, 450, 450, 50], True)]
)
def test_a_batch_that_no_mixture_explains_is_doubted(api, counts, doubted):
    population = api.population(scores())
    batch = api.batch(
        population, [{"score": n + 1} for n, c in enumerate(counts) for _ in range(c)]
    )
    assert ("batch-not-a-mixture" in codes(api.map(population, batch_ids=[batch["id"]]))) == doubted


def raked(api, population, records):
    """Each group's estimated joint distribution, by cell, and the map."""
    batches = [api.batch(population, records)["id"]] if records else []
    repair = api.map(population, batch_ids=batches)
    cells = map(tuple, api.coupling(repair)["source"]["cells"])
    return dict(zip(cells, np.array(exported(api, repair)["distributions"]).T, strict=True)), repair


def margin(joint, place, value):
    return sum(shares for cell, shares in joint.items() if cell[place] == value)


def test_raking_matches_the_tables_and_keeps_the_batchs_odds_ratios(api):
    counts = {(0, "u"): 40, (0, "v"): 5, (1, "u"): 15, (1, "v"): 15, (2, "u"): 10, (2, "v"): 25}
    records = [{"x": x, "y": y} for (x, y), count in counts.items() for _ in range(count)]
    joint, repair = raked(api, api.population(one_way()), records)
    assert margin(joint, 0, 0) == pytest.approx([0.5, 0.2])
    assert margin(joint, 1, "u") == pytest.approx([0.7, 0.55])
    assert joint[0, "u"] * joint[2, "v"] / joint[0, "v"] / joint[2, "u"] == pytest.approx([20, 20])
    assert "joint-estimated-by-raking" in codes(repair)


def test_with_no_batch_features_are_independent_and_one_alone_needs_no_raking(api):
    population = api.population(one_way())
    assert raked(api, population, [])[0][0, "u"] == pytest.approx([0.35, 0.11])
    assert "joint-estimated-by-raking" not in codes(api.map(population, features=["x"]))


@pytest.mark.parametrize(
    "cells", [[(0, "u"), (0, "v"), (1, "u"), (1, "v")], [(0, "u"), (1, "u"), (2, "v")], [(1, "v")]]
)
def test_values_and_combinations_that_the_batch_lacks_are_filled_in(api, cells):
    joint, repair = raked(api, api.population(one_way()), [{"x": x, "y": y} for x, y in cells])
    assert margin(joint, 0, 2) == pytest.approx([0.2, 0.5], abs=1e-3)
    assert margin(joint, 1, "u") == pytest.approx([0.7, 0.55], abs=1e-3)
    assert ("published-value-not-in-batch" in codes(repair)) == ((2, "v") not in cells)


def test_overlapping_tables_are_joined_or_refused_by_name(api):
    first = grid(2, seed=0)["tables"][0]
    by_y = {g: [c[0] + c[2], c[1] + c[3]] for g, c in first["counts"].items()}
    pairs = [[0, 0], [0, 1], [1, 0], [1, 1]]
    second = table(
        ["y", "z"], pairs, **{g: [a / 4, 3 * a / 4, b / 2, b / 2] for g, (a, b) in by_y.items()}
    )
    joint, _ = raked(api, api.population({"tables": [first, second]}), [])
    assert joint[0, 0, 1][0] == pytest.approx(0.75 * first["counts"]["g0"][0] / sum(by_y["g0"]))

    second["counts"]["g1"][0] += 1
    assert "tables-disagree-slightly" in codes(api.population({"tables": [first, second]}))
    second["counts"]["g1"][0] += 500
    refused(api.post("/v1/populations", json={"tables": [first, second]}), 422, "'y'", "'g1'")


def test_too_many_combinations_are_refused_before_they_are_made(api):
    cells, counts = [[n] for n in range(100)], [1] * 100
    population = api.population(
        {"tables": [table([f], cells, A=counts, B=counts) for f in "abcdefgh"]}
    )
    refused(api.ask(population), 422, "10,000,000,000,000,000", "EVENHAND_MAX_CELLS")
