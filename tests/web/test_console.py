"""The console's three paths in headless Chromium, on a screen 375 pixels wide."""

import io
import json
import os
import re
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from evenhand.fitting.policies.loans import loan_applicants
from tests.support import probable
from tests.support.api import ok, refused
from tests.support.processes import ROOT, Server, eventually

FEATURE, GROUP = "<img src=x onerror=alert(1)>", "<script>alert(2)</script>"
NAMES = ("chromium", "chromium-browser", "google-chrome")
BROWSER = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
WIDTH = 375
UNLABELLED = """[...document.querySelectorAll("input, select, textarea")]
    .filter((field) => !field.labels.length && !field.ariaLabel).map((field) => field.outerHTML)"""
# A pick in a select and the choice of a file are each one `change`.
RECORD_ACTIONS_AND_PRINTS = """
    window.actions = [];
    for (const type of ["click", "change", "keydown"]) {
        addEventListener(type, () => actions.push(type), true);
    }
    document.addEventListener("load", ({ target }) => {
        target.contentWindow?.addEventListener("beforeprint", () => {
            document.documentElement.dataset.printed = target.contentDocument.body.innerText;
        });
    }, true);
"""


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        pytest.skip("needs Chromium on PATH, or named in CHROMIUM")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture(scope="module")
def window_on(browser):
    """Tests share a window, which is slow to open. The console keeps its state in the tab."""

    @cache
    def window_on(url):
        window = browser.new_context(base_url=url, viewport={"width": WIDTH, "height": 700})
        window.new_page()  # or it would close with each test's tab
        return window

    return window_on


@pytest.fixture
def page(window_on, server):
    page = window_on(server.url).new_page()
    page.set_default_timeout(60_000)
    mishaps = []
    page.on("dialog", lambda dialog: mishaps.append(dialog.message))
    page.on("pageerror", lambda error: mishaps.append(error.message))
    page.on("console", lambda said: "Content Security" in said.text and mishaps.append(said.text))
    allowed = (server.url, "blob:")
    page.on("request", lambda sent: sent.url.startswith(allowed) or mishaps.append(sent.url))
    yield page
    page.close()
    assert mishaps == []


def press(page, control, key="Enter"):
    """Reach a control with the Tab key alone, and use it."""
    expect(control).to_be_visible()
    focused = control.and_(page.locator(":focus"))
    for _ in range(80):
        if focused.count():
            return page.keyboard.press(key)
        page.keyboard.press("Tab")
    raise AssertionError(f"the keyboard cannot reach {control}")


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def field(page, label):
    return page.get_by_label(re.compile(rf"^\s*{re.escape(label)}")).locator("visible=true")


def choose(page, choices):
    for label, value in choices.items():
        field(page, label).select_option(value)


def file(name, rows, separator=","):
    text = rows if isinstance(rows, str) else pd.DataFrame(rows).to_csv(index=False, sep=separator)
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def figure(page, term):
    return page.locator(".figures div:visible").filter(has_text=term).locator("dd").first


def downloaded(page, control):
    with page.expect_download() as download:
        control.click()
    return download.value.suggested_filename, download.value.path().read_text()


def example(api, name):
    return pd.read_csv(io.StringIO(api.get(f"/console/examples/{name}").text))


def try_example(page, path):
    page.goto("/")
    press(page, button(page.get_by_role("region", name=path), "Try the example"))


def opened(page, api, kind):
    page.wait_for_url(f"**/#/{kind}/*")
    return ok(api.get(f"/v1/{kind}/{page.url.rpartition('/')[2]}"))


