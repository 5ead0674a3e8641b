"""Inputs that once gave a wrong map in silence, and what a map says of where it came from."""

import numpy as np
import pandas as pd
import pytest

from tests.support.api import codes, ok, refused
from tests.support.samples import ages, grid, scores, table, weights_of

FOUR_FIFTHS = {"kind": "min_ratio", "value": 0.8}


def survey(size, seed=0):
    random = np.random.default_rng(seed)
    sex, race = random.choice(["F", "M"], size), random.choice(["x", "y"], size)
    income = random.lognormal(10.5 + 0.3 * (sex == "M"), 0.5).round(2)
    return pd.DataFrame(
        {"sex": sex, "race": race, "income": income, "age": random.integers(18, 80, size)}
    )


def uploaded(api, frame, query):
    return ok(api.upload(frame.to_csv(index=False), query), 201)


def incomes(far):
    cells = [[income] for income in [*range(20_000, 110_001, 10_000), *far]]
    counts = {
        "A": [*range(195, 100, -10), *[0] * len(far)],
        "B": [*range(105, 200, 10), *[1] * len(far)],
    }
    return {"tables": [table(["income"], cells, **counts)]}


@pytest.mark.parametrize("far", [[1_000_000], [-9_999_999], [1_000_000, 5_000_000]])
def test_far_values_do_not_set_the_cost_of_a_move(api, far):
    clean, dirty = (api.map(incomes(extra), parity=FOUR_FIFTHS) for extra in ([], far))
    assert clean["spec"]["cost_weights"] == dirty["spec"]["cost_weights"] == {"income": 1 / 90_000}
    assert dirty["report"]["moved_share"] == pytest.approx(clean["report"]["moved_share"], abs=0.02)
    assert "far-values" not in codes(clean)
    (warning,) = (warning for warning in dirty["warnings"] if warning["code"] == "far-values")
    assert all(f"{value:,}" in warning["detail"] for value in far)


@pytest.mark.parametrize("weight", [1e2, 1e4, 1e6, 1e9, 1e15])
def test_a_dear_feature_does_not_scramble_the_other(api, weight):
    cells = [[x, y] for x in range(4) for y in range(4)]
    counts = {"A": [4 - x for x, _ in cells], "B": [1 + x for x, _ in cells]}
    job = api.job(
        api.population({"tables": [table(["x", "y"], cells, **counts)]}), cost_weights={"x": weight}
    )
    if job["state"] == "failed":
        assert weight > 1e3
        assert "cost_weights" in job["error"]["detail"]
    else:
        y = np.array(cells)[:, 1]
        assert (weights_of(api.coupling(api.result(job))) * (y[:, None] != y)).sum(
            axis=1
        ).max() < 0.01


def test_a_cached_map_has_this_requests_warnings_and_draws_alike(api):
    counts = (41, 30, 20, 9)
    first = api.map(scores(counts, group_shares={"A": 0.5, "B": 0.5}))
    job = api.job(api.population(scores(counts)))
    again = api.result(job)
    assert job["cached"]
    assert codes(again) == ["group-sizes-assumed", *codes(first)]
    records = [{"id": n, "score": 1 + n % 4} for n in range(400)]
    assert api.project(again, records, key="id") == api.project(first, records, key="id")


@pytest.mark.parametrize(
    "options", [{"epsilon": 1e-3}, {"epsilon": 5}, {"cost_weights": {"x": 90, "y": 70}}]
)
def test_a_maps_own_export_is_shown_optimal(api, options):
    repair = api.map(grid(6, seed=5, groups=3), parity=FOUR_FIFTHS, **options)
    copy = api.made("/v1/maps/import", ok(api.get(f"/v1/maps/{repair['id']}/export")))
    assert codes(copy) == codes(repair)


def test_a_map_names_its_files_and_tells_moved_from_replaced(api):
    content = "age,A,B\n18 to 25,50,20\n26 to 39,30,30\n40 and over,20,51\n"
    population = ok(
        api.post("/v1/populations/upload", files={"file": ("<census>.csv", content)}), 201
    )
    values = np.random.default_rng(0).integers(18, 60, 2000)
    rows = pd.DataFrame({"id": range(2000), "age": values, "town": "X"})
    files = {"file": ("staff.csv", rows.to_csv(index=False))}
    batch = ok(
        api.post("/v1/batches/upload", params={"population_id": population["id"]}, files=files), 201
    )
    repair = api.map(population, batch_ids=[batch["id"]], parity=FOUR_FIFTHS)
    origin = repair["origin"]
    assert (origin["population_files"], origin["batch_files"]) == (["<census>.csv"], ["staff.csv"])
    assert origin["unrepaired_columns"] == ["id", "town"]
    split = api.project(repair, rows.to_dict("records"), mode="split")
    replaced = sum(row["weight"] for row in split if row["record"]["age"] != values[row["index"]])
    assert origin["replaced_share"] == pytest.approx(replaced / 2000, abs=1e-6)
    assert origin["replaced_share"] > repair["report"]["moved_share"] + 0.3
    page = api.get(f"/v1/maps/{repair['id']}/report").text
    assert all(text in page for text in ("&lt;census&gt;.csv", "staff.csv", "town"))


def test_a_bin_of_fewer_than_three_records_takes_its_midpoint(api):
    population = api.population(ages())
    batch = api.batch(population, [{"age": age} for age in (19, 27, 28, 41, 43, 70)])
    repair = api.map(population, batch_ids=[batch["id"]])
    assert repair["features"][0]["representatives"] == [22, 33, 43]


