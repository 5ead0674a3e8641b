"""What policies do to people who were not among their inputs, counted by their true groups."""

import numpy as np
import pandas as pd
import pytest

from tests.support.api import codes, ok, refused
from tests.support.applicants import (
    FEATURES,
    JOBS,
    applicants,
    as_records,
    ask,
    decide,
    decided,
    fitted,
    rates,
    ratio,
)

SURVEY, RECORDS, UNSEEN = applicants(6000, 1), applicants(8000, 2), applicants(60_000, 3)


# These groups are so far apart that parity takes some changes far from the cut-off.
FAR = "clear-cases-overturned"


def detail(policy, code):
    (found,) = [warning["detail"] for warning in policy["warnings"] if warning["code"] == code]
    return found


def test_the_report_describes_new_people(api):
    policy = fitted(api, SURVEY, RECORDS, label="repaid")
    report, seen = policy["report"], decided(api, policy, UNSEEN)
    assert codes(policy) == [FAR]
    assert policy["certificate"]["parity_violation"] == policy["certificate"]["tolerance"] == 0
    assert policy["certificate"]["duality_gap"] < 0.02 * report["cost"]
    assert 0.8 <= report["after"]["min_ratio"] < 0.805
    for when, column in (("before", "_outcome_before"), ("after", "_outcome")):
        low, high = report[when]["min_ratio_interval"]
        assert low < ratio(seen, column=column) < high < low + 0.12
        assert [rate for (rate,) in report[when]["rates"].values()] == pytest.approx(
            rates(seen, column=column).tolist(), abs=0.02
        )
        assert report[when]["accuracy"] == pytest.approx(
            (seen[column] == seen["repaid"]).mean(), abs=0.015
        )
    assert ratio(seen, column="_outcome_before") < 0.6
    steps = seen["_outcome"] - seen["_outcome_before"]
    for name, moved in (("raised_share", steps > 0), ("lowered_share", steps < 0)):
        assert report[name] == pytest.approx(moved.mean(), abs=0.01)
        assert [figures[name] for figures in report["by_group"].values()] == pytest.approx(
            moved.groupby(seen["group"]).mean().tolist(), abs=0.015
        )
    assert report["cost"] == pytest.approx(((seen["score"] - 0.5) * steps).abs().mean(), rel=0.1)
    assert list(report["by_feature"])[-1] == "savings"
    assert report["by_feature"]["savings"] < report["by_feature"]["hours"] / 10
    points = report["frontier"]
    assert [point["value"] for point in points] == [0.5, 0.6, 0.7, 0.8, 0.9, 1]
    assert [point["cost"] for point in points] == sorted(point["cost"] for point in points)
    assert points[3]["cost"] == report["cost"]


def test_the_correction_makes_up_for_features_that_the_policy_lacks(api):
    policy = fitted(api, SURVEY, RECORDS, features=["job"], parity={"value": 0.7})
    assert ratio(decided(api, policy, UNSEEN)) == pytest.approx(0.7, abs=0.04)


def test_a_difference_of_rates_and_total_parity(api):
    for parity, gap in (({"kind": "max_tv", "value": 0.1}, 0.1), ({"kind": "total"}, 0)):
        policy = fitted(api, SURVEY, RECORDS, parity=parity)
        assert policy["report"]["after"]["max_tv"] == pytest.approx(gap, abs=0.002)
        assert np.ptp(rates(decided(api, policy, UNSEEN))) == pytest.approx(gap, abs=0.025)


def test_nothing_changes_if_the_promise_holds_already(api):
    policy = fitted(api, SURVEY, RECORDS, parity={"value": 0.3})
    seen = decided(api, policy, UNSEEN, explain=True)
    assert (policy["report"]["cost"], set(seen["_adjustment"])) == (0, {0})


def test_confidence_is_how_often_the_promise_holds(api):
    held = []
    for seed in range(30):
        policy = fitted(api, applicants(1000, 10 + seed), confidence=0.9)
        assert policy["report"]["after"]["chance"] == pytest.approx(0.9, abs=0.03)
        held.append(ratio(decided(api, policy, UNSEEN)))
    assert np.mean(np.array(held) >= 0.8) >= 0.8
    assert np.mean(held) < 0.9


