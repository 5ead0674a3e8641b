"""Policies from group probabilities, with known people or none."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from evenhand.client import Client, EvenhandWarning
from evenhand.fitting.policies.certificate import certify_policy, failure
from evenhand.fitting.policies.protected import protected_feature_warnings
from evenhand.sklearn import PolicyClassifier
from tests.support.api import codes, ok, refused
from tests.support.applicants import as_records, decided
from tests.support.audits import serious, uploaded
from tests.support.commands import call_evenhand
from tests.support.fits import fit, outcomes
from tests.support.pages import Page
from tests.support.probable import FEATURES, applicants, fields, lowest_ratio, with_known

TWO = {"group_probabilities": fields(2), "cut_offs": [0.5], "features": FEATURES}
HARD = {"miscalibrated": True, "neighbourhood": 0.3}


def warnings_of(found):
    return {"warnings": found.policy.description.warnings}


def ask(api, records=None, survey=None, **options):
    body = {"score": "score", **TWO, **options}
    if records is not None:
        body["records"] = as_records(records)
    if survey is not None:
        body["survey"] = {"group": "group", "records": as_records(survey)}
    return api.post("/v1/policies", json={name: v for name, v in body.items() if v is not None})


def test_from_probabilities_alone_through_the_service(api):
    records = applicants(8000, 0, 4).drop(columns="repaid").rename(columns={"group": "race"})
    named = {"g01": "p_g01", "g02": "p_g02"}
    policy = ok(ask(api, records, group_probabilities=named, rest="the rest", features=None), 201)
    report = policy["report"]
    assert (report["estimate"], policy["groups"]) == ("linear", ["g01", "g02", "the rest"])
    assert policy["spec"]["features"] == FEATURES
    assert (report["counted"], report["after"]["chance"], serious(policy)) == (None, None, [])
    assert "estimated-from-probabilities" in codes(policy)

    unseen = applicants(40_000, 1, 4)
    unseen["group"] = unseen.group.where(unseen.group.isin(list(named)), "the rest")
    passed = decided(api, policy, unseen[["score", *FEATURES]])["_outcome"]
    low, high = report["after"]["min_ratio_interval"]
    assert low < lowest_ratio(unseen, passed) < high < low + 0.2
    outcomes = decided(api, policy, records)["_outcome"]
    weighted = report["after"]["weighted"]["selection_rates"]["g01"]
    assert weighted == pytest.approx([np.average(outcomes, weights=records.p_g01)])
    assert "no guaranteed bound" in Page(api.get(f"/v1/policies/{policy['id']}/report")).text

    export = ok(api.get(f"/v1/policies/{policy['id']}/export"))
    assert (export["format_version"], "group_probabilities" in export["spec"]) == (2, False)
    imported = api.made("/v1/policies/import", export)
    assert (imported["spec"], imported["report"]) == (policy["spec"], report)

    query = {"policy_id": policy["id"], "group_probabilities": ["g01:p_g01", "g02:p_g02"]}
    assert serious(ok(uploaded(api, records, **query))) == ["audit-of-survey"]
    assert serious(ok(uploaded(api, unseen[:5000], **query))) == []


@pytest.mark.parametrize(("known", "situation"), [(0, {}), (300, HARD)])
def test_reports_are_right_among_unseen_people(known, situation):
    unseen = applicants(30_000, 1000, **situation)
    errors = []
    covered = []
    for seed in range(16):
        people = applicants(4000, seed, **situation)
        policy = fit(people[:known] if known else None, people[known:], **TWO).policy
        truth = lowest_ratio(unseen, outcomes(policy, unseen[["score", *FEATURES]])[1])
        after = policy.description.report["after"]
        errors.append(after["min_ratio"] - truth)
        covered.append(after["min_ratio_interval"][0] <= truth <= after["min_ratio_interval"][1])
    assert abs(np.mean(errors)) < 3 * np.std(errors) / 4 < 0.06
    assert sum(covered) >= 14


def test_the_group_model_maximises_the_likelihood_of_the_probabilities():
    people = applicants(20_000, 0)
    found = fit(None, people, **TWO | {"features": ["job"]}).programme.groups
    likelihoods = people[["p_g00", "p_g01"]] / people[["p_g00", "p_g01"]].mean()
    for _, rows in likelihoods.groupby(people.job):
        best = minimize(lambda z, rows=rows: -np.log(rows @ expit([z[0], -z[0]])).sum(), [0.0])
        assert found.records.chances[rows.index[0], 0] == pytest.approx(expit(best.x[0]), abs=0.01)


def test_left_out_logits_are_near_those_of_real_refits():
    people = applicants(600, 0)
    options = TWO | {"features": ["job", "income"], "parity": {"value": 0.1}}
    found = fit(None, people, **options).programme.groups.records
    shifts = found.left_out_shifts[:, 0]
    for row in np.argsort(-np.abs(shifts))[[5, 10, 20, 40]]:
        model = fit(None, people.drop(index=row), **options).policy.rule.model
        refitted = model.logits(model.locate(found.people))[row, 0] - found.logits[row, 0]
        assert 0.6 < shifts[row] / refitted < 1.4


def test_known_people_narrow_the_interval_and_allow_confidence(api):
    people = applicants(5000, 0, **HARD)
    alone = fit(people[:400], people[400:], cut_offs=0.5, features=FEATURES).policy.description
    policy = ok(ask(api, people[400:], people[:400]), 201)
    report = policy["report"]
    assert (alone.report["estimate"], report["estimate"]) == ("counted", "corrected")
    widths = [np.ptp(of["before"]["min_ratio_interval"]) for of in (report, alone.report)]
    assert widths[0] < 0.9 * widths[1]
    assert report["counted"]["before"] == alone.report["counted"]["before"]
    assert not report["calibration"]["calibrated"]
    assert "are not calibrated" in Page(api.get(f"/v1/policies/{policy['id']}/report")).text

    surer = ok(ask(api, survey=with_known(people, 400), confidence=0.8), 201)["report"]
    assert (surer["surveyed"], surer["records"]) == (400, 5000)
    assert surer["after"]["chance"] == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("known", [0, 300])
def test_the_certificate_fails_for_a_changed_rule(known):
    people = applicants(3000, 0)
    found = fit(people[:known] if known else None, people[known:], **TWO)
    rule = replace(found.policy.rule, coefficients=0.9 * found.policy.rule.coefficients)
    dual = found.programme.dual(found.solution)
    assert failure(certify_policy(found.policy, found.programme.groups, dual)) is None
    assert failure(certify_policy(replace(found.policy, rule=rule), found.programme.groups, dual))


def test_sixteen_groups_with_weights_and_tiers():
    people = applicants(6000, 0, 16).assign(w=lambda rows: 1 + (rows.job == "nurse"))
    options = {"group_probabilities": fields(16), "records_weight": "w", "cut_offs": [0.4, 0.6]}
    parity = {"kind": "max_tv", "value": 0.5}
    report = fit(None, people, **TWO | options, parity=parity).policy.description.report
    roots = np.sqrt(people.w.to_numpy())[:, None]
    passing = people.score.to_numpy()[:, None] >= [0.4, 0.6]
    rates = np.linalg.lstsq(roots * people[list(fields(16).values())], roots * passing)[0]
    assert np.array(list(report["before"]["rates"].values())) == pytest.approx(
        rates.clip(0, 1), abs=1e-4
    )


@pytest.mark.parametrize("name", ["ZIP code", "x9"])
def test_a_feature_that_the_probabilities_were_made_from_is_serious(name):
    people = applicants(5000, 0)
    blur = 2 if name == "ZIP code" else 0.1
    logits = np.log(people.p_g01 / people.p_g00)
    people[name] = logits + np.random.default_rng(0).normal(0, blur, len(people))
    options = TWO | {"features": [*FEATURES, name]}
    assert "features-follow-probabilities" in serious(warnings_of(fit(None, people, **options)))
    assert serious(warnings_of(fit(people[:500], people[500:], **options))) == []


def test_features_that_say_nothing_are_serious():
    people = applicants(5000, 0).assign(noise=np.random.default_rng(1).normal(size=5000))
    found = fit(None, people, **TWO | {"features": ["noise"], "parity": {"value": 0.3}})
    assert serious(warnings_of(found)) == ["features-say-little"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"confidence": 0.9}, "`confidence` needs a survey"),
        ({"features": ["income", "p_g01"]}, "a group probability"),
        ({"population_id": "pop_1"}, "or else a `population_id`"),
        ({"group_probabilities": {"a": "flat"}}, "barely vary"),
        ({"group_probabilities": {"a": "years"}, "features": ["job"]}, "is negative"),
    ],
)
def test_what_cannot_be_fitted_is_refused(api, options, words):
    refused(ask(api, applicants(300, 0).assign(flat=0.3), **options), 422, words)


def test_the_client_and_the_commands(server, tmp_path):
    people = applicants(3000, 0).drop(columns=["group", "repaid"])
    people.to_csv(tmp_path / "people.csv", index=False)
    with Client(server.url) as client, pytest.warns(EvenhandWarning):
        policy = client.fit_policy(people, score="score", **TWO)
    flags = "people.csv --score score --cut-off 0.5 --group-probabilities g01:p_g01 --rest g00"
    printed = call_evenhand("fit-policy", *flags.split(), cwd=tmp_path, url=server.url).stdout
    for figure in (
        policy["report"]["before"]["min_ratio"],
        policy["report"]["after"]["weighted"]["disparate_impact"],
    ):
        assert f"{figure:.2f}" in printed
    printed = call_evenhand("audit", *flags.split(), cwd=tmp_path, url=server.url).stdout
    assert f"{policy['report']['before']['weighted']['disparate_impact']:.3f}" in printed


@pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning")
@pytest.mark.parametrize("source", ["alone", "survey", "sensitive_features"])
def test_the_estimator_never_shows_its_model_the_probabilities(server, source):
    people = applicants(5000, 0)
    columns = ["income", "years"]
    rows = people[[*columns, "p_g01"]]
    model = LogisticRegression().fit(people[columns], people.repaid)
    options = {"group_probabilities": {"g01": "p_g01"}, "rest": "g00", "url": server.url}
    if source == "survey":
        options |= {"survey": applicants(1500, 1), "group": "group"}
    known = {source: with_known(people, 1500).group} if source == "sensitive_features" else {}
    fair = pickle.loads(pickle.dumps(PolicyClassifier(model, **options).fit(rows, **known)))
    assert fair.policy_["report"]["estimate"] == ("linear" if source == "alone" else "corrected")
    unseen = applicants(20_000, 2)
    assert lowest_ratio(unseen, fair.predict(unseen[columns])) == pytest.approx(0.8, abs=0.07)
    assert (fair.predict(rows) == fair.predict(people[columns])).all()


@pytest.mark.parametrize(
    "name", ["Age", "applicant_age", "maritalStatus", "DAYS_BIRTH", "native-country", "RAC1P"]
)
def test_a_protected_feature_gets_a_note(name):
    ordinary = ["wage", "mortgage", "average_balance", "account_age", "language", "Essex", "usage"]
    (warning,) = protected_feature_warnings([*ordinary, name])
    assert (warning["code"], warning["serious"]) == ("protected-feature", False)
    assert f": '{name}'." in warning["detail"]
