import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import (
    MetricFrame,
    demographic_parity_ratio,
    false_positive_rate,
    selection_rate,
    true_positive_rate,
)
from scipy.stats import binomtest
from sklearn.metrics import accuracy_score, f1_score

from tests.support.api import codes, ok, refused
from tests.support.applicants import applicants, as_records, fitted
from tests.support.samples import counted_tv, scores, table


def audit(api, rows, fields=("g", "p", "y"), **options):
    records = [dict(zip(fields, row, strict=False)) for row in rows]
    named = {"prediction": "p"} if "p" in fields else {}
    return api.post("/v1/audits", json={"records": records, "group": "g", **named, **options})


@pytest.mark.parametrize("weighted", [False, True])
def test_figures_agree_with_fairlearn(api, weighted):
    random = np.random.default_rng(0)
    g = random.choice(list("abc"), 900, p=[0.6, 0.3, 0.1])
    y = (random.random(900) < np.where(g == "a", 0.5, 0.3)).astype(int)
    p, w = y ^ (random.random(900) < 0.2), random.uniform(1, 5, 900) ** weighted
    rows = pd.DataFrame({"g": g, "p": p, "y": y, "w": w}).to_numpy().tolist()
    options = {"label": "y", "reference": "b"} | ({"weight": "w"} if weighted else {})
    found = ok(audit(api, rows, "gpyw", **options))
    text = pd.DataFrame(rows, columns=list("gpyw")).to_csv(index=False)
    query = options | {"group": "g", "prediction": "p"}
    assert ok(api.post("/v1/audits/upload", params=query, content=text)) == found

    by_group = {
        "accuracy_by_group": accuracy_score,
        "true_positive_rates": true_positive_rate,
        "false_positive_rates": false_positive_rate,
    }
    metrics = {"rate": selection_rate, "f1": f1_score, **by_group}
    weights = {name: {"sample_weight": w} for name in metrics}
    frame = MetricFrame(
        metrics=metrics, y_true=y, y_pred=p, sensitive_features=g, sample_params=weights
    )
    assert found["selection_rates"] == pytest.approx(frame.by_group["rate"].to_dict())
    ratio = demographic_parity_ratio(y, p, sensitive_features=g, sample_weight=w)
    assert found["disparate_impact"] == pytest.approx(ratio)
    assert min(pair["disparate_impact"] for pair in found["pairs"]) == found["disparate_impact"]
    sizes, f1 = pd.Series(w).groupby(g).sum(), frame.by_group["f1"]
    expected = [frame.overall["f1"], f1.mean(), np.average(f1, weights=sizes)]
    assert [found["f1"][kind] for kind in ("micro", "macro", "weighted")] == pytest.approx(expected)
    for name in by_group:
        assert found[name] == pytest.approx(frame.by_group[name].to_dict(), abs=1e-12)
    overall = frame.overall[["accuracy_by_group", "rate"]].tolist()
    assert [found["accuracy"], found["selected_share"]] == pytest.approx(overall, abs=1e-12)
    ratios = frame.by_group["rate"] / frame.by_group["rate"]["b"]
    assert found["reference_ratios"] == pytest.approx(ratios.to_dict(), abs=1e-12)
    if not weighted:
        for interval, hits in [
            (found["selection_rates_interval"]["c"], p[g == "c"]),
            (found["true_positive_rates_interval"]["c"], p[(g == "c") & (y == 1)]),
            (found["false_positive_rates_interval"]["c"], p[(g == "c") & (y == 0)]),
            (found["accuracy_interval"], p == y),
        ]:
            exact = binomtest(int(hits.sum()), len(hits)).proportion_ci()
            assert interval == pytest.approx(list(exact), abs=1e-9)


def test_the_interval_of_a_ratio_to_the_reference_is_close_to_katzs(api):
    rows = 300 * [("a", 1)] + 700 * [("a", 0)] + 400 * [("b", 1)] + 1600 * [("b", 0)]
    found = ok(audit(api, rows, reference=" B"))
    error = 1.96 * np.sqrt(1 / 300 - 1 / 1000 + 1 / 400 - 1 / 2000)
    katz = (1.5 * np.exp([-error, error])).tolist()
    assert found["reference"] == "b"
    assert found["reference_ratios_interval"] == {"a": pytest.approx(katz, rel=0.015), "b": [1, 1]}
    refused(audit(api, rows, reference="c"), 422, "'c'", "'a', 'b'")