def test_tiers_in_any_order_under_a_fixed_budget(api):
    policy = fitted(api, SURVEY, RECORDS, cut_offs=None, select_shares=[0.15, 0.7, 0.4])
    assert policy["spec"]["keep_share"] is True
    assert policy["report"]["after"]["passing_shares"] == pytest.approx([0.15, 0.7, 0.4], abs=0.002)
    of_records, seen = decided(api, policy, RECORDS), decided(api, policy, UNSEEN, explain=True)
    for passed, share, place in ((1, 0.7, 2), (2, 0.4, 3), (3, 0.15, 1)):
        assert (of_records["_outcome"] >= passed).mean() == pytest.approx(share, abs=0.002)
        assert 0.75 < ratio(seen, passed) < 0.93
        reached = (
            seen["score"] + seen[f"_adjustment_{place}"] >= policy["spec"]["cut_offs"][place - 1]
        )
        assert (reached == (seen["_outcome"] >= passed)).all()


@pytest.mark.parametrize("cut_offs", [[0.5], [0.4, 0.45, 0.8]])
def test_moving_only_up_lowers_nobody(api, cut_offs):
    policy = fitted(api, SURVEY, RECORDS, moves="up", cut_offs=cut_offs)
    seen = decided(api, policy, UNSEEN)
    assert (seen["_outcome"] >= seen["_outcome_before"]).all()
    assert policy["report"]["lowered_share"] == 0
    assert min(ratio(seen, passed + 1) for passed in range(len(cut_offs))) > 0.76


@pytest.mark.parametrize("moves", ["any", "up"])
def test_a_higher_score_never_hurts(api, moves):
    policy = fitted(api, SURVEY, cut_offs=[0.45, 0.5, 0.9], parity={"kind": "total"}, moves=moves)
    grid = UNSEEN[FEATURES][:300].merge(
        pd.DataFrame({"score": np.linspace(0, 1, 101)}), how="cross"
    )
    outcomes = decided(api, policy, grid)["_outcome"].to_numpy().reshape(300, 101)
    assert (np.diff(outcomes) >= 0).all()


@pytest.mark.parametrize(("factor", "shift"), [(550, 300), (1e-9, 0), (1e40, -1e40), (-10, 10)])
def test_the_scale_of_the_score_does_not_matter(api, factor, shift):
    def scaled(frame):
        return frame.assign(score=frame["score"] * factor + shift)

    better = "higher" if factor > 0 else "lower"
    policy = fitted(api, scaled(SURVEY), cut_offs=[0.5 * factor + shift], better=better)
    seen = decided(api, policy, scaled(UNSEEN), explain=True)
    plain = decided(api, fitted(api, SURVEY), UNSEEN, explain=True)
    assert (seen["_outcome"] == plain["_outcome"]).mean() > 0.998
    assert np.allclose(seen["_adjustment"] / factor, plain["_adjustment"], rtol=0, atol=0.003)


def test_one_wild_score_changes_little(api):
    wild = SURVEY.assign(score=[1e90, -1e90, *SURVEY["score"][2:]])
    assert ratio(decided(api, fitted(api, wild), UNSEEN)) == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("keep_share", [False, True])
@pytest.mark.parametrize(("steps", "cut_off"), [(10, 5), (2, 1)])
def test_scores_with_many_ties(api, steps, cut_off, keep_share):
    def tied(frame):
        return frame.assign(score=(frame["score"] * steps).astype(int))

    policy = fitted(api, tied(SURVEY), tied(RECORDS), cut_offs=[cut_off], keep_share=keep_share)
    assert policy["report"]["after"]["min_ratio"] == pytest.approx(0.803, abs=0.003)
    low, high = policy["report"]["after"]["min_ratio_interval"]
    assert low < ratio(decided(api, policy, tied(UNSEEN))) < high < low + 0.11


def test_records_that_are_exactly_alike_are_warned_of(api):
    coarse = SURVEY.assign(score=(SURVEY["score"] * 5).astype(int))
    few = {"features": ["job"], "cut_offs": [3]}
    policy = fitted(api, coarse, parity={"kind": "total"}, **few)
    assert (
        0.005
        < policy["certificate"]["parity_violation"]
        <= policy["certificate"]["tolerance"]
        <= 0.05
    )
    assert f"{policy['certificate']['parity_violation']:.3f}" in detail(
        policy, "parity-approximate"
    )
    policy = fitted(api, coarse, parity={"value": 0.55}, **few)
    assert policy["report"]["after"]["min_ratio"] >= 0.55
    policy = fitted(api, coarse, cut_offs=None, select_shares=[0.3], keep_share=False)
    assert f"{(coarse['score'] >= 4).mean():.1%}" in detail(policy, "share-not-reached")


