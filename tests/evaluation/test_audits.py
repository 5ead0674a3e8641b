import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import MetricFrame, demographic_parity_ratio, selection_rate
from scipy.stats import binomtest
from sklearn.metrics import f1_score

from tests.support.api import codes, ok, refused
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
    found = ok(audit(api, rows, "gpyw", label="y", **{"weight": "w"} if weighted else {}))

    metrics = {"rate": selection_rate, "f1": f1_score}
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
    if not weighted:
        exact = binomtest(int(p[g == "c"].sum()), int((g == "c").sum())).proportion_ci()
        assert found["selection_rates_interval"]["c"] == pytest.approx(list(exact))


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
    rows = [("A", 1), ("A", 2), ("C", 3), ("D", 4)]
    assert codes(ok(audit(api, rows, fields, map_id=repair["id"]))) == ["groups-differ-from-map"]
    pooled = ok(audit(api, rows, fields, map_id=repair["id"], keep=["a"], rest="B"))
    assert (pooled["group_sizes"], codes(pooled)) == ({"A": 2, "B": 2}, [])
    repaired = [(*row, "ok") for row in rows]
    assert "already-repaired" in codes(ok(audit(api, repaired, fields, map_id=repair["id"])))


def test_two_group_fields_are_crossed(api):
    rows = [(sex, race, int(sex == "M")) for sex in "FM" for race in "xy"] * 10
    text = "sex,race,p\n" + "".join(f"{sex},{race},{p}\n" for sex, race, p in rows)
    sent = api.post("/v1/audits/upload?group=sex&group=race&prediction=p", content=text)
    for found in (ok(sent), ok(audit(api, rows, ("sex", "race", "p"), group=["sex", "race"]))):
        assert found["selection_rates"] == {"F / x": 0, "F / y": 0, "M / x": 1, "M / y": 1}
        assert found["disparate_impact"] == 0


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
