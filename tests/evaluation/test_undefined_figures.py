"""A figure that cannot be worked out is null, and a warning says which and for whom."""

import pytest

from tests.support.api import codes, ok
from tests.support.samples import scores

# Region, prediction and label. The selection rates are 1/2 and 1/4, and the F1s 1/2 and 2/3.
NORTH = [("North", 1, 1), ("North", 1, 0), ("North", 0, 1), ("North", 0, 0)]
SOUTH = [("South", 1, 1), ("South", 0, 1), ("South", 0, 0), ("South", 0, 0)]


def audit(api, rows, fields=("region", "hired", "able"), **options):
    records = [dict(zip(fields, row, strict=True)) for row in rows]
    return ok(api.post("/v1/audits", json={"records": records, "group": "region", **options}))


def reasons(reply):
    return [w["detail"].lower() for w in reply["warnings"] if w["code"] == "undefined"]


@pytest.fixture(scope="module")
def repair(embedded):
    counts = {"North": [40, 30, 20, 15], "South": [10, 20, 30, 45]}
    body = scores()
    body["groups"], body["tables"][0]["counts"] = list(counts), counts
    return embedded.api.map(body, name="undefined figures")


def test_a_whole_audit_raises_nothing(api):
    found = audit(api, 8 * (NORTH + SOUTH), prediction="hired", label="able")
    assert codes(found) == []
    assert found["disparate_impact"] == pytest.approx(0.5, abs=1e-12)
    assert found["f1"]["macro"] == pytest.approx(7 / 12, abs=1e-12)


def test_disparate_impact_of_one_group(api):
    found = audit(api, NORTH, prediction="hired")
    (reason,) = reasons(found)
    assert "disparate impact" in reason
    assert (found["disparate_impact"], found["selection_rates"]) == (None, {"North": 0.5})


def test_disparate_impact_between_two_groups_with_nobody_selected(api):
    found = audit(api, [*NORTH, ("East", 0, 1), ("West", 0, 1)], prediction="hired")
    (reason,) = reasons(found)
    assert "disparate impact" in reason
    ratios = {frozenset(pair["groups"]): pair["disparate_impact"] for pair in found["pairs"]}
    assert ratios[frozenset(["East", "West"])] is None
    assert ratios[frozenset(["East", "North"])] == found["disparate_impact"] == 0
    assert codes(audit(api, 30 * [*NORTH, ("East", 0, 1)], prediction="hired")) == []


def test_the_rate_of_a_group_with_no_predictions(api):
    found = audit(api, [*NORTH, *SOUTH, ("Isles", None, 1)], prediction="hired")
    (reason,) = reasons(found)
    assert "isles" in reason
    assert found["selection_rates"] == {"North": 0.5, "South": 0.25, "Isles": None}
    assert found["disparate_impact"] == pytest.approx(0.5, abs=1e-12)


def test_the_f1_of_a_group_with_nobody_selected_or_favourable(api):
    found = audit(api, [*NORTH, *SOUTH, ("Isles", 0, 0)], prediction="hired", label="able")
    reason, of_rate = reasons(found)
    assert "isles" in reason
    assert "f1" in reason
    assert "true positive rate is undefined for 'isles'" in of_rate
    assert found["true_positive_rates"] == {"North": 0.5, "South": 0.5, "Isles": None}
    assert found["true_positive_rates_interval"]["Isles"] is None
    assert (found["f1"]["macro"], found["f1"]["weighted"]) == (None, None)
    assert found["f1"]["micro"] == pytest.approx(4 / 7, abs=1e-12)


def test_the_ratios_to_a_reference_group_in_which_nobody_is_selected(api):
    found = audit(api, [*NORTH, ("Isles", 0, 0)], prediction="hired", reference="Isles")
    (reason,) = reasons(found)
    assert "reference group 'isles'" in reason
    assert found["reference_ratios"] == {"Isles": None, "North": None}


def test_accuracy_when_every_true_outcome_is_missing(api):
    found = audit(api, [("North", 1, None), ("South", 0, None)], prediction="hired", label="able")
    assert (found["accuracy"], found["accuracy_interval"]) == (None, None)
    assert found["false_positive_rates"] == {"North": None, "South": None}
    assert any("false positive rate" in reason for reason in reasons(found))


def test_f1_with_a_label_and_no_prediction(api, repair):
    rows, fields = [("North", 1, 1), ("South", 4, 0)], ("region", "score", "able")
    found = audit(api, rows, fields, map_id=repair["id"], label="able")
    (reason,) = reasons(found)
    assert "f1" in reason
    assert "prediction" in reason
    assert (found["f1"], found["tv"]["before"]) == (None, 1)
    assert reasons(audit(api, rows, fields, map_id=repair["id"])) == []


def test_tv_when_only_one_group_has_the_feature(api, repair):
    rows = [("North", 1), ("North", 2), ("South", None), ("South", None), ("South", "")]
    found = audit(api, rows, ("region", "score"), map_id=repair["id"])
    assert (codes(found), found["tv"]) == (["skipped", "undefined", "small-group"], None)
    assert "3" in found["warnings"][0]["detail"]
    assert "tv" in reasons(found)[0]


def test_the_drift_of_a_map_that_has_projected_nothing(api):
    unused = api.map(scores([41, 29, 23, 11], [13, 19, 31, 43]))
    path = f"/v1/maps/{unused['id']}/drift"
    idle = ok(api.get(path))
    assert codes(idle) == ["no-records"]
    assert "24" in idle["warnings"][0]["detail"]
    assert (idle["records"], idle["tv"], idle["p_value"], idle["drifted"]) == (0, None, None, False)

    api.project(unused, [{"score": n} for n in 54 * [1] + 48 * [2] + 54 * [3] + 54 * [4]])
    busy = ok(api.get(path))
    assert (codes(busy), busy["records"]) == ([], 210)
    assert busy["tv"] == pytest.approx(0, abs=1e-12)
