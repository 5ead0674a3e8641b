import pytest

from tests.support.api import codes, ok
from tests.support.samples import scores, table


def mixture(api, repair):
    return ok(api.get(f"/v1/maps/{repair['id']}/export"))["mixture"]


def of_inputs(repair):
    """Total repair of these tables also reverses order, whatever the groups' sizes."""
    return [code for code in codes(repair) if code != "order-reversed"]


def test_shares_alone_are_taken_for_groups_of_one_size(api):
    shares = [0.5, 0.3, 0.2], [0.1, 0.3, 0.6]
    population = api.population(scores(*shares))
    assumed = api.map(population)
    assert of_inputs(assumed) == ["group-sizes-assumed"]
    assert "group_shares" in assumed["warnings"][0]["detail"]
    assert mixture(api, assumed) == pytest.approx([0.5, 0.5], abs=1e-12)

    told = api.map(scores(*shares, group_shares={"A": 0.8, "B": 0.2}))
    counted = api.map(scores([400, 240, 160], [20, 60, 120]))
    for repair in (told, counted):
        assert of_inputs(repair) == []
        assert mixture(api, repair) == pytest.approx([0.8, 0.2], abs=1e-12)
    batch = api.batch(population, [{"score": n} for n in 42 * [1] + 30 * [2] + 28 * [3]])
    assert of_inputs(api.map(population, batch_ids=[batch["id"]])) == []


def test_a_raked_sample_says_why_it_has_no_unseen_gap(api):
    score = table(["score"], [[1], [2], [3]], A=[500, 300, 200], B=[200, 300, 500])
    school = table(["school"], [["state"], ["private"]], A=[700, 300], B=[550, 450])
    population = api.population({"tables": [score, school], "sampled": True})
    raked = api.map(population)
    (detail,) = [w["detail"] for w in raked["warnings"] if w["code"] == "undefined"]
    assert "unseen" in detail
    assert raked["report"]["unseen"] is None

    alone = api.map(population, features=["score"])
    assert "undefined" not in codes(alone)
    assert 0 < alone["report"]["unseen"]["tv"] < 0.1
