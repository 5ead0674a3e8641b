"""Tables as offices publish them: each is read rightly, or refused with suggestions that work."""

from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

from tests.support.api import codes, ok, refused
from tests.support.processes import ROOT
from tests.support.samples import sample, shared, workbook


def made_up(name):
    (path,) = (ROOT / "tests/inputs/tables").glob(f"{name}.?sv")
    return path.read_bytes()


def read(api, content, *wishes, query=""):
    """Follow, for each wish, the first suggestion that has it. Returns the stored population."""
    for wish in wishes:
        offered = refused(api.upload(content, query), 422)["suggestions"]
        assert 0 < len(offered) <= 50
        query = next(
            suggestion["query"] for suggestion in offered if wish in unquote(suggestion["query"])
        )
    return stored(api, api.upload(content, query))


def stored(api, reply):
    found = ok(api.get(f"/v1/populations/{ok(reply, 201)['id']}"))
    return found | {"counts": found["tables"][0]["counts"], "feature": found["features"][0]}


MEN, WOMEN = "männlich", "weiblich"
MADE_UP = {
    "a1-where-on-feature": (
        [],
        [20, 65],
        {"Hill": [50, 200, 70], "Vale": [40, 190, 80], "Port": [31, 150, 95]},
    ),
    "a1-where-on-feature-census": (
        [],
        [20, 65],
        {"Elmshire!!Male": [500, 700, 200], "Elmshire!!Female": [400, 800, 400]},
    ),
    "a2-label-once-group": ([], [20, 40], {"Male": [50, 40, 30], "Female": [45, 70, 90]}),
    "a2-label-once-year": (["Year:2030"], [20, 40], {"Male": [50, 40, 30], "Female": [45, 70, 90]}),
    "a3-groups-in-rows": ([], [20, 65], {"Men": [50, 70, 20], "Women": [40, 80, 40]}),
    "a4-default-features-codes": ([], [16, 65], {"Female": [10, 50, 30], "Male": [12, 48, 20]}),
    "a4-default-features-medians": ([], [30000], {"Hill": [30, 70], "Vale": [55, 45]}),
    "a5-ratio-column": ([], [20, 65], {"Men": [50, 200, 70], "Women": [40, 190, 80]}),
    "a5-spanish-total": ([], [20, 65], {"Hombres": [51, 201, 71], "Mujeres": [53, 193, 53]}),
    "a6-not-stated-level": (
        [],
        [0, 1, 150, 300],
        {"Male": [5, 50, 20, 25, 90], "Female": [6, 70, 30, 35, 60]},
    ),
    "b1-one-row-census": ([], [40000], {"Owners": [30, 70], "Renters": [55, 45]}),
    "b2-eurostat": (["geo:XA"], [40], {"F": [42, 58], "M": [47, 53]}),
    "b3-tablebuilder": ([], None, {"Male": [47, 40], "Female": [44, 49]}),
    "b4-quote-in-footnote": ([], [40], {"Men+": [1200, 900], "Women+": [1100, 1050]}),
    "b5-two-header-rows": (
        [],
        [40],
        {
            f"Hill / {MEN}": [50, 60],
            f"Hill / {WOMEN}": [45, 70],
            f"Vale / {MEN}": [20, 30],
            f"Vale / {WOMEN}": [25, 38],
        },
    ),
    "b7-age-words": (
        [],
        [1, 2, 3, 4, 5],
        {"Men": [5, 6, 7, 7, 8, 70], "Women": [4, 5, 6, 7, 8, 80]},
    ),
    "b7-jaehrige": ([], [1, 2, 3, 4, 5], {MEN: [5, 6, 7, 7, 7, 70], WOMEN: [4, 5, 6, 7, 7, 80]}),
    "b8-same-column-twice": (["group=race"], None, {"A": [1, 1, 0], "B": [0, 1, 1]}),
    "d1-empty-column": ([], [40], {"Men": [5, 6], "Women": [4, 8]}),
    "d2-header-with-blank-corner": ([], [40], {MEN: [50, 60], WOMEN: [45, 70]}),
    "d3-overlap-advice": (["drop="], [75, 80], {"XA": [80, 8, 12], "XB": [80, 8, 12]}),
}


@pytest.mark.parametrize("name", MADE_UP)
def test_a_made_up_table(api, name):
    wishes, edges, counts = MADE_UP[name]
    population = read(api, made_up(name), *wishes)
    assert (population["counts"], len(population["features"])) == (counts, 1)
    assert edges is None or population["feature"]["edges"][1:-1] == edges