@pytest.mark.parametrize("count", [200, 201])
def test_a_score_is_cut_at_its_median_unless_a_cut_off_is_given(api, count):
    people = applicants(count, 1).assign(times=np.arange(count) % 3 + 1)
    repeated = people.loc[people.index.repeat(people.times)]
    middle, weighted = people.score.median(), repeated.score.median()
    for options, cut_off, whom, passing in [
        ({}, middle, people, people.score >= middle),
        ({"cut_off": 0.3}, 0.3, people, people.score >= 0.3),
        ({"better": "lower"}, middle, people, people.score <= middle),
        ({"weight": "times"}, weighted, repeated, repeated.score >= weighted),
    ]:
        body = {"records": as_records(people), "group": "group", "score": "score", **options}
        found = ok(api.post("/v1/audits", json=body))
        assert (found["cut_off"], codes(found)) == (cut_off, [])
        expected = passing.groupby(whom.group).mean().to_dict()
        assert found["selection_rates"] == pytest.approx(expected, abs=1e-12)


def test_a_cut_off_that_misleads_is_warned_of(api):
    rows = 10 * [(g, s) for g in "ab" for s in (1, 2, 2, 3)] + [("a", None)]
    assert codes(ok(audit(api, rows, "gs", score="s"))) == ["skipped", "tied-at-median"]
    assert codes(ok(audit(api, rows, "gs", score="s", cut_off=2))) == ["skipped"]
    everyone = ok(audit(api, rows, "gs", score="s", cut_off=0))
    assert codes(everyone) == ["skipped", "cut-off-separates-nobody"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"score": "p", "prediction": "p"}, "not both"),
        ({"prediction": "p", "cut_off": 1}, "`cut_off` goes with"),
        ({"prediction": "p", "better": "lower"}, "`better` goes with"),
        ({"score": "p", "favourable": 0}, "`better=lower`"),
        ({"score": "y"}, "'good'"),
        ({"prediction": "y"}, "as `score`"),
        ({"prediction": "p", "favourable_label": 1}, "goes with `label`"),
        ({"prediction": "p", "label": "y"}, "`favourable_label`"),
        ({"prediction": "p", "label": "y", "favourable": "good"}, "`favourable_label`"),
        ({"prediction": "p", "label": "y", "favourable_label": "ok"}, "`favourable_label` is"),
        ({"map_id": "any", "reference": "a"}, "`reference`"),
    ],
)
def test_options_that_do_not_fit_together_are_refused(api, options, words):
    records = [{"g": "a", "p": 1, "y": "good"}, {"g": "b", "p": 0, "y": "bad"}]
    refused(api.post("/v1/audits", json={"records": records, "group": "g", **options}), 422, words)


def test_a_label_that_is_read_backwards_or_has_a_third_value_is_warned_of(api):
    rows = 20 * [(g, p, y) for g in "ab" for p, y in ((1, "good"), (0, "bad"))]
    right = ok(audit(api, rows, label="y", favourable_label="good"))
    assert (right["accuracy"], codes(right)) == (1, [])
    assert codes(ok(audit(api, rows, label="y", favourable_label="bad"))) == ["worse-than-chance"]
    third = ok(audit(api, [*rows, ("a", 1, "goood")], label="y", favourable_label="good"))
    assert codes(third) == ["several-unfavourable-values"]
    assert "'bad' and 1 value that fewer than 5 people have" in third["warnings"][0]["detail"]


def test_values_that_are_not_missing_at_random_are_warned_of(api):
    blank_rejections = ok(audit(api, 40 * [("a", 1), ("a", None), ("b", 1)]))
    assert codes(blank_rejections) == ["skipped", "many-decisions-missing"]
    assert "50% of 'a'" in blank_rejections["warnings"][1]["detail"]
    assert blank_rejections["group_records"] == {"a": 40, "b": 40}

    rows = 20 * [(g, p, y) for g in "ab" for p, y in ((1, 1), (1, 0), (0, None))]
    assert codes(ok(audit(api, rows, label="y"))) == ["skipped", "labels-depend-on-decision"]
    at_random = 20 * [(g, p, y) for g in "ab" for p in (0, 1) for y in (0, 1, None)]
    assert codes(ok(audit(api, at_random, label="y"))) == ["skipped"]


def test_a_group_is_small_by_its_effective_size(api):
    rows = 15 * [(g, p, 1) for g in "ab" for p in (0, 1)]
    assert codes(ok(audit(api, rows, "gpw", weight="w"))) == []
    for fewer in (rows[:-1], [*rows, ("b", 1, 50)], [*rows[:-1], ("b", None, 1)]):
        warning = ok(audit(api, fewer, "gpw", weight="w"))["warnings"][-1]
        assert (warning["code"], warning["detail"][:7]) == ("small-group", "'b' has")


