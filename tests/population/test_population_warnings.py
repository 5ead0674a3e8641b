"""Whatever is guessed, moved or dropped on the way from a table to a population is said."""

import re

import pytest

from tests.support.api import codes, ok
from tests.support.samples import table

WIDE = "score,North,South\n1,400,100\n2,300,200\n3,200,300\n"
COUNTS = {"North": [400, 300, 200], "South": [100, 200, 300]}
LONG = "region,score,pupils\n" + "".join(
    f"{region},{score},{count}\n"
    for region, counts in COUNTS.items()
    for score, count in enumerate(counts, 1)
)
BY_REGION = "group=region&feature=score&count=pupils"


def uploaded(api, content, query=""):
    return ok(api.upload(content, query), 201)


def counts_of(api, population):
    return ok(api.get(f"/v1/populations/{population['id']}"))["tables"][0]["counts"]


def only(reply, code):
    """The detail of the one warning with this code."""
    (detail,) = [warning["detail"] for warning in reply["warnings"] if warning["code"] == code]
    return detail


def numbers(detail):
    return [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", detail)]


@pytest.mark.parametrize(("content", "query"), [(WIDE, ""), (LONG, BY_REGION)], ids=range(2))
def test_a_clean_table_raises_nothing(api, content, query):
    population = uploaded(api, content, query)
    assert (counts_of(api, population), codes(population)) == (COUNTS, [])


@pytest.mark.parametrize(
    ("content", "code", "label"),
    [
        (WIDE + "Total,900,600\n", "total-left-out", "Total"),
        (
            "score,North,South,Total\n1,400,100,500\n2,300,200,500\n3,200,300,500\n",
            "total-left-out",
            "Total",
        ),
        (WIDE + "Median score,2,3\n", "rows-left-out", "Median score"),
        (WIDE.replace("\n1,", "\nWRITTEN PAPER,,\n1,"), "rows-left-out", "WRITTEN PAPER"),
        (
            "score,North,North margin of error,South\n1,400,12,100\n2,300,11,200\n3,200,9,300\n",
            "rows-left-out",
            "North margin of error",
        ),
    ],
    ids=["total row", "total column", "summary", "heading", "error margins"],
)
def test_what_is_not_a_count_is_left_out_by_name(api, content, code, label):
    population = uploaded(api, content)
    assert (counts_of(api, population), codes(population)) == (COUNTS, [code])
    assert label in only(population, code)


def test_a_total_that_the_rows_miss_gives_both_sums(api):
    # South's is 1% out, as rounding leaves it.
    population = uploaded(api, WIDE + "Total,1250,606\n")
    detail = only(population, "total-differs")
    assert ("North" in detail, "South" in detail) == (True, False)
    assert sorted(numbers(detail)) == [900, 1250]
    assert counts_of(api, population) == COUNTS


def test_totals_above_percentages_are_the_groups_sizes(api):
    census = "score,North,South\nTotal,{},{}\n1,50%,20%\n2,30%,30%\n3,20%,50%\n"
    population = uploaded(api, census.format(9000, 3000))
    assert sorted(codes(population)) == ["sizes-from-totals", "total-left-out"]
    mixture = ok(api.get(f"/v1/maps/{api.map(population)['id']}/export"))["mixture"]
    assert mixture == pytest.approx([0.75, 0.25], abs=1e-12)
    assert codes(uploaded(api, census.format("100%", "100%"))) == ["total-left-out"]


def test_pairs_that_a_long_table_lacks_are_counted_and_read_as_zero(api):
    sparse = LONG.replace("North,3,200\n", "").replace("South,1,100\n", "")
    population = uploaded(api, sparse, BY_REGION)
    assert codes(population) == ["absent-rows-read-as-zero"]
    assert numbers(only(population, "absent-rows-read-as-zero"))[0] == 2
    assert counts_of(api, population) == {"North": [400, 300, 0], "South": [0, 200, 300]}


def test_groups_that_were_not_kept_are_named_unless_they_are_pooled(api):
    content = LONG + "".join(f"{g},{score},50\n" for g in ("East", "West") for score in (1, 2, 3))
    query = f"{BY_REGION}&keep=North&keep=South"
    population = uploaded(api, content, query)
    assert (counts_of(api, population), codes(population)) == (COUNTS, ["groups-left-out"])
    detail = only(population, "groups-left-out")
    assert [g for g in ("North", "South", "East", "West") if g in detail] == ["East", "West"]

    pooled = uploaded(api, content, f"{query}&rest=Other")
    assert (counts_of(api, pooled), codes(pooled)) == (COUNTS | {"Other": [100, 100, 100]}, [])


def test_a_long_table_sent_without_its_count_column_is_doubted(api):
    query = "group=region&feature=score"
    population = uploaded(api, LONG, query)
    assert codes(population) == ["rows-look-like-cells"]
    assert "count" in only(population, "rows-look-like-cells")
    assert counts_of(api, population) == {"North": [1, 1, 1], "South": [1, 1, 1]}
    assert codes(uploaded(api, LONG + "North,1,400\n", query)) == []


def test_a_gap_between_bands_names_its_feature(api):
    bands = "age,North,South\n18-24,400,100\n25-34,300,200\n{}-64,200,300\n"
    population = uploaded(api, bands.format(45))
    assert codes(population) == ["gap-between-bands"]
    assert "'age'" in only(population, "gap-between-bands")
    assert population["features"][0]["edges"] == [18, 25, 35, 45, 65]
    assert codes(uploaded(api, bands.format(35))) == []


def test_cells_off_the_declared_points_are_counted_with_an_example(api):
    def population(*grades):
        cells = [[grade] for grade in grades]
        return api.population(
            {
                "features": [{"name": "grade", "values": [10, 20, 30]}],
                "tables": [table(["grade"], cells, **COUNTS)],
            }
        )

    moved = population(10, 21, 35)
    assert (counts_of(api, moved), codes(moved)) == (COUNTS, ["cells-moved"])
    assert "grade" in only(moved, "cells-moved")
    assert sorted(numbers(only(moved, "cells-moved"))) == [2, 21]
    assert codes(population(10, 20, 30)) == []