def assert_usable(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= WIDTH
    assert page.evaluate(UNLABELLED) == []


def test_the_examples_are_those_of_the_docs(api):
    for served, kept in (("loan-survey.csv", "survey.csv"), ("loan-scores.csv", "scored.csv")):
        assert example(api, served).equals(pd.read_csv(ROOT / "docs/examples" / kept))
    refused(api.get("/console/examples/other.csv"), 404, "loan-survey.csv")
    assert api.get("/console/main.js").headers["cache-control"] == "no-cache"


def test_an_audit_of_the_example_and_then_of_a_file(page, api):
    try_example(page, "Audit my decisions")
    loans = example(api, "loan-decisions.csv")
    rates, result = loans.groupby("sex").approved.mean(), page.locator("#audit-form .outcome")
    expect(figure(page, "Lowest ratio")).to_contain_text(f"{rates.min() / rates.max():.2f}")
    expect(figure(page, "Accuracy")).to_contain_text(
        f"{(loans.approved == loans.repaid).mean():.1%}"
    )
    expect(result).to_contain_text("do not meet the four-fifths rule")
    assert_usable(page)

    # A low risk is good, and so is the outcome "no". Neither may be guessed.
    people = [
        {"race": group, "risk": n % 10 + extra, "failed": "yes" if n % 10 > 5 else "no"}
        for group, extra in ((GROUP, 2), ("B", 0), ("C", 1), ("D", 1))
        for n in range(100)
    ]
    field(page, "File to audit").set_input_files(file("risks.csv", people, ";"))
    expect(field(page, "Score column")).to_have_value("risk")
    expect(result).to_be_empty()
    choose(page, {"True outcome": "failed", "Reference group": "B"})
    for label in ("Which scores", "Favourable true outcome"):
        expect(field(page, label)).to_have_value("")
    choose(page, {"Which scores": "lower", "Favourable true outcome": "no"})
    field(page, "Cut-off").fill("5")
    for group in "CD":
        page.get_by_role("checkbox", name=group, exact=True).uncheck()
    field(page, "Pool the unticked").check()
    button(page, "Run the audit").click()
    expect(result).to_contain_text(f"“{GROUP}” is 0.67 times that of “B”")
    expect(figure(page, "Accuracy")).to_contain_text("90.0%")
    expect(result.get_by_role("row", name="All the rest").first).to_contain_text("0.83")
    button(page, "Show the report").click()
    expect(page.frame_locator("iframe").locator(".promise")).to_contain_text("0.67")
    assert_usable(page)
    field(page, "Cut-off").fill("6")
    expect(result).to_be_empty()


def test_an_audit_of_counts_with_blanks_and_several_favourable_values(page):
    page.goto("/#/audit")
    counts = {
        "Hired": (20, 40),
        "Declined offer": (10, 20),
        "Rejected": (70, 40),
        "Withdrew": (5, 50),
    }
    rows = [
        {"sex": sex, "job": job, "status": status, "size": size if job == "Driver" else 9}
        for job in ("Driver", "Clerk")
        for status, sizes in counts.items()
        for sex, size in zip("FM", sizes, strict=True)
    ]
    field(page, "File to audit").set_input_files(file("funnel.csv", rows))
    choose(page, {"Decision column": "status", "Favourable decision": "Hired"})
    page.get_by_role("checkbox", name="Declined offer").check()
    page.get_by_text("Blanks, rows and counts").locator("visible=true").click()
    field(page, "Values to read as blank").fill("status:Withdrew")
    field(page, "Use only some rows").fill("job:Driver")
    choose(page, {"Column of how many": "size"})
    button(page, "Run the audit").click()
    expect(figure(page, "Lowest ratio")).to_contain_text("0.50")
    expect(page.locator("#audit-form .outcome")).to_contain_text("Hired or Declined offer")
    assert_usable(page)


def test_a_file_goes_to_a_printed_audit_in_new_yorks_form_in_six_actions(page):
    hired = {("F", "Black"): 20, ("F", "White"): 40, ("M", "Black"): 50, ("M", "White"): 60}
    rows = [
        {"race": race, "sex": sex, "job": f"job {n % 2}", "hired": "yes" if n < count else "no"}
        for (sex, race), count in hired.items()
        for n in range(100)
    ]
    rows += [{"race": GROUP, "sex": "F", "job": "job 0", "hired": "no"}] * 3
    rows += [{"race": "White", "sex": "", "job": "job 0", "hired": "no"}] * 2
    page.add_init_script(RECORD_ACTIONS_AND_PRINTS)
    page.goto("/")
    page.get_by_role("link", name="Audit my decisions").click()
    field(page, "File to audit").set_input_files(file("hires.csv", rows))
    choose(page, {"Form of the audit": "nyc-ll144"})
    expect(field(page, "Favourable decision")).to_have_value("")
    choose(page, {"Favourable decision": "yes"})
    button(page, "Run and print the report").click()
    expect(page.locator("html")).to_have_attribute("data-printed", re.compile("Local Law 144"))
    assert "hires.csv" in page.locator("html").get_attribute("data-printed")
    assert page.evaluate("actions") == ["click", "change", "change", "change", "click"]

    result = page.locator("#audit-form .outcome")
    field(page, "Leave groups under 2%").check()
    choose(page, {"Strata column": "job"})
    button(page, "Run the audit").click()
    expect(result).to_contain_text(
        re.compile("by sex and race, the .* of “F.*Black” is 0.33 times")
    )
    by_race = result.get_by_role("group", name="New York's table by race")
    expect(by_race.get_by_role("row", name="Black")).to_have_text("Black2007035.0%0.71")
    expect(by_race.get_by_role("row", name=GROUP)).to_contain_text("under 2%")
    assert by_race.evaluate("table => table.scrollWidth <= table.clientWidth")
    expect(result).to_contain_text("2 people (no group)")
    compared = result.get_by_role("group", name="Compared with “").get_by_role("row").nth(1)
    expect(compared).to_contain_text("0.33-5.77below 0.00140.020.0")
    within = result.get_by_role("group", name="Compared within each “job”").get_by_role("row")
    expect(within.nth(1)).to_contain_text("0.17")
    expect(result.get_by_role("row", name="job 1")).to_contain_text("20.0%of 50")
    assert_usable(page)


def test_an_audit_from_group_probabilities(page):
    # Calibrated, and selected at 0.3 and 0.6: a ratio of 0.5, which weighting makes 0.90.
    rows = [
        {"sex": "FM"[selected], "prob_black": chance, "prob_white": 1 - chance, "hired": selected}
        | {"answer": race if is_known else "", "n": round(size * share * rate)}
        for chance in (0.3, 0.7)
        for race, share, rates in (("Black", chance, (0.7, 0.3)), ("White", 1 - chance, (0.4, 0.6)))
        for selected, rate in enumerate(rates)
        for is_known, size in ((False, 20_000), (True, 300))
    ]
    page.goto("/#/audit")
    field(page, "File to audit").set_input_files(file("bisg.csv", pd.DataFrame(rows).round(2)))
    field(page, "Use group probabilities").check()
    expect(field(page, "Group column")).to_have_value("answer")
    choose(page, {"Group column": "", "Favourable decision": "1"})
    field(page, "Group of prob_black").fill(GROUP)
    page.get_by_text("Blanks, rows and counts").locator("visible=true").click()
    choose(page, {"Column of how many": "n"})
    button(page, "Run the audit").click()
    result = page.locator("#audit-form .outcome")
    expect(result).to_contain_text(f"“{GROUP}” is an estimated 0.50 times that of “white”")
    expect(result).to_contain_text("wholly below 0.80, but that of the weighted figure")
    expect(figure(page, "Lowest ratio, linear")).to_contain_text("0.50")
    expect(figure(page, "Lowest ratio, weighted")).to_contain_text("0.90")
    assert_usable(page)

    field(page, "Group of prob_black").fill("black")
    choose(page, {"Group column": "answer"})
    button(page, "Run the audit").click()
    for estimate in ("corrected", "counted"):
        expect(figure(page, f"Lowest ratio, {estimate}")).to_contain_text("0.50")
    expect(result.get_by_role("group", name="Calibration")).to_contain_text("black30050.0%50.0%")


def test_a_policy_from_group_probabilities_with_codes_and_a_fixed_share(page, api):
    people = probable.applicants(600, seed=1).drop(columns="group")
    people["job"] = np.unique(people["job"], return_inverse=True)[1]
    page.goto("/#/fair")
    field(page, "Survey file").set_input_files(file("bisg.csv", people.iloc[:, ::-1]))
    field(page, "Use group probabilities").check()
    expect(field(page, "Score column")).to_have_value("score")
    for label in ("Confidence", "Scored records"):
        expect(field(page, label)).to_have_count(0)
    features = page.locator("#policy-features")
    expect(features).not_to_contain_text("p_g00")
    expect(features).to_contain_text("Are the numbers in “job” codes?")
    field(page, "They are codes, in job").check()
    expect(features).not_to_contain_text("Are the numbers")
    choose(page, {"Which scores": "higher", "Who passes": "select_shares"})
    field(page, "Share that passes").fill("30")
    field(page, "Only move people up").check()
    expect(page.get_by_text("More than 30% will pass")).to_be_visible()
    button(page, "Make the policy").click()
    result = page.locator("#policy-form .outcome")
    expect(result).to_contain_text("More than the fixed share of 30% passes")
    policy = ok(api.get("/v1/policies"))["items"][0]
    asked = {"group_probabilities": probable.fields(2), "categorical": ["job"]}
    assert policy["spec"].items() >= asked.items()
    weighted = policy["report"]["after"]["weighted"]["disparate_impact"]
    expect(figure(page, "Lowest ratio, weighted")).to_contain_text(f"→ {weighted:.2f}")
    expect(result).to_contain_text("The linear estimate, from the probabilities alone, assumes")
    assert_usable(page)


def test_a_policy_from_the_example_and_then_from_a_survey(page, api):
    try_example(page, "Make my model's decisions fair")
    result = page.locator("#policy-form .outcome")
    expect(figure(page, "Lowest ratio")).to_contain_text("→ 0.80The 95% interval is")
    expect(result).to_contain_text("acts on estimated group membership")
    expect(result.get_by_role("columnheader", name="Accuracy")).to_be_visible()
    press(page, button(page, "Choose 0.9"))
    expect(figure(page, "Lowest ratio")).to_contain_text("→ 0.90")
    button(page, "Choose 0.8").click()
    expect(result).to_contain_text("was already stored as “loans (example)”")
    names = [policy["name"] for policy in ok(api.get("/v1/policies"))["items"] if policy["name"]]
    examples = [name for name in names if name.startswith("loans (example)")]
    assert examples == ["loans (example), lowest ratio 0.9", "loans (example)"]
    assert_usable(page)
    choose(page, {"Rates to bring together": "opportunity"})
    button(page, "Make the policy").click()
    expect(figure(page, "Lowest ratio of true positive rates")).to_contain_text("95% interval")
    expect(figure(page, "Lowest ratio of selection rates")).to_contain_text("does not promise it")
    choose(page, {"Rates to bring together": "selection"})

    survey = pd.DataFrame(loan_applicants(1500, seed=7)).rename(columns={"hours": FEATURE})
    field(page, "Survey file").set_input_files(file("mine.csv", survey, ";"))
    expect(page.get_by_role("checkbox", name=FEATURE, exact=True)).to_be_checked()
    expect(result).to_be_empty()
    expect(field(page, "Scored records")).to_have_value("")
    page.get_by_role("checkbox", name="age", exact=True).uncheck()
    field(page, "Value").fill("0.7")
    choose(page, {"Confidence": "0.9"})
    field(page, "Only move people up").check()
    field(page, "Largest adjustment").fill("0.45")
    choose(page, {"True outcome": ""})
    expect(page.get_by_role("checkbox", name="repaid", exact=True)).not_to_be_checked()
    choose(page, {"True outcome": "repaid", "Favourable true outcome": "1"})
    field(page, "Cut-off").fill("7")
    button(page, "Make the policy").click()
    expect(page.get_by_role("alert")).to_contain_text("cut-off 7")
    field(page, "Cut-off").fill("0.6")
    button(page, "Make the policy").click()
    page.get_by_role("link", name="Open the policy").click()
    policy = opened(page, api, "policies")
    asked = {"features": [FEATURE, "occupation"], "cut_offs": [0.6], "confidence": 0.9}
    assert policy["spec"]["max_adjustment"] == 0.45
    assert policy["spec"].items() >= (asked | {"moves": "up", "label": "repaid"}).items()
    assert policy["name"] == "p_repay, from mine.csv, lowest ratio 0.7"
    point = next(point for point in policy["report"]["frontier"] if point["value"] == 0.7)
    shown = page.locator("#item tr.chosen td").last.inner_text()
    assert float(shown.rstrip("%")) == pytest.approx(100 * point["accuracy"], abs=0.051)

    name, text = downloaded(page, button(page, "Decide and download"))
    decided = pd.read_csv(io.StringIO(text), sep=";")
    assert name == "mine-decided.csv"
    assert decided["_outcome_before"].tolist() == (survey.p_repay >= 0.6).tolist()
    assert (decided["_outcome"] - decided["_outcome_before"]).agg(["min", "max"]).tolist() == [0, 1]
    expect(page.get_by_text("1,500 rows came in, and 1,500 rows went out")).to_be_visible()
    button(page, "Drift").click()
    expect(page.get_by_text("No drift was found in the 1,500 records")).to_be_visible()
    assert_usable(page)

    page.get_by_role("link", name="audit this policy").click()
    field(page, "File to audit").set_input_files(file("mine.csv", survey))
    expect(field(page, "Stored policy")).to_have_value(policy["id"])
    picked = field(page, "Stored policy").locator("option:checked")
    expect(picked).to_have_text(
        re.compile(rf"lowest ratio 0\.7 · .*20\d\d.* · {policy['id'][:10]}$")
    )
    button(page, "Run the audit").click()
    rates = decided.groupby("sex")["_outcome"].mean()
    expect(figure(page, "Lowest ratio")).to_contain_text(f"→ {rates.min() / rates.max():.2f}")
    expect(page.locator("#audit-form .serious")).to_contain_text("as in the policy's survey")
    expect(page.locator("#audit-form .outcome")).to_contain_text("The verdict is withheld")
    expect(page.locator("#audit-form .done")).to_have_count(0)


def test_a_policy_from_one_published_table_for_each_group(page, api):
    people = pd.DataFrame(loan_applicants(3000, seed=8))
    tables = [
        file(f"{sex}.csv", members.groupby("occupation").size().rename("count").reset_index())
        for sex, members in people.groupby("sex")
    ]
    page.goto("/#/fair")
    field(page, "Published tables").check()
    field(page, "Table of the groups").set_input_files(tables)
    expect(button(page, "The table reads as it is.")).to_be_visible()
    field(page, "Group in F.csv").fill("Women")
    button(page, "Read the table").click()
    field(page, "Scored records").set_input_files(file("scores.csv", people.drop(columns="sex")))
    choose(page, {"Which scores": "higher", "Who passes": "select_shares"})
    field(page, "Share that passes").fill("30")
    button(page, "Make the policy").click()
    result = page.locator("#policy-form .outcome")
    expect(result).to_contain_text("Tables cannot show this")
    expect(result).to_contain_text("It is not known whether this policy keeps its promise")
    assert_usable(page)
    policy = ok(api.get("/v1/policies"))["items"][0]
    assert (policy["groups"], policy["spec"]["features"]) == (["M", "Women"], ["occupation"])
    assert policy["report"]["after"]["passing_shares"] == [pytest.approx(0.3, abs=0.01)]
    field(page, "Group in M.csv").fill("Men")
    expect(page.locator("#policy-form .outcome")).to_be_empty()


def test_a_map_from_the_example_with_accuracy_on_its_frontier(page, api):
    def stored():
        return [ok(api.get(f"/v1/{kind}"))["items"] for kind in ("maps", "batches")]

    earlier = stored()[0]
    try_example(page, "Repair my records")
    records = example(api, "school-records.csv")
    unrepaired = ((records.score >= -5) == records.graduated).mean()
    told = page.locator("#accuracy-form .done")
    shown = re.search(r"it is ([\d.]+)%", told.inner_text())[1]
    assert float(shown) == pytest.approx(100 * unrepaired, abs=0.051)
    accuracy = float(page.locator("#frontier tr.chosen td").last.inner_text().rstrip("%"))
    maps, batches = stored()
    assert (maps, batches[0]["file"]) == (earlier, "school-records.csv")
    assert_usable(page)
    field(page, "Cut-off").fill("0")
    expect(page.locator("#frontier").get_by_role("columnheader", name="Accuracy")).to_have_count(0)

    button(page, "Make the map").click()
    repair = opened(page, api, "maps")
    assert repair["spec"]["keep_order"]
    expect(figure(page, "Order reversal")).to_contain_text("0.0 points")
    expect(field(page, "Id column")).to_have_value("id")
    choose(page, {"Results for each record": "split"})
    rows = pd.read_csv(io.StringIO(downloaded(page, button(page, "Repair and download"))[1]))
    right = rows["_weight"] @ ((rows.score >= -5) == rows.graduated) / len(records)
    assert accuracy == pytest.approx(100 * right, abs=0.051)
    expect(page.get_by_text(f"2,000 rows came in, and {len(rows):,} rows went out")).to_be_visible()


def test_a_suggested_reading_is_a_button_with_a_preview(page):
    counts = {2019: ((10, 90), (30, 70)), 2020: ((20, 80), (60, 40))}
    rows = [
        {"year": year, "sex": sex, "age": age, "count": count}
        for year, by_sex in counts.items()
        for sex, by_age in zip(("Male", "Female"), by_sex, strict=True)
        for age, count in zip(("Under 30", "30 and over"), by_age, strict=True)
    ]
    page.goto("/#/repair")
    field(page, "Table of the groups").set_input_files(file("ages.csv", rows))
    suggestion = page.locator(".suggestions li").filter(has_text="2020")
    expect(suggestion.locator("tbody tr").first).to_have_text("Under 3020.0%60.0%")
    assert_usable(page)
    button(page, "Read the table").click()
    expect(page.get_by_role("alert")).to_contain_text("year")
    press(page, suggestion.get_by_role("button"))
    expect(page.get_by_role("group", name="The features")).to_contain_text("0.400")
    expect(button(page, "Make the map")).to_be_visible()
    field(page, "Options for the table").fill("where=year:2019")
    expect(button(page, "Make the map")).to_be_hidden()
    button(page, "Read the table").click()
    expect(page.get_by_role("group", name="The features")).to_contain_text("0.200")


def test_a_list_has_aliases_reports_exports_and_deletes(page, api):
    table = {"features": ["x"], "cells": [[0], [1]], "counts": {GROUP: [71, 29], "B": [43, 57]}}
    population = api.population({"tables": [table]})
    old, new = (
        api.map(population, name=name, parity={"kind": "min_ratio", "value": value})
        for name, value in (("console old", 0.7), ("console new", 0.9))
    )
    page.goto("/#/maps")
    old_card, new_card = (page.get_by_role("region", name=repair["name"]) for repair in (old, new))
    for words in (GROUP, "70% or more", old["id"]):
        expect(old_card).to_contain_text(words)
    for card in (old_card, new_card):
        button(card, "Aliases").click()
        card.get_by_label("Alias to point here").fill("console-live")
        card.get_by_label("Note for the history").fill(GROUP)
        button(card, "Set the alias").click()
        expect(card).to_contain_text(re.compile("now points at|If you move it"))
    assert ok(api.get("/v1/aliases/console-live"))["map_id"] == old["id"]
    button(new_card, "Move the alias").click()
    expect(new_card.locator(".badge")).to_have_text("@console-live")
    expect(old_card.locator(".badge")).to_have_count(0)
    expect(old_card).not_to_contain_text("now points at")
    moves = new_card.get_by_role("group", name="The timeline of @console-live").locator("tbody tr")
    expect(moves).to_contain_text([f"moved to {new['id']} from {old['id']}{GROUP}", "was set to"])
    assert_usable(page)
    button(new_card, "Roll back @console-live").click()
    button(new_card, "Roll back the alias").click()
    expect(old_card.locator(".badge")).to_have_text("@console-live")
    ok(api.post("/v1/aliases/console-live/rollback"))

    exported = json.loads(downloaded(page, button(old_card, "Export"))[1])
    assert exported == ok(api.get(f"/v1/maps/{old['id']}/export"))
    for card in (new_card, old_card):
        button(card, "Delete").click()
        button(card, "Delete this map").click()
    expect(new_card.get_by_role("alert")).to_contain_text("@console-live points at this map")
    expect(page.get_by_text("“console old” has been deleted")).to_be_visible()
    assert api.get(f"/v1/maps/{old['id']}").status_code == 404
    page.get_by_text("History of maps, policies and aliases").click()
    expect(page.get_by_role("group", name="The history")).to_contain_text(
        f"{old['id']} was deleted"
    )

    field(page, "Id or @alias").fill("@console-live")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1, name="console new")).to_be_focused()
    button(page, "Report").click()
    promise = page.frame_locator("iframe").locator(".promise")
    expect(promise).to_contain_text("90%")
    expect(promise).to_have_css("border-left-width", "4px")
    button(page, "Aliases").click()
    button(page, "Remove @console-live").click()
    button(page, "Remove the alias").click()
    expect(page.get_by_text("No alias points at this map")).to_be_visible()

    # A map's export is recognised on the page of the policies too.
    compact = api.get(f"/v1/maps/{new['id']}/export", headers={"Accept": "application/zip"})
    page.goto("/#/policies")
    page.get_by_text("Import an export").click()
    for content, said in (
        (b"{}", "not an export of a map or a policy"),
        (json.dumps(exported).encode(), "The map “console old” has been imported"),
        (compact.content, "The map “console new” has been imported"),
    ):
        field(page, "Export to import").set_input_files(file("export", "") | {"buffer": content})
        button(page, "Import").click()
        expect(page.locator("#import-form .outcome")).to_contain_text(said)


