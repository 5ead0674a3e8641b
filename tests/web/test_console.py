"""The console's whole path in headless Chromium, by keyboard, on a service with keys."""

import csv
import os
import re
import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import Server, eventually

FEATURE, GROUP = "<img src=x onerror=alert(1)>", "<script>alert(2)</script>"
NAMES = ("chromium", "chromium-browser", "google-chrome")
BROWSER = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
pytestmark = pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH, or named in CHROMIUM")


@pytest.fixture
def page(tmp_path):
    with Server(tmp_path, api_keys="secret") as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page, mishaps = browser.new_page(base_url=server.url), []
        page.on("dialog", lambda dialog: mishaps.append(dialog.message))
        page.on("pageerror", lambda error: mishaps.append(error.message))
        page.on(
            "console", lambda said: "Content Security" in said.text and mishaps.append(said.text)
        )
        own = (server.url, "blob:")
        page.on("request", lambda sent: sent.url.startswith(own) or mishaps.append(sent.url))
        expect.set_options(timeout=30_000)
        yield page
        browser.close()
    assert mishaps == []


def press(page, control, key="Enter"):
    """Reach a control with the Tab key alone, and use it."""
    expect(control).to_be_visible()
    for _ in range(80):
        if control.evaluate("control => control === document.activeElement"):
            return page.keyboard.press(key)
        page.keyboard.press("Tab")
    raise AssertionError(f"the keyboard cannot reach {control}")


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_from_a_survey_to_a_repaired_file(page, tmp_path):
    survey, records = tmp_path / "survey.csv", tmp_path / "records.csv"
    people = [(GROUP, n % 3, n % 2) for n in range(150)] + [("B", n % 4, n % 2) for n in range(200)]
    pd.DataFrame(people, columns=["group", FEATURE, "other"]).to_csv(survey, index=False)
    pd.DataFrame({"id": range(60), FEATURE: [n % 4 for n in range(60)]}).to_csv(
        records, index=False
    )

    assert "default-src 'none'" in page.goto("/").headers["content-security-policy"]
    page.get_by_label("Table of the groups").set_input_files(survey)
    for key, then in (("wrong", "That key was refused"), ("secret", None)):
        expect(page.get_by_label("API key")).to_be_focused()
        page.keyboard.type(f"{key}\n")
        if then:
            expect(page.get_by_role("dialog")).to_contain_text(then)
    expect(page.get_by_label("A row for each person")).to_be_checked()
    press(page, page.get_by_label("other", exact=True), "Space")
    press(page, button(page, "Read the table"))
    read = page.locator("#table-form .outcome")
    expect(read).to_contain_text("2 groups over 4 cells")
    for words in (FEATURE, GROUP, "0.250"):
        expect(read).to_contain_text(words)

    page.get_by_label("File of records").set_input_files(
        {"name": "bad.csv", "mimeType": "text/csv", "buffer": b"x\n1"}
    )
    press(page, button(page, "Count the records"))
    expect(page.get_by_role("alert")).to_contain_text(f"There is no column '{FEATURE}'")
    page.get_by_label("File of records").set_input_files(records)
    press(page, button(page, "Count the records"))
    expect(page.get_by_text("Counted 60 records")).to_be_visible()

    press(page, button(page, "Choose 0.9"))
    expect(page.locator("#frontier circle")).to_have_count(6)
    expect(page.locator("#promise-words")).to_contain_text("90%")
    page.get_by_label("Name of the map").fill(GROUP)
    press(page, button(page, "Make the map"))
    expect(page.get_by_role("heading", level=1, name=GROUP)).to_be_focused()
    report = page.frame_locator("iframe")
    expect(report.locator(".promise")).to_contain_text(
        f"{FEATURE} selects every group at no less than 90%"
    )
    expect(report.locator(".promise")).to_have_css("border-left-width", "4px")

    page.get_by_label("File to repair").set_input_files(records)
    expect(page.get_by_label("Id column")).to_have_value("id")
    with page.expect_download() as download:
        press(page, button(page, "Repair and download"))
    assert download.value.suggested_filename == "records-repaired.csv"
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [(row["id"], row["_status"]) for row in rows] == [(str(n), "ok") for n in range(60)]

    map_id = page.url.rpartition("/")[2]
    press(page, page.get_by_role("link", name="Maps", exact=True))
    expect(page.get_by_role("link", name=GROUP)).to_be_visible()
    page.get_by_label("Map id or @alias").fill(map_id)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1, name=GROUP)).to_be_visible()


def test_the_demo_loads_one_map_and_one_policy_however_often_it_starts(tmp_path):
    for _ in range(2):
        with Server(tmp_path, "--demo") as server:
            shown = eventually(lambda: re.search(r"#/policies/(\w+)", server.log))[1]
            maps, policies = (
                server.api.get(f"/v1/{kind}").json()["items"] for kind in ("maps", "policies")
            )
        assert [own["name"] for own in maps] == ["school"]
        assert [own["id"] for own in policies] == [shown]
    report = policies[0]["report"]
    assert report["before"]["min_ratio"] < 0.7 < 0.8 <= report["after"]["min_ratio"] + 1e-9