@pytest.mark.parametrize(
    ("name", "query"),
    [
        ("a1-where-on-feature", "where=age:0-19&where=age:20-64&where=age:65%2B"),
        ("a1-where-on-feature", "drop=age:18%2B&groups_in=columns"),
        (
            "a1-where-on-feature-census",
            "where=Label (Grouping):Under 20 years&where=Label (Grouping):20 to 64 "
            "years&where=Label (Grouping):65 years and over",
        ),
        ("a2-label-once-group", "group=Sex&count=People"),
        ("a3-groups-in-rows", "groups_in=rows&feature=age"),
        ("a4-default-features-codes", "group=Sex (2 categories)&count=Observation"),
        ("a4-default-features-medians", "group=group&count=percent"),
        ("b5-two-header-rows", "header_rows=2"),
        ("d1-empty-column", "group=Sex&count=VALUE"),
    ],
)
def test_options_that_say_the_same_change_nothing(api, name, query):
    population = read(api, made_up(name), query=query)
    assert (population["counts"], len(population["features"])) == (MADE_UP[name][2], 1)


def test_what_is_in_doubt_is_said(api):
    assert "Not stated" in str(read(api, made_up("a6-not-stated-level"))["warnings"])
    assert codes(read(api, made_up("a10-percentages-short"))) == ["shares-do-not-add-up"]
    assert codes(read(api, made_up("a1-where-on-feature"))) == ["overlapping-bands-left-out"]
    refused(api.upload(made_up("a7-mixed-units")), 422, "months", "years")
    assert read(api, made_up("a11-zero-padded-codes"))["feature"]["levels"] == [
        "02134",
        "02139",
        "10001",
    ]
    assert read(api, "age,A,B\n00,1,2\n05,2,1\n10,3,3")["feature"]["values"] == [0, 5, 10]
    assert codes(read(api, "sex,Yes,No\nMen,31,12\nWomen,14,55")) == ["groups-may-be-in-rows"]
    assert read(api, "sex,Yes,No\nMen,31,12\nWomen,14,55", query="groups_in=rows")["groups"] == [
        "Men",
        "Women",
    ]
    assert codes(read(api, "x,A,B,Density\n1,400,310,1.7\n2,250,520,8.2")) == ["may-not-be-counts"]


def test_a_feature_with_no_name_can_be_given_one(api):
    content = made_up("a3-groups-in-rows")
    assert codes(read(api, content)) == ["feature-unnamed"]
    named = read(api, content, query="feature_name=age&bins=age:20")
    assert (named["feature"]["name"], named["counts"]["Men"], codes(named)) == ("age", [50, 90], [])


def test_percentages_are_pooled_by_size(api):
    content, query = made_up("a9-pooled-percentages"), "keep=A&rest=Other"
    pooled = read(api, content, query=query)
    assert pooled["counts"]["Other"] == pytest.approx([46, 29, 16.5, 8.5])
    assert pooled["group_shares"] == pytest.approx({"A": 1 / 3, "Other": 2 / 3})
    sampled = read(api, content, query=f"{query}&sampled=true")
    assert [sum(counts) for counts in sampled["counts"].values()] == pytest.approx([5000, 10_000])
    bare = content.replace(b"Total,5000,9000,1000\n", b"")
    refused(api.upload(bare, query), 422, "sizes", "group_share")
    refused(api.upload(bare, "sampled=true"), 422, "sample size")
    sizes = "&group_share=A:5&group_share=B:9&group_share=C:1"
    assert read(api, bare, query=query + sizes)["counts"]["Other"] == pytest.approx(
        [46, 29, 16.5, 8.5]
    )
    assert read(api, made_up("b1-one-row-census"))["group_shares"]["Owners"] == pytest.approx(
        9 / 13
    )


def test_percentages_of_each_row_are_not_distributions(api):
    refused(
        api.upload("age,A,B\n0-19,60%,40%\n20-39,70%,30%\n40+,55%,45%"), 422, "across the groups"
    )
    assert codes(read(api, "age,A,B\n0-19,60,40\n20-39,70,30\n40+,55,45")) == [
        "adds-up-across-groups"
    ]
    turned = read(api, "town,Own,Rent\nHill,60%,40%\nVale,70%,30%\nPort,55%,45%", "group=town")
    assert turned["counts"] == {"Hill": [60, 40], "Vale": [70, 30], "Port": [55, 45]}


def test_a_total_is_found_whatever_it_is_called(api):
    rows = "job,Zed,A,B\nQux,1913,1092,821\nCook,1015,712,303\nNurse,898,380,518"
    assert read(api, rows)["counts"] == {"A": [712, 380], "B": [303, 518]}
    assert read(api, rows, query="keep=Zed&keep=A")["groups"] == ["Zed", "A"]
    small = read(api, "x,A,B,C\n1,10,20,30\n2,20,10,30")
    assert (small["groups"], codes(small)) == (["A", "B", "C"], ["may-be-total"])
    nil = read(api, "x,A,B\n1,5,-\n2,7,4\nTotal,12,4")
    assert (nil["counts"]["B"], codes(nil)[0]) == ([0, 4], "dashes-read-as-zero")
    refused(api.upload("x,A,B\n1,5,-\n2,7,4\nTotal,12,6"), 422, "suppressed")