def test_a_score_that_a_map_repairs_is_audited_as_its_split_rows_are(api):
    repair, random = api.map(scores()), np.random.default_rng(0)
    people = pd.DataFrame({"g": np.repeat(["A", "B"], 100), "y": random.integers(2, size=200)})
    people["score"] = np.repeat(2 * [1, 2, 3, 4], [40, 30, 20, 10, 10, 20, 30, 40])
    body = {"records": as_records(people), "group": "g", "label": "y", "map_id": repair["id"]}
    found = ok(api.post("/v1/audits", json=body | {"score": "score", "cut_off": 3}))
    assert found["before"]["selection_rates"] == {"A": 0.3, "B": 0.7}
    assert found["disparate_impact"] == pytest.approx(1, abs=1e-6)

    split = api.project(repair, body["records"], mode="split")
    rows = pd.DataFrame([row["record"] | {"w": row["weight"]} for row in split])
    for group, members in rows.groupby("g"):
        expected = true_positive_rate(members.y, 1 * (members.score >= 3), sample_weight=members.w)
        assert found["true_positive_rates"][group] == pytest.approx(expected, abs=1e-9)
    for figure, metric in ((found["accuracy"], accuracy_score), (found["f1"]["micro"], f1_score)):
        expected = metric(rows.y, 1 * (rows.score >= 3), sample_weight=rows.w)
        assert figure == pytest.approx(expected, abs=1e-9)
    other = ok(api.post("/v1/audits", json=body | {"score": "y", "cut_off": 1}))
    assert (codes(other), other["before"]) == (["score-not-repaired"], None)
    in_other_units = as_records(people.assign(score=100 * people.score))
    far = ok(api.post("/v1/audits", json=body | {"score": "score", "records": in_other_units}))
    assert "nearest" in codes(far)


def test_a_policy_brings_its_own_score_groups_and_favourable_label(api):
    people = applicants(600, 1).eval("defaulted = 1 - repaid")
    policy = fitted(api, people, label="defaulted", favourable=0)
    body = {"records": as_records(people), "policy_id": policy["id"], "label": "defaulted"}
    found = ok(api.post("/v1/audits", json=body | {"group": "group"}))
    expected = accuracy_score(people.repaid, people.score >= 0.5)
    assert found["before"]["accuracy"] == pytest.approx(expected, abs=1e-12)
    assert codes(found) == ["audit-of-survey"]
    others = {"group": "group", "records": body["records"][1:]}
    assert codes(ok(api.post("/v1/audits", json=body | others))) == []
    by_job = ok(api.post("/v1/audits", json=body | {"group": "job"}))
    assert codes(by_job) == ["groups-differ-from-policy"]
    refused(api.post("/v1/audits", json=body | {"group": "job", "score": "hours"}), 422, "'score'")


def test_when_nobody_is_selected_the_ratio_is_null_with_a_reason(api):
    found = ok(audit(api, [("a", 0, 0), ("b", 0, 1)], label="y"))
    assert (found["disparate_impact"], found["f1"]["macro"], found["f1"]["micro"]) == (
        None,
        None,
        0,
    )
    assert "nobody is selected" in str(found["warnings"])


def test_a_group_of_one_has_a_wide_interval(api):
    found = ok(audit(api, [("a", 1)] + 100 * [("b", 1), ("b", 0)]))
    assert found["selection_rates_interval"]["a"] == pytest.approx([0.025, 1])
    low, high = found["disparate_impact_interval"]
    assert (low < 0.1, found["disparate_impact"], high) == (True, 0.5, 1)


@pytest.mark.parametrize(("yes", "no"), [(2, 1), ("Yes", "no"), (False, True)])
def test_favourable_says_which_value_selects(api, yes, no):
    rows = [("a", yes), ("a", no), ("b", yes), ("b", no), ("b", no), ("b", no)]
    assert ok(audit(api, rows, favourable=yes))["selection_rates"] == {"a": 0.5, "b": 0.25}
    refused(audit(api, rows, favourable="maybe"), 422, "'maybe'")
    if yes:
        refused(audit(api, rows), 422, "favourable")


def test_a_missing_group_is_never_a_group(api):
    found = ok(audit(api, [("a", 1), ("A. ", 0), ("b", 1), (None, 1), ("", 1), ("NaN", 1)]))
    assert found["group_sizes"] == {"a": 2, "b": 1}
    assert list(
        ok(audit(api, [("a", 1, 1), ("b", 1, 1e-200)], "gpw", weight="w"))["group_sizes"]
    ) == ["a"]
    assert "3 records" in found["warnings"][0]["detail"]
    refused(audit(api, [("a", 1)], group="gg"), 422, "'gg'", "'g'")