def test_a_table_that_identifies_people_is_warned_of(api):
    query = "group=sex&feature=income&feature=age"
    assert "cells-identify-people" in codes(uploaded(api, survey(30), query))
    assert codes(uploaded(api, survey(3000), f"{query}&bins=income:auto&bins=age:auto")) == []


def test_automatic_bins_are_round_even_and_as_many_as_the_sample_supports(api):
    counts = []
    for size in (300, 3000):
        people = survey(size)
        (feature,) = uploaded(api, people, "group=sex&feature=income&bins=income:auto")["features"]
        edges = feature["edges"][1:-1]
        assert all(edge % 100 == 0 for edge in edges)
        shares = np.bincount(np.searchsorted(edges, people["income"], "right")) / size
        assert 0.5 < shares.min() * len(shares) < shares.max() * len(shares) < 1.6
        counts.append(len(shares))
    assert counts == [3, 20]
    refused(
        api.upload(people.to_csv(), "group=sex&feature=race&bins=race:auto"), 422, "race", "numbers"
    )


def test_automatic_bins_of_whole_numbers_have_whole_edges(api):
    hours = [*range(30, 51), *[40] * 30] * 60
    text = "sex,hours\n" + "".join(f"{sex},{worked}\n" for worked in hours for sex in "FM")
    (feature,) = ok(api.upload(text, "group=sex&bins=hours:auto"), 201)["features"]
    assert {40, 41} <= set(feature["edges"][1:-1]) <= set(range(31, 51))


def test_thousands_of_unbinned_values_are_warned_of_before_the_job(api):
    population = uploaded(api, survey(1500), "group=sex&feature=income")
    assert "many-unbinned-values" in codes(population)
    job = api.ask(population).json()
    api.post(f"/v1/jobs/{job['id']}/cancel")
    assert "many-unbinned-values" in codes(job)
    assert "bins=income:auto" in str(job["warnings"])


def test_a_small_sample_may_miss_its_promise(api):
    def repaired(size):
        population = uploaded(
            api, survey(size), "group=sex&feature=income&bins=income:25000,35000,45000,60000,80000"
        )
        return api.map(population, parity=FOUR_FIFTHS)

    small, large = repaired(200), repaired(200_000)
    assert "may-miss-promise" in codes(small)
    assert "may-miss-promise" not in codes(large)
    new = survey(200_000, seed=1)
    bins = np.searchsorted([25000, 35000, 45000, 60000, 80000], new["income"], "right")
    truth = pd.crosstab(new["sex"], bins, normalize="index").to_numpy()
    for repair in (small, large):
        passing = (truth @ weights_of(api.coupling(repair)))[:, ::-1].cumsum(axis=1)
        low, high = repair["report"]["unseen"]["cut_off_ratio_interval"]
        assert low <= (passing.min(axis=0) / passing.max(axis=0)).min() <= high


def test_groups_are_crossed_in_a_survey_and_in_a_table(api):
    people = survey(400).assign(old=lambda rows: 1 * (rows["age"] > 50))
    counted = people.groupby(["sex", "race", "old"], as_index=False).size()
    for frame, more in ((people, ""), (counted, "&count=size")):
        population = uploaded(api, frame, f"group=sex&group=race&feature=old{more}")
        sizes = people.groupby(["sex", "race"]).size()
        assert sorted(population["groups"]) == [" / ".join(labels) for labels in sizes.index]
        rates = people.groupby(["sex", "race"])["old"].mean()
        assert population["feature_tv"]["old"] == pytest.approx(np.ptp(rates))


def test_a_batch_can_skip_what_it_cannot_read(api):
    population = api.population({"tables": [table(["job"], [["a"], ["b"]], A=[1, 2], B=[2, 1])]})
    records = [{"job": job} for job in ("a", "b", "rare", None, "a")]
    body = {"population_id": population["id"], "records": records}
    refused(api.post("/v1/batches", json=body), 422, "rare", "on_invalid=pass")
    posted = api.batch(population, records, on_invalid="pass")
    sent = ok(
        api.upload_batch(population, "job,n\na,1\nb,2\nrare,3\n,4\na,5", on_invalid="pass"), 201
    )
    for batch in (posted, sent):
        assert (batch["rows"], batch["skipped_rows"]) == (3, 2)
        assert codes(batch) == ["skipped", "skipped-invalid"]


def test_a_name_over_the_limit_is_refused(api):
    name = "n" * 201
    refused(api.upload(f"score,{name},B\n1,1,2\n2,2,1"), 422, "200")
    refused(api.upload(f"{name},A,B\n1,1,2\n2,2,1"), 422, "200")
    refused(api.upload(f"g,score\n{name},1\nB,2", "group=g"), 422, "200")
    refused(
        api.upload(f"g,h,score\n{name[:100]},{name[:100]},1\nB,C,2", "group=g&group=h"), 422, "200"
    )
    refused(
        api.post(
            "/v1/populations",
            json={"tables": [table(["x"], [[1], [2]], **{name: [1, 2], "B": [2, 1]})]},
        ),
        422,
    )
    refused(
        api.post("/v1/audits/upload?group=g&prediction=p", content=f"g,p\n{name},1\nB,0"),
        422,
        "200",
    )
