"""`keep_order`, and the report's figure for a map that does not keep it."""

import numpy as np
import pytest

import evenhand
from tests.support.api import WAIT, codes, ok, refused
from tests.support.processes import ROOT
from tests.support.samples import grid, scores, table, weights_of

FOUR_FIFTHS = {"kind": "min_ratio", "value": 0.8}


def counted_reversal(coupling, place):
    weights, (sources, targets) = (
        weights_of(coupling),
        (np.array(coupling[side]["cells"]) for side in ("source", "target")),
    )
    passing = weights @ (targets[:, place, None] >= targets[:, place])
    others = np.delete(sources, place, axis=1)
    return max(
        (passing[low] - passing[high]).max()
        for low, high in np.ndindex(len(sources), len(sources))
        if sources[low, place] <= sources[high, place] and (others[low] == others[high]).all()
    )


def test_the_example_reverses_order_unless_it_is_told_not_to(api):
    population = ok(api.upload((ROOT / "docs/examples/census.csv").read_bytes()), 201)
    batch = ok(
        api.upload_batch(population, (ROOT / "docs/examples/applicants.csv").read_bytes()), 201
    )
    free = api.map(population, batch_ids=[batch["id"]], parity=FOUR_FIFTHS)
    assert free["report"]["reversal"]["income"] == pytest.approx(0.76, abs=0.01)
    assert "order-reversed" in codes(free)
    assert "reverses the order" in api.get(f"/v1/maps/{free['id']}/report").text

    kept = api.map(population, batch_ids=[batch["id"]], parity=FOUR_FIFTHS, keep_order=True)
    assert (kept["report"]["reversal"], codes(kept)) == ({"income": 0}, [])
    assert kept["certificate"]["order_violation"] <= 1e-8
    assert kept["report"]["after"]["min_ratio"] >= 0.8 - 1e-8
    records = [{"income": income} for income in (7e3, 2e4, 4e4, 6e4, 9e4, 2e5)]
    chances = np.zeros(6)
    for row in api.project(kept, records, mode="split"):
        chances[row["index"]] += row["weight"] * (row["record"]["income"] >= 5e4)
    assert np.diff(chances).min() >= -1e-8


def test_reversal_compares_records_that_differ_in_one_feature(api):
    repair = api.map(grid(4, seed=3), parity=FOUR_FIFTHS)
    expected = {
        name: counted_reversal(api.coupling(repair), place) for place, name in enumerate("xy")
    }
    assert repair["report"]["reversal"] == pytest.approx(expected, abs=1e-8)
    assert max(expected.values()) > 0.05


def test_order_needs_one_ordered_feature(api):
    two = api.population(grid(3, seed=1))
    refused(api.ask(two, keep_order=True), 422, "one feature", "`features`")
    assert api.map(two, keep_order=True, features=["y"])["report"]["reversal"] == {"y": 0}
    jobs = api.population({"tables": [table(["job"], [["a"], ["b"]], A=[1, 2], B=[2, 1])]})
    refused(api.ask(jobs, keep_order=True), 422, "needs an order")
    assert api.map(jobs)["report"]["reversal"] == {}


def test_total_repair_in_order_is_said_to_be_almost_random(api):
    repair = api.map(scores(), keep_order=True)
    assert codes(repair)[-1] == "outcome-barely-depends-on-record"
    assert "almost at random" in repair["warnings"][-1]["detail"]


def test_many_values_are_kept_in_order_by_bands(api):
    repair = api.map(scores(range(1, 121), range(120, 0, -1)), parity=FOUR_FIFTHS, keep_order=True)
    assert "order-kept-in-bands" in codes(repair)
    assert counted_reversal(api.coupling(repair), 0) <= 1e-8
    export = ok(api.get(f"/v1/maps/{repair['id']}/export"))
    assert codes(api.made("/v1/maps/import", export)) == codes(repair)


def test_an_export_cannot_claim_an_order_that_it_does_not_keep(api):
    free = api.map(scores(), parity=FOUR_FIFTHS)
    export = ok(api.get(f"/v1/maps/{free['id']}/export"))
    assert export["format_version"] == 1
    export["spec"]["keep_order"], export["format_version"] = True, 2
    refused(api.post("/v1/maps/import", json=export), 422, "order")
    with pytest.raises(ValueError, match="order"):
        evenhand.load(export)


def test_a_frontier_keeps_order_too(api):
    population, values = api.population(scores()), [0.5, 0.8]
    body = {
        "population_id": population["id"],
        "parity": {"kind": "min_ratio", "values": values},
        "keep_order": True,
    }
    points = api.result(ok(api.post("/v1/frontiers", json=body, headers=WAIT)))["points"]
    alone = api.map(population, parity=FOUR_FIFTHS, keep_order=True)
    assert points[1]["cost"] == pytest.approx(alone["report"]["cost"])
