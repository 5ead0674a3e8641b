import json

import numpy as np
import pandas as pd
import pytest

import evenhand
from tests.support.api import codes, ok, refused
from tests.support.applicants import (
    FEATURES,
    applicants,
    as_records,
    decide,
    decided,
    fitted,
    rates,
)
from tests.support.processes import eventually
from tests.support.samples import csv_rows, scores

SURVEY, RECORDS = applicants(1500, 1), applicants(2000, 2)
PERSON = {"score": 0.45, "hours": 25, "job": "care", "savings": 3000}


@pytest.fixture
def policy(api):
    return fitted(api, SURVEY, RECORDS, name="loans")


def test_it_is_stored_listed_and_deleted(api, policy):
    path = f"/v1/policies/{policy['id']}"
    assert ok(api.get(path)) == policy == ok(api.get("/v1/policies?limit=1"))["items"][0]
    assert policy["spec"]["parity"] == {"kind": "min_ratio", "value": 0.8}
    assert "records" not in {*policy["spec"], *policy["spec"]["survey"]}
    (row,) = ok(decide(api, policy, [PERSON]))["rows"]
    assert (row["status"], row["outcome_before"], row["outcome"]) == ("ok", 0, 1)
    refused(api.get(f"/v1/maps/{policy['id']}"), 404)
    refused(api.projection(policy, [PERSON]), 404)
    assert api.delete(path).status_code == 204
    refused(decide(api, policy, [PERSON]), 404, "no policy")


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"cut_offs": [0.9, 0.45, 0.5], "parity": {"kind": "total"}},
        {"cut_offs": [0.5, 0.45, 0.9], "moves": "up", "better": "lower"},
    ],
)
def test_records_and_files_get_the_same_outcomes_and_reasons_that_add_up(api, fields):
    policy = fitted(api, applicants(2000, 3, (0.2, 0.3, 0.5)), **fields)
    people = applicants(400, 4)
    people.loc[::9, "job"], people.loc[::11, "hours"], people.loc[5, "savings"] = "new", None, 1e12
    rows = ok(decide(api, policy, as_records(people), explain=True))["rows"]
    table, cut_offs = decided(api, policy, people, explain=True), policy["spec"]["cut_offs"]
    for field in ("outcome", "outcome_before", "status"):
        assert [row[field] for row in rows] == table[f"_{field}"].tolist()
    sign = -1 if fields.get("better") == "lower" else 1
    for row, score in zip(rows, people["score"], strict=True):
        total = np.sum([row["baseline"], *row["reasons"].values()], axis=0)
        assert total == pytest.approx(row["adjustments"], abs=1e-12)
        assert (
            row["outcome"] == (sign * (score + np.array(row["adjustments"]) - cut_offs) >= 0).sum()
        )
        assert row["outcome_before"] == (sign * (score - np.array(cut_offs)) >= 0).sum()
    in_table = table.filter(like="_reason_hours").to_numpy()
    assert np.array([row["reasons"]["hours"] for row in rows]) == pytest.approx(in_table, abs=1e-12)
    assert not in_table[::11].any()
    alone = ok(decide(api, policy, as_records(people[1:2])))["rows"][0]
    assert alone["adjustments"] == rows[1]["adjustments"]


def test_what_is_missing_unknown_or_unreadable(api, policy):
    typical = {"score": 0.45, "hours": None, "job": "astronaut"}
    records = [PERSON, typical, PERSON | {"score": None}, PERSON | {"hours": "many"}]
    assert (
        refused(decide(api, policy, records), 422, "'many'")["errors"][0]["pointer"]
        == "/records/3/hours"
    )
    reply = ok(decide(api, policy, records, on_invalid="pass", explain=True))
    assert [row["status"] for row in reply["rows"]] == ["ok", "nearest", "missing", "invalid"]
    assert [row["outcome"] for row in reply["rows"][2:]] == [None, None]
    assert reply["rows"][1]["adjustments"] == pytest.approx(reply["rows"][1]["baseline"])
    assert codes(reply) == ["missing", "invalid", "nearest"]

    text = "Score,hours,job,savings\n0.45,25,CARE,3000\n0.45,,new,\n,25,care,1\n0.45,many,care,1\n"
    path = f"/v1/policies/{policy['id']}/decide/file"
    refused(api.post(path, content=text), 422, "row 5")
    answer = api.post(f"{path}?on_invalid=pass", content=text)
    assert [(row["_status"], row["_outcome"]) for row in csv_rows(answer)] == [
        (row["status"], "" if row["outcome"] is None else str(row["outcome"]))
        for row in reply["rows"]
    ]
    assert json.loads(answer.headers["evenhand-warnings"])[:2] == reply["warnings"][:2]
    assert answer.headers["evenhand-policy-id"] == policy["id"]


