import pytest

from tests.support.api import codes, refused
from tests.support.samples import ages, grid, scores


def test_records_are_counted_and_gaps_reported(api):
    population = api.population(scores())
    records = [{"score": 1}, {" Score": "2"}, {"score": 2.4}, {"score": 9}, {"score": None}, {}]
    batch = api.batch(population, records)
    assert (batch["rows"], batch["skipped_rows"], batch["features"]) == (4, 2, ["score"])
    assert sorted(codes(batch)) == ["beyond-range", "rounded", "skipped"]
    # Score 3 was missed, and gets half a record.
    source = api.coupling(api.map(population, batch_ids=[batch["id"]]))["source"]
    assert source["mass"] == pytest.approx([1 / 4.5, 2 / 4.5, 0.5 / 4.5, 1 / 4.5])


def test_weights_count_and_batches_pool(api):
    population = api.population(scores([1, 3], [3, 1]))
    weighted = api.batch(population, [{"score": 1, "w": 5}, {"score": 2, "w": 2}], weight="w")
    single = api.batch(population, [{"score": 2}])
    repair = api.map(population, batch_ids=[weighted["id"], single["id"]])
    assert api.coupling(repair)["source"]["mass"] == pytest.approx([5 / 8, 3 / 8])


def test_a_bin_stands_for_the_median_or_else_the_midpoint(api):
    population = api.population(ages())
    batch = api.batch(population, [{"age": age} for age in (19, 20, 25, 41, 43, 70, 90, 3)])
    repair = api.map(population, batch_ids=[batch["id"]])
    assert repair["features"][0]["representatives"] == [20, 33, 56.5]


@pytest.mark.parametrize(
    ("records", "options", "words"),
    [
        ([{"scoer": 1}], {}, ["'score'", "'scoer'"]),
        ([{"score": 1}, {"score": "high"}], {}, ["record 1", "'score'", "'high'"]),
        ([{"score": None}], {}, ["nothing to count"]),
        ([{"score": 1, "w": -1}], {"weight": "w"}, ["negative"]),
        ([{"score": 1, "weight": 1}], {"weight": "wieght"}, ["'wieght'", "'weight'"]),
        ([], {}, ["records"]),
    ],
)
def test_a_bad_batch_is_refused_by_name(api, records, options, words):
    body = {"population_id": api.population(scores())["id"], "records": records, **options}
    refused(api.post("/v1/batches", json=body), 422, *words)


def test_a_batch_serves_only_the_features_that_it_has(api):
    population = api.population(grid(3, seed=0))
    batch = api.batch(population, [{"x": 0}, {"x": 2}])
    assert codes(batch) == ["feature-absent"]
    refused(api.ask(population, batch_ids=[batch["id"]]), 422, "'y'", "lacks")
    assert api.map(population, batch_ids=[batch["id"]], features=["x"])["spec"]["features"] == ["x"]
    other = api.population(grid(4, seed=0))
    refused(api.ask(other, batch_ids=[batch["id"]], features=["x"]), 422, "other cells")