class TestWithKeys:
    @pytest.fixture
    def server(self, tmp_path):
        with Server(tmp_path, api_keys="secret") as running:
            yield running

    def test_from_a_survey_to_a_repaired_file_by_keyboard(self, page):
        people = [(GROUP, n % 3, n % 2) for n in range(150)]
        people += [("B", n % 4, n % 2) for n in range(200)]
        survey = file("survey.csv", pd.DataFrame(people, columns=["group", FEATURE, "other"]))
        records = file("records.csv", {"id": range(60), FEATURE: [n % 4 for n in range(60)]}, ";")

        assert "default-src 'none'" in page.goto("/").headers["content-security-policy"]
        press(page, page.get_by_role("link", name="Repair my records"))
        field(page, "Table of the groups").set_input_files(survey)
        for key, note in (("wrong", "It is kept in this tab"), ("secret", "That key was refused")):
            expect(page.get_by_role("dialog")).to_contain_text(note)
            expect(page.get_by_label("API key")).to_be_focused()
            page.keyboard.type(f"{key}\n")
        expect(field(page, "Layout")).to_have_value("people")
        press(page, page.get_by_role("checkbox", name="other", exact=True), "Space")
        press(page, button(page, "Read the table"))
        for words in ("2 groups over 4 cells", FEATURE, GROUP, "0.250"):
            expect(page.locator("#map-tables .outcome")).to_contain_text(words)

        field(page, "File of records").set_input_files(file("bad.csv", "x\n1"))
        expect(page.get_by_role("alert")).to_contain_text(f"There is no column '{FEATURE}'")
        expect(button(page, "Make the map")).to_be_hidden()
        field(page, "File of records").set_input_files(records)
        expect(page.get_by_text("Counted 60 records")).to_be_visible()
        press(page, field(page, "Keep order"), "Space")
        press(page, button(page, "Choose 0.9"))
        expect(page.locator("#frontier circle")).to_have_count(6)
        field(page, "Name of the map").fill(GROUP)
        press(page, button(page, "Make the map"))
        expect(page.get_by_role("heading", level=1, name=GROUP)).to_be_focused()
        expect(page.locator("#item .note")).to_contain_text("90% or more")
        expect(page.locator("#item .facts")).to_contain_text("survey.csv, records.csv")
        expect(page.locator("#item .facts")).not_to_contain_text("Order is kept")
        assert_usable(page)

        expect(field(page, "Id column")).to_have_value("id")
        with page.expect_download() as download:
            press(page, button(page, "Repair and download"))
        assert download.value.suggested_filename == "records-repaired.csv"
        rows = pd.read_csv(download.value.path(), sep=";")
        assert (rows["id"].tolist(), set(rows["_status"])) == (list(range(60)), {"ok"})


def test_the_demo_loads_one_map_and_one_policy_however_often_it_starts(tmp_path):
    for _ in range(2):
        with Server(tmp_path, "--demo") as server:
            shown = eventually(lambda: re.search(r"#/policies/(\w+)", server.log))[1]
            maps, policies = (
                server.api.get(f"/v1/{kind}").json()["items"] for kind in ("maps", "policies")
            )
        assert [repair["name"] for repair in maps] == ["school"]
        assert [policy["id"] for policy in policies] == [shown]
    report = policies[0]["report"]
    assert report["before"]["min_ratio"] < 0.7 < 0.8 <= report["after"]["min_ratio"] + 1e-9