@pytest.mark.parametrize("count", [3, 16])
def test_many_groups(api, count):
    shares = np.full(count, 1 / count)
    policy = fitted(api, applicants(1000 * count, 4, shares), parity={"value": 0.7})
    seen = decided(api, policy, applicants(100_000, 5, shares))
    assert len(policy["groups"]) == count
    assert ratio(seen, column="_outcome_before") < 0.6
    low, high = policy["report"]["after"]["min_ratio_interval"]
    assert 0.6 < low < ratio(seen) < high


def test_crossed_groups_and_a_survey_too_small_for_them(api):
    def crossed(count, seed):
        frame = applicants(count, seed, (0.05, 0.45, 0.05, 0.45))
        sex, area = frame["group"].isin(["A", "B"]), frame["group"].isin(["A", "C"])
        return frame.assign(sex=np.where(sex, "F", "M"), area=np.where(area, "isles", "main"))

    fields = {"survey_fields": {"group": ["sex", "area"]}, "confidence": 0.9}
    small = fitted(api, crossed(600, 6), **fields)
    assert small["groups"] == ["F / isles", "F / main", "M / isles", "M / main"]
    needed = int(detail(small, "survey-too-small").split("about ")[1].split()[0].replace(",", ""))
    large = fitted(api, crossed(needed, 7), **fields)
    assert "survey-too-small" not in codes(large)
    assert ratio(decided(api, large, crossed(100_000, 8)), by=["sex", "area"]) > 0.78
    kept = fitted(api, crossed(600, 6), survey_fields={"group": ["sex", "area"], "keep": ["main"]})
    assert kept["groups"] == ["F / main", "M / main"]


def test_an_oversampled_survey_is_weighted_as_given_or_else_as_the_records_show(api):
    survey, shares = applicants(6000, 9, (0.5, 0.5)), (0.1, 0.9)
    records, unseen = applicants(8000, 10, shares), applicants(100_000, 11, shares)
    weighted = survey.assign(w=np.where(survey["group"] == "A", 200, 1800))
    given, found = fitted(api, weighted, records, {"weight": "w"}), fitted(api, survey, records)
    assert (codes(given), codes(found)) == ([FAR], ["survey-reweighted", FAR])
    for policy in (given, found):
        assert policy["report"]["by_group"]["A"]["share"] == pytest.approx(0.1, abs=0.02)
        assert ratio(decided(api, policy, unseen)) == pytest.approx(0.8, abs=0.05)


def test_a_survey_of_other_people_is_warned_of(api):
    policy = fitted(api, SURVEY[SURVEY["savings"] > 3000], RECORDS)
    assert "'savings'" in detail(policy, "survey-unlike-records")


def test_features_that_say_little_of_the_group_cost_the_score_its_use(api):
    policy = fitted(api, SURVEY, RECORDS, features=["savings"], parity={"value": 0.9})
    assert {"outcome-barely-depends-on-score", "share-changed"} <= set(codes(policy))
    problem = refused(
        ask(api, SURVEY.assign(two=SURVEY.index % 2), features=["two"], keep_share=True),
        422,
        "`keep_share`",
    )
    assert problem["type"].endswith("infeasible")


def test_a_copy_of_the_group_is_warned_of(api):
    policy = fitted(
        api, SURVEY.assign(code=SURVEY["group"].map({"A": 1, "B": 2})), features=["code", "job"]
    )
    assert "'code'" in detail(policy, "features-reveal-group")