@pytest.mark.parametrize(
    ("a", "b"), [([40, 30, 20, 10], [10, 20, 30, 40]), ([0, 50, 0, 50], [50, 0, 0, 50])]
)
def test_tv_is_that_of_the_split_rows(api, a, b):
    repair = api.map(scores())
    rows = [
        (g, n + 1)
        for g, counts in (("A", a), ("B", b))
        for n, c in enumerate(counts)
        for _ in range(c)
    ]
    tv = ok(audit(api, rows, ("g", "score"), map_id=repair["id"]))["tv"]
    split = api.project(repair, [{"score": score} for _, score in rows], mode="split")
    assert tv["before"] == pytest.approx(abs(np.subtract(a, b)).sum() / 200)
    assert tv["after"] == pytest.approx(
        counted_tv(split, [g for g, _ in rows], ["score"]), abs=1e-12
    )
    assert tv["before_interval"][0] < tv["before"] < tv["before_interval"][1]


def test_a_gap_that_runs_against_the_populations_is_shown_to_get_worse(api):
    # The population says that the middle score marks group B, so the map spreads it out.
    repair = api.map(scores([45, 10, 45], [10, 80, 10], group_shares={"A": 1, "B": 1}))
    rows = 40 * [("A", 2)] + 20 * [("B", 1), ("B", 3)]
    assert "gap-runs-against-population" in codes(
        ok(audit(api, rows, ("g", "score"), map_id=repair["id"]))
    )

    # Here the groups agree on each feature alone, and the map pulls them apart.
    cells = [[0, 0], [0, 1], [1, 0], [1, 1]]
    repair = api.map({"tables": [table(["x", "y"], cells, A=[6, 2, 1, 1], B=[1, 1, 5, 3])]})
    rows = 20 * [("A", 0, 1), ("A", 1, 0), ("B", 0, 0), ("B", 1, 1)]
    found = ok(audit(api, rows, ("g", "x", "y"), map_id=repair["id"]))
    gaps = found["tv"]["cut_off_gaps"].values()
    assert [gap["before"] for gap in gaps] == [0, 0]
    assert max(gap["after"] for gap in gaps) > 0.01
    assert "repair-made-gap-worse" in codes(found)


def test_groups_are_pooled_as_the_maps_were_or_else_a_warning_says_so(api):
    repair, fields = api.map(scores()), ("g", "score", "_status")
    rows = 30 * [("A", 1), ("A", 2), ("C", 3), ("D", 4)]
    assert codes(ok(audit(api, rows, fields, map_id=repair["id"]))) == ["groups-differ-from-map"]
    pooled = ok(audit(api, rows, fields, map_id=repair["id"], keep=["a"], rest="B"))
    assert (pooled["group_sizes"], codes(pooled)) == ({"A": 60, "B": 60}, [])
    repaired = [(*row, "ok") for row in rows]
    assert "already-repaired" in codes(ok(audit(api, repaired, fields, map_id=repair["id"])))


def test_two_group_fields_are_crossed(api):
    rows = [(sex, race, int(sex == "M")) for sex in "FM" for race in "xy"] * 10
    text = "sex,race,p\n" + "".join(f"{sex},{race},{p}\n" for sex, race, p in rows)
    sent = api.post("/v1/audits/upload?group=sex&group=race&prediction=p", content=text)
    for found in (ok(sent), ok(audit(api, rows, ("sex", "race", "p"), group=["sex", "race"]))):
        assert found["selection_rates"] == {"F / x": 0, "F / y": 0, "M / x": 1, "M / y": 1}
        assert found["disparate_impact"] == 0


@pytest.mark.parametrize("keep", ["", "&keep=Female&keep=Male."])
def test_a_final_full_stop_does_not_make_another_group(api, keep):
    text = "sex,race,p\nFemale,x,1\nFemale.,x,0\nMale,x,1\nMale.,x,1\n"
    path = "/v1/audits/upload?group=sex&group=race&prediction=p" + keep
    assert ok(api.post(path, content=text))["selection_rates"] == {"Female / x": 0.5, "Male / x": 1}


def test_a_group_may_be_called_na_if_it_is_named(api):
    text = "g,p\nNA,1\nNA,0\nEU,1\nAS,0\n"
    found = ok(api.post("/v1/audits/upload?group=g&prediction=p&keep=NA&keep=EU", content=text))
    assert found["selection_rates"] == {"NA": 0.5, "EU": 1}


def test_the_scale_of_weights_does_not_matter(api):
    random = np.random.default_rng(0)
    g, p = random.choice(["a", "b"], 1000).tolist(), random.integers(2, size=1000).tolist()
    for weights in (np.ones(1000), random.uniform(0.5, 1, 1000)):
        intervals = [
            ok(audit(api, zip(g, p, scale * weights, strict=True), "gpw", weight="w"))[
                "disparate_impact_interval"
            ]
            for scale in (1, 0.5, 0.01, 0.0005, 300)
        ]
        assert np.ptp(intervals, axis=0).max() < 1e-9