def test_a_mistake_that_would_touch_every_record_is_never_silent(api, policy):
    without = {name: value for name, value in PERSON.items() if name != "hours"}
    assert "feature-absent" in codes(ok(decide(api, policy, [without] * 3)))
    refused(decide(api, policy, [without | {"hour": 25}]), 422, "Did you mean 'hour'")
    refused(decide(api, policy, [{"p": 1}, {"p": 2}]), 422, "'score'")
    assert codes(ok(decide(api, policy, [PERSON | {"score": 45}]))) == ["score-out-of-range"]
    path = f"/v1/policies/{policy['id']}/decide/file"
    refused(api.post(path, content="score,hour,job,savings\n1,2,care,3\n"), 422, "Did you mean")
    warnings = api.post(path, content="score,job,savings\n45,care,3\n").headers["evenhand-warnings"]
    assert [found["code"] for found in json.loads(warnings)] == [
        "feature-absent",
        "score-out-of-range",
        "nearest",
    ]


def test_files_give_the_same_policy_as_json(api, policy):
    files = {"survey": SURVEY.to_csv(index=False, sep=";"), "records": RECORDS.to_parquet()}
    query = {"score": "score", "group": "group", "features": FEATURES, "cut_offs": 0.5}

    def upload(files, **more):
        return api.post("/v1/policies/upload", params=query | more, files=files)

    assert ok(upload(files), 201)["report"] == policy["report"]
    other = ok(upload({"survey": files["survey"]}, parity="max_tv:0.1", moves="up"), 201)
    assert (other["spec"]["parity"], other["report"]["records"]) == (
        {"kind": "max_tv", "value": 0.1},
        1500,
    )
    refused(upload(files, parity="0.8"), 422, "parity")
    refused(upload(files, group=[]), 422, "`group`")
    refused(upload({"file": b"a"}), 422, "`survey` and `records`")
    refused(upload(files | {"records": b"score,job\n1,care\n"}), 422, "In the records", "'hours'")


def test_an_import_decides_alike_and_says_that_it_was_not_certified_again(api, policy):
    export = ok(api.get(f"/v1/policies/{policy['id']}/export"))
    as_javascript_writes_it = json.loads(
        json.dumps(export, sort_keys=True),
        parse_float=lambda text: int(x) if (x := float(text)).is_integer() else x,
    )
    copy = api.made("/v1/policies/import", as_javascript_writes_it)
    assert (copy["imported"], codes(copy), copy["report"]) == (
        True,
        [*codes(policy), "not-certified-again"],
        policy["report"],
    )
    people = as_records(RECORDS[:200])
    assert ok(decide(api, copy, people))["rows"] == ok(decide(api, policy, people))["rows"]
    assert ok(api.get(f"/v1/policies/{copy['id']}/export")) == export
    assert "was not checked here" in api.get(f"/v1/policies/{copy['id']}/report").text
    for changed, words in [
        (export | {"spec": export["spec"] | {"cut_offs": [0.6]}}, "checksum"),
        (export | {"coefficients": [[0.0, 0.0]]}, "checksum"),
        (export | {"format_version": 99}, "upgrade"),
        (policy, "not an export"),
    ]:
        refused(api.post("/v1/policies/import", json=changed), 422, words)
    refused(api.post("/v1/maps/import", json=export), 422, "not an export of a map")


def test_an_alias_swaps_policies_and_never_changes_kind(api, policy):
    other, name = fitted(api, SURVEY, parity={"value": 0.1}), policy["id"][-8:]
    path, alias = f"/v1/aliases/{name}", {"id": f"@{name}"}
    ok(api.put(path, json={"policy_id": policy["id"]}))
    assert ok(decide(api, alias, [PERSON]))["rows"][0]["outcome"] == 1
    refused(api.delete(f"/v1/policies/{policy['id']}"), 409, name)
    moved = ok(api.put(path, json={"policy_id": other["id"]}))
    assert (moved["policy_id"], moved["previous_policy_id"], moved["map_id"]) == (
        other["id"],
        policy["id"],
        None,
    )
    eventually(lambda: ok(decide(api, alias, [PERSON]))["rows"][0]["outcome"] == 0)
    refused(api.put(path, json={"map_id": api.map(scores())["id"]}), 409, "points at a policy")
    refused(api.projection(alias, [PERSON]), 404, "points at a policy")
    refused(api.put(path, json={}), 422, "either")