def test_by_default_every_field_is_a_feature_but_ids_and_what_the_records_lack(api):
    random, count = np.random.default_rng(0), len(SURVEY)
    survey = SURVEY.assign(
        id=range(count),
        ref=random.permutation(count) + 5000,
        who=[f"person {n}" for n in range(count)],
        year=2024,
        zip=[f"0{n}" for n in random.integers(2000, 2010, count)],
        region=random.integers(5, size=count),
        owner=random.random(count) < 0.5,
    )
    policy = fitted(
        api, survey, survey.drop(columns="repaid"), features=None, categorical=["region"]
    )
    assert policy["spec"]["features"] == [*FEATURES, "zip", "region", "owner"]
    left_out = " ".join(w["detail"] for w in policy["warnings"] if w["code"] == "features-left-out")
    assert all(f"'{name}'" in left_out for name in ("id", "ref", "who", "year", "repaid"))
    terms = ok(api.get(f"/v1/policies/{policy['id']}/export"))["terms"]
    assert ["knots" in term for term in terms] == [True, False, True, False, False, False]
    assert terms[3]["features"][0]["levels"][0] == "02000"


def test_gaps_and_rare_levels_in_the_inputs(api):
    def holed(frame):
        rare = frame["job"].mask(frame.index % 10 == 0, "job " + frame.index.astype(str))
        return frame.assign(job=rare, hours=frame["hours"].mask(frame.index % 7 == 0))

    survey = holed(SURVEY).assign(
        group=SURVEY["group"].mask(SURVEY.index < 9),
        score=SURVEY["score"].mask(SURVEY.index > 5990),
    )
    policy = fitted(api, survey, holed(RECORDS))
    assert (codes(policy), policy["report"]["surveyed"]) == (["skipped", "skipped", FAR], 5982)
    assert ratio(decided(api, policy, holed(UNSEEN))) == pytest.approx(0.8, abs=0.04)


def census(api, *tables):
    people = applicants(200_000, 12)
    people["hours"] = pd.cut(people["hours"], [-99, 25, 30, 35, 40, 45, 50, 200], right=False).map(
        lambda band: band.left
    )
    body = []
    for names in tables:
        counts = people.groupby([*names, "group"], observed=True).size().unstack(fill_value=0)
        body.append(
            {
                "features": names,
                "cells": counts.index.to_frame().to_numpy(object).tolist(),
                "counts": counts.to_dict("list"),
            }
        )
    declared = [{"name": "hours", "edges": [None, 25, 30, 35, 40, 45, 50, None]}]
    return api.population({"features": declared, "tables": body})["id"]