def test_two_variables_under_one_another_are_a_choice(api):
    rows = (
        "Label,A,B\nTENURE,,\nOwn,610,305\nRent,390,695\nWORK,,\nEmployed,702,551\nRetired,298,449"
    )
    assert read(api, rows, "section:WORK")["counts"] == {"A": [702, 298], "B": [551, 449]}


def test_marks_for_no_value_are_suggested(api):
    content, query = made_up("b6-hmda"), "group=race&feature=dti&feature=age"
    population = read(api, content, "missing=Exempt&missing=8888", query=query)
    assert [sum(counts) for counts in population["counts"].values()] == [4, 4]
    assert all("edges" in feature for feature in population["features"])
    binned = read(
        api,
        "g,age\nA,20\nA,999\nB,50\nB,21\n9,30",
        query="group=g&bins=age:40&missing=999&missing=9",
    )
    assert binned["counts"] == {"A": [1, 0], "B": [1, 1]}


def test_a_column_that_is_there_twice_must_be_the_same(api):
    refused(
        api.upload("race,score,score\nA,1,1\nB,2,3", "group=race&feature=score"), 422, "Two columns"
    )
    assert read(api, "x,A,B,B\n1,5,2,2\n2,3,9,9")["counts"] == {"A": [5, 3], "B": [2, 9]}


def test_one_file_for_each_group(api):
    files = [
        ("file", ("men.csv", "age,n\n0-39,5\n40+,6")),
        ("file", ("women.csv", "Women\nAge,N\n40+,8\n0-39,4")),
    ]
    path = "/v1/populations/upload"
    population = stored(api, api.post(path, files=files))
    assert (population["counts"], population["files"]) == (
        {"men": [5, 6], "women": [4, 8]},
        ["men.csv", "women.csv"],
    )
    assert ok(api.post(f"{path}?group_name=M&group_name=F", files=files), 201)["groups"] == [
        "M",
        "F",
    ]
    refused(api.post(f"{path}?group_name=M", files=files), 422, "2 files")


def test_the_census_apis_arrays(api):
    header = ["NAME", *(f"B99001_00{line}{kind}" for line in (1, 2, 3) for kind in "EM"), "state"]
    rows = [
        ["Elm", "9112", "5", "6001", "4", "3111", "3", "01"],
        ["Oak", "7050", "5", "2020", "4", "5030", "3", "02"],
    ]
    population = stored(api, api.post("/v1/populations/upload", json=[header, *rows]))
    assert population["counts"] == {"Elm": [6001, 3111], "Oak": [2020, 5030]}
    assert "levels-are-codes" in codes(population)


def people(size):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": range(size),
            "sex": random.choice(["F", "M"], size),
            "job": random.choice(list("abc"), size),
            "pay": random.normal(900, 99, size).round(2).astype(str),
        }
    )


@pytest.mark.parametrize("size", [60, 30_000])
def test_every_suggestion_works_or_narrows(api, size):
    frame = people(size)
    frame.loc[size - 2, "pay"] = "refused to say"
    content, queries, readings = frame.to_csv(index=False), [""], []
    for query in queries:
        reply = api.upload(content, query)
        if reply.is_success:
            readings.append((reply.json()["groups"], reply.json()["features"][0]["name"]))
        else:
            offered = reply.json()["suggestions"]
            assert offered, query
            assert ok(api.post(f"/v1/previews?{query}", content=content))["suggestions"] == offered
            queries += [suggestion["query"] for suggestion in offered]
    assert (["F", "M"], "pay") in readings
    assert "id" not in [feature for _, feature in readings]


def test_a_sheet_a_decimal_mark_and_cumulation_are_suggested(api):
    rows = [["x", "A", "B"], [1, 4, 1], [2, 3, 7]]
    assert read(api, workbook(Notes=[["a", "b"], ["c", "d"]], Data=rows), "sheet=Data")[
        "groups"
    ] == ["A", "B"]
    assert read(api, "x;A;B\n1;1.234;3.456\n2;2.345;4.567", "decimal=,")["counts"]["A"] == [
        1234,
        2345,
    ]
    assert read(api, sample("cumulative.csv"), "cumulative=true")["feature_tv"][
        "score"
    ] == pytest.approx(0.3)