@pytest.mark.parametrize(
    ("changed", "name"),
    [
        ({}, None),
        ({"score": lambda frame: frame["score"] ** 2}, "score"),
        ({"hours": lambda frame: frame["hours"] + 4}, "hours"),
        ({"job": lambda frame: frame["job"].mask(frame.index % 25 == 0, "new")}, "job"),
    ],
)
def test_drift_in_live_traffic(api, policy, changed, name):
    path = f"/v1/policies/{policy['id']}/drift"
    assert codes(ok(api.get(path))) == ["no-records"]
    people = applicants(2000, 5).assign(**changed)
    ok(decide(api, policy, as_records(people[:700])))
    decided(api, policy, people[700:])
    drift = ok(api.get(path))
    assert (drift["records"], drift["drifted"]) == (2000, name is not None)
    if name in ("score", "hours"):
        assert max(drift["feature_tv"], key=drift["feature_tv"].get) == name
    metrics = api.get("/metrics").text
    assert f'evenhand_policy_drifted{{policy_id="{policy["id"]}"}} {float(bool(name))}' in metrics
    assert 'evenhand_decided_records_total{status="ok"}' in metrics


def test_an_audit_measures_the_score_and_the_policy(api):
    policy, people = fitted(api, SURVEY, RECORDS, cut_offs=[0.7, 0.4]), applicants(1000, 6)
    seen = decided(api, policy, people)
    fields = {"group": "group", "policy_id": policy["id"], "label": "repaid"}
    for cut_off, passed in ((0.4, 1), (0.7, 2)):
        audit = ok(
            api.post(
                "/v1/audits", json={"records": as_records(people), "cut_off": cut_off, **fields}
            )
        )
        assert audit["selection_rates"] == pytest.approx(rates(seen, passed).to_dict())
        assert audit["before"]["selection_rates"] == pytest.approx(
            rates(seen, passed, "_outcome_before").to_dict()
        )
    worst = min((rates(seen, passed).min() / rates(seen, passed).max()) for passed in (1, 2))
    audit = ok(api.post("/v1/audits/upload", params=fields, content=people.to_csv(index=False)))
    assert audit["disparate_impact"] == pytest.approx(worst)
    refused(
        api.post("/v1/audits/upload", params=fields | {"cut_off": 0.5}, content=people.to_csv()),
        422,
        "0.7, 0.4",
    )


@pytest.mark.parametrize(("better", "cut_off"), [("higher", 0.3), ("lower", 0.7)])
def test_a_score_on_the_cut_off_passes_on_every_route(api, better, cut_off):
    def in_tenths(people):
        scores = people["score"] if better == "higher" else 1 - people["score"]
        return people.assign(score=scores.round(1))

    people = in_tenths(SURVEY)
    fields = {"cut_offs": [cut_off], "better": better, "parity": {"value": 0.1}}
    policy = fitted(api, people, **fields)
    passes = people["score"] >= cut_off if better == "higher" else people["score"] <= cut_off
    expected = passes.groupby(people["group"]).mean().to_dict()
    report = policy["report"]
    for figures in (report["before"], report["after"], *report["counted"].values()):
        assert {name: rate for name, (rate,) in figures["rates"].items()} == pytest.approx(expected)

    on_it = people[people["score"] == cut_off]
    loaded = evenhand.load(ok(api.get(f"/v1/policies/{policy['id']}/export")))
    for table in (
        decided(api, policy, on_it),
        loaded.decide(on_it),
        pd.DataFrame(loaded.decide(as_records(on_it))),
        pd.DataFrame(ok(decide(api, policy, as_records(on_it)))["rows"]).add_prefix("_"),
    ):
        assert table[["_outcome", "_outcome_before"]].min(axis=None) == 1
    for options in (
        {"policy_id": policy["id"]},
        {"score": "score", "cut_off": cut_off, "better": better},
    ):
        body = {"records": as_records(people), "group": "group", **options}
        assert ok(api.post("/v1/audits", json=body))["selection_rates"] == pytest.approx(expected)