@pytest.mark.parametrize("tables", [[["hours"], ["job"]], [["hours", "job"]]])
def test_published_tables_in_place_of_a_survey(api, tables):
    population = census(api, *tables)
    policy = fitted(api, None, RECORDS, population_id=population, features=None)
    assert codes(policy) == ["estimated-from-tables", FAR]
    assert policy["report"]["after"]["min_ratio_interval"] is None
    assert ratio(decided(api, policy, UNSEEN)) == pytest.approx(0.8, abs=0.025)
    others = fitted(
        api, None, RECORDS[RECORDS["job"] != "office"], population_id=population, features=None
    )
    assert "'job'" in detail(others, "batch-not-a-mixture")
    lower_case = ask(
        api, None, RECORDS.assign(job="x" + RECORDS["job"]), population_id=population, features=None
    )
    refused(lower_case, 422, "'job'", "table lacks")
    refused(
        ask(api, None, RECORDS, population_id=population, features=None, confidence=0.9),
        422,
        "needs a survey",
    )


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"features": ["hours", "Group"]}, "never sees"),
        ({"features": ["score"]}, "higher score"),
        ({"features": ["repaid"], "label": "repaid"}, "true outcome"),
        ({"features": ["huors"]}, "Did you mean 'hours'"),
        ({"score": "scor"}, "Did you mean 'score'"),
        ({"score": "job", "features": ["hours"]}, "is not a number"),
        ({"label": "paid"}, "Did you mean 'repaid'"),
        ({"cut_offs": [50]}, "No record passes"),
        ({"cut_offs": [0.5, 0.5]}, "twice"),
        ({"cut_offs": None}, "either"),
        ({"select_shares": [0.2]}, "either"),
        ({"population_id": "pop_1"}, "either"),
        ({"moves": "up", "keep_share": True}, "must rise"),
        ({"confidence": 0.9, "parity": {"kind": "total"}}, "Exact parity"),
        ({"parity": {"kind": "max_tv"}}, "needs a `value`"),
        ({"survey_fields": {"group": "savings"}, "features": ["job"]}, "more than 16 groups"),
        ({"survey_fields": {"keep": ["A"]}}, "two or more"),
        ({"survey_fields": {"keep": ["a", "C"]}}, "no group 'C'"),
        ({"records": RECORDS[:20]}, "In the records: only 20"),
        ({"records": RECORDS[:50].drop(columns="job")}, "In the records: there is no field 'job'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_request_that_cannot_be_right_is_refused_by_name(api, fields, words):
    refused(ask(api, SURVEY[:300], **fields), 422, words)


def test_a_bad_value_in_the_survey_is_pointed_at(api):
    survey = SURVEY[:300].astype({"hours": object})
    survey.loc[7, "hours"] = "forty"
    problem = refused(ask(api, survey), 422, "'forty'", "`categorical=hours`", "`missing=forty`")
    assert problem["errors"][0]["pointer"] == "/survey/records/7/hours"
    survey.loc[7, "hours"] = "60+"
    assert "missing" not in refused(ask(api, survey), 422, "`categorical=hours`")["detail"]
    refused(
        ask(api, SURVEY[:300].assign(group=["C", *SURVEY["group"][1:300]])), 422, "'C' has only 1"
    )


def test_the_report_says_how_far_changes_reach_and_which_way_features_act(api):
    def risky(people):
        return people.assign(score=1 - people["score"])

    records = risky(RECORDS)
    policy = fitted(api, risky(SURVEY), records, better="lower", parity={"kind": "total"})
    seen, (reach,) = decided(api, policy, records), policy["report"]["overturned"]
    fails, passes = (tier for _, tier in seen.groupby("_outcome_before"))
    raised, lowered = fails.query("_outcome == 1")["score"], passes.query("_outcome == 0")["score"]
    assert raised.nlargest(5).min() <= reach["worst_score_raised"] <= raised.max()
    assert lowered.min() <= reach["best_score_lowered"] <= lowered.nsmallest(5).max()
    assert reach["worst_score_raised"] not in set(records["score"])
    clear_fails = fails[fails["score"] >= fails["score"].median()]["_outcome"].mean()
    clear_passes = 1 - passes[passes["score"] <= passes["score"].median()]["_outcome"].mean()
    assert reach["clear_fails_raised"] == pytest.approx(clear_fails, abs=1e-3)
    assert reach["clear_passes_lowered"] == pytest.approx(clear_passes, abs=1e-3)
    assert f"{clear_fails:.0%} now pass" in detail(policy, FAR)
    assert codes(fitted(api, SURVEY, RECORDS, parity={"kind": "min_ratio", "value": 0.6})) == []
    # The group that is behind works fewer hours, and more often in care.
    job, hours = (policy["report"]["directions"][name] for name in ("job", "hours"))
    assert (job["most_favoured"], job["least_favoured"]) == ("care", "tech")
    assert float(hours["most_favoured"].split()[1 if "under" in hours["most_favoured"] else 0]) < 30
    page = api.get(f"/v1/policies/{policy['id']}/report").text
    assert f"now passes is about <b>{reach['worst_score_raised']:g}</b>" in page


def test_many_categories_are_kept_by_how_common_they_are(api):
    """One feature needs more than an equal share, and its commonest is barely surveyed."""

    def coded(people, common):
        codes = np.where(people.index < common, "common", "c" + (people.index % 700).astype(str))
        return people.assign(code=codes, second=people["job"], third=people["job"])

    records = coded(RECORDS, 2000)
    policy = fitted(api, coded(SURVEY, 5), records, features=["code", "job", "second", "third"])
    assert set(decided(api, policy, records)["_status"]) == {"ok"}


def test_codes_that_lost_their_leading_zeros_are_still_known(api):
    def coded(people, write):
        return people.assign(job=people["job"].map(JOBS.index).mul(10).map(write))

    padded, plain = (coded(RECORDS[:2000], write) for write in ("{:04}".format, int))
    policy = fitted(api, coded(SURVEY, "{:04}".format), plain)
    assert codes(policy) == [FAR]
    expected, found = (decided(api, policy, people, explain=True) for people in (padded, plain))
    assert set(found["_status"]) == {"ok"}
    assert found["_adjustment"].equals(expected["_adjustment"])
    rows = ok(decide(api, policy, as_records(plain[:20])))["rows"]
    assert [row["adjustments"][0] for row in rows] == pytest.approx(list(found["_adjustment"][:20]))