def test_a_preview_shows_the_table_that_would_be_read(api):
    (only,) = ok(api.post("/v1/previews", content=made_up("b4-quote-in-footnote")))["suggestions"]
    assert (only["query"], only["preview"]["cells"]) == (
        "",
        [["0 to 39 years"], ["40 years and older"]],
    )
    assert only["preview"]["shares"]["Men+"] == pytest.approx([4 / 7, 3 / 7], abs=1e-4)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('CHARSET="ANSI";\nMATRIX="x";\nDATA=\n1 2;', ["PX", "CSV"]),
        (
            '{"version": "2.0", "class": "dataset", "dimension": {"age": {}}, "value": [1]}',
            ["JSON-stat", "CSV"],
        ),
        ('{"dataset": {"dimension": {"age": {}}, "value": [1]}}', ["JSON-stat"]),
        (b"<stata_dta><header>", ["Stata", "read_stata"]),
        (b"\x72\x02\x01\x00\x03\x00", ["Stata"]),
        (b"$FL2@(#) SPSS DATA FILE\0", ["SPSS", "read_spss"]),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", [".xls", "save it as xlsx"]),
    ],
    ids=range(7),
)
def test_a_format_that_is_not_read_is_named(api, content, words):
    assert refused(api.upload(content), 422, *words)["suggestions"] == []


def published(name):
    return shared(f"tables/published/{name}.csv").read_bytes()


def test_the_us_census_bureaus_files(api):
    files = [("file", (f"{name}.csv", published(name))) for name in ("B19001B", "B19001H")]
    counts = stored(api, api.post("/v1/populations/upload", files=files))["counts"]
    assert [(len(of_group), of_group[:2]) for of_group in counts.values()] == [
        (16, [1_989_986, 1_181_970]),
        (16, [4_337_849, 3_481_581]),
    ]
    subject = read(api, published("S1901-Data"))
    assert subject["counts"]["Families"] == [3.3, 2.1, 5.6, 6.9, 10.8, 17.4, 14.4, 19.1, 9.2, 11.1]
    shares = subject["group_shares"]
    assert shares["Families"] / shares["Nonfamily households"] == pytest.approx(
        79_594_270 / 43_208_582
    )
    assert "Households" not in shares
    by_race = read(api, published("income_distribution"), "year:2019")["counts"]
    assert by_race["Black Alone"] == [17.2, 11.5, 11.4, 13.7, 16.8, 9.8, 10.8, 4.2, 4.6]


@pytest.mark.parametrize(
    ("name", "wishes", "cells", "totals"),
    [
        ("abs-age-sex", [], 116, [3_984_166, 4_087_995]),
        ("genesis-12411-0006", ["31.12.2019"], 86, [41_037_613, 42_129_098]),
        ("nz-infoshare", ["2001"], 96, [1_903_210, 1_977_270]),
        (
            "statcan-1710000501-eng",
            [],
            21,
            [38_239_864, 38_950_132, 40_049_088, 41_262_329, 41_651_653],
        ),
    ],
)
def test_other_offices_files(api, name, wishes, cells, totals):
    population = read(api, published(name), *wishes)
    assert (population["cell_count"], "levels" in population["feature"]) == (cells, False)
    assert [sum(of_group) for of_group in population["counts"].values()] == pytest.approx(
        totals, rel=1e-4
    )


def test_tables_under_one_another_are_told_apart_by_their_captions(api):
    block = "People by age\nsex,{}\n\nArea,All ages,0,1,2,3,4,5,6+\nElm,{},{}\n\n"
    counts = {"Men": [31, 12, 55, 17, 8, 42, 913], "Women": [27, 19, 61, 11, 6, 48, 877]}
    content = "".join(
        block.format(sex, sum(of_sex), ",".join(map(str, of_sex))) for sex, of_sex in counts.items()
    )
    assert read(api, content)["counts"] == counts


def test_too_many_groups_and_another_encoding_have_suggestions(api):
    towns = "".join(f"Town {chr(65 + n)},{100 + n**3},{7 + n * n}\n" for n in range(18))
    assert read(api, f"town,Under 40,40+\n{towns}", "keep=")["groups"][0] == "Town C"
    text = "年齢,男性の人口,女性の人口\n0～39歳,50,31\n40歳以上,44,62\n".encode("cp932")
    (offered,) = refused(api.upload(text), 422, "encoding=")["suggestions"]
    assert offered["query"].startswith("encoding=")


@pytest.mark.parametrize("title", ["", "People by job, 2030\n", "Jobs, by group, in towns\n"])
@pytest.mark.parametrize("names", ["job, A, B", "job,A,B"])
def test_a_header_typed_with_spaces_is_no_title(api, title, names):
    found = read(api, f"{title}{names}\nx,5,1\ny,3,3\nz,1,5\n")
    assert found["counts"] == {"A": [5, 3, 1], "B": [1, 3, 5]}


def test_labels_to_the_right_of_the_counts(api):
    found = read(api, "A,B,job\n50,10,x\n30,31,y\n10,50,z\n", "feature=job")
    assert found["counts"] == {"A": [50, 30, 10], "B": [10, 31, 50]}
