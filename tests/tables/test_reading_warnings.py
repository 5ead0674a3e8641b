"""What the reader leaves out of a file, or fills in, it owns up to."""

import re

import pytest

from tests.support.api import codes, ok
from tests.support.samples import workbook

TABLE = "score,North,South\n1,400,100\n2,300,200\n3,200,300\n"
COUNTS = {"North": [400, 300, 200], "South": [100, 200, 300]}
PEOPLE = "name,region,score\nAda,North,1\nBen,North,1\nCy,North,2\nDi,South,2\nEd,South,2\n"
PEOPLE_COUNTS = {"North": [2, 1], "South": [0, 2]}
BY_REGION = "group=region&feature=score"


def read(api, content, query=""):
    """The counts that were read, and each warning's detail by its code."""
    population = ok(api.upload(content, query), 201)
    details = {warning["code"]: warning["detail"] for warning in population["warnings"]}
    assert list(details) == codes(population)
    return ok(api.get(f"/v1/populations/{population['id']}"))["tables"][0]["counts"], details


def numbers(detail):
    return [int(number) for number in re.findall(r"\d+", detail)]


def test_clean_files_raise_nothing(api):
    assert read(api, TABLE) == (COUNTS, {})
    assert read(api, PEOPLE, BY_REGION) == (PEOPLE_COUNTS, {})


@pytest.mark.parametrize(
    ("code", "around"),
    [("title-left-out", "{words}\n{table}"), ("note-left-out", "{table}{words}\n")],
)
def test_words_around_a_published_table_are_quoted(api, code, around):
    words = "Source: school census\nNote: state schools only"
    counts, details = read(api, around.format(words=words, table=TABLE))
    assert (counts, list(details)) == (COUNTS, [code])
    assert numbers(details[code]) == [2]
    assert "school census" in details[code]
    assert "state schools only" in details[code]


def test_a_note_below_records_is_pointed_at_and_never_quoted(api):
    counts, details = read(api, PEOPLE + "Exported by Flo Telltale\n", BY_REGION)
    assert (counts, list(details)) == (PEOPLE_COUNTS, ["note-left-out"])
    assert numbers(details["note-left-out"]) == [1, 7]
    assert "Telltale" not in details["note-left-out"]


def test_a_sum_below_records_is_left_out_but_someone_called_total_is_not(api):
    counts, details = read(api, PEOPLE + "Total,,8\n", BY_REGION)
    assert (counts, list(details)) == (PEOPLE_COUNTS, ["total-left-out"])
    assert numbers(details["total-left-out"]) == [7]
    assert read(api, PEOPLE + "Total,South,1\n", BY_REGION) == (
        {"North": [2, 1], "South": [1, 2]},
        {},
    )


def test_rows_that_end_early_are_counted_and_kept(api):
    rows = "region,score,remark\nNorth,1,late\nNorth,1{end}\nNorth,2{end}\nSouth,2{end}\n"
    rows += "South,2,ill\n"
    counts, details = read(api, rows.format(end=""), BY_REGION)
    assert (counts, list(details)) == (PEOPLE_COUNTS, ["short-rows"])
    assert numbers(details["short-rows"]) == [3]
    assert read(api, rows.format(end=","), BY_REGION) == (PEOPLE_COUNTS, {})


def test_empty_rows_are_counted_inside_a_table_and_not_after_it(api):
    counts, details = read(api, TABLE.replace("\n2,", "\n\n,,\n2,").replace("\n3,", "\n\n3,"))
    assert (counts, list(details)) == (COUNTS, ["empty-rows-left-out"])
    assert numbers(details["empty-rows-left-out"]) == [3]
    assert read(api, TABLE + "\n\n") == (COUNTS, {})


def test_a_sheet_that_was_not_asked_for_is_named(api):
    rows = [["score", "North", "South"], [1, 400, 100], [2, 300, 200], [3, 200, 300]]
    book = workbook(Cover=[["Exam results"], ["Published in May"]], Results=rows)
    counts, details = read(api, book)
    assert (counts, list(details)) == (COUNTS, ["sheet-chosen"])
    assert "Results" in details["sheet-chosen"]
    assert "Cover" not in details["sheet-chosen"]
    assert read(api, book, "sheet=Results") == (COUNTS, {})
    assert read(api, workbook(Results=rows)) == (COUNTS, {})


def test_a_table_copied_with_its_code_fence(api):
    counts, details = read(api, f"```csv\n{PEOPLE}```\n", BY_REGION)
    assert (counts, list(details)) == (PEOPLE_COUNTS, ["title-left-out", "note-left-out"])
