import gzip
import json

import numpy as np
import pandas as pd
import pytest

from tests.support.api import codes, ok, refused
from tests.support.samples import ADULT_BINS, parquet, sample, shared, weights_of, workbook

CLEAN = sample("clean.csv").decode()
BANDS = ["Less than $10,000", "$10,000 to $24,999", "$25,000 to $49,999", "$50,000 or more"]
COLUMNS = {"income": BANDS, "North": [1200, 2800, 4000, 2000], "South": [3000, 4000, 2000, 1000]}
FRAME = pd.DataFrame(COLUMNS)
ROWS = [list(COLUMNS), *FRAME.to_numpy().tolist()]
LONG = "group=region&count=households&feature=income"


def counts_of(api, population):
    return ok(api.get(f"/v1/populations/{population['id']}"))["tables"][0]["counts"]


def is_the_clean_table(api, population, groups=("North", "South")):
    assert population["groups"] == list(groups)
    assert population["features"][0]["edges"][1:] == [10_000, 25_000, 50_000, None]
    counts = np.array(list(counts_of(api, population).values()))
    expected = [[0.12, 0.28, 0.4, 0.2], [0.3, 0.4, 0.2, 0.1]]
    assert counts / counts.sum(axis=1, keepdims=True) == pytest.approx(np.array(expected))
    assert list(population["feature_tv"].values()) == [pytest.approx(0.3)]


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "spare columns": CLEAN.replace("\n", ",,\n"),
    "padded": CLEAN.replace('",', '" , ').replace(",North,", " , North , "),
    "sep line": "sep=|\n" + FRAME.to_csv(sep="|", index=False),
    "semicolons": FRAME.to_csv(sep=";", index=False),
    "tabs": FRAME.to_csv(sep="\t", index=False),
    "pandas index": FRAME.to_csv(),
    "title with commas": "Households, by income, 2024\n"
    + CLEAN
    + "\nSource: a survey, 2024, p. 3, l. 9\n",
    "two-cell titles": "Dataset:,Income\nYear:,2024\n\n" + CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": workbook(Notes=[["About"]], Data=[["Table 3"], [], *ROWS, [], ["Source: a survey"]]),
    "xlsx off the corner": workbook(Data=[[], *([None, *row] for row in ROWS)]),
    "parquet": parquet(COLUMNS),
    "json": FRAME.to_json(orient="records", indent=2),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json by column": FRAME.to_json(),
    "json rows": json.dumps(ROWS),
    "json under a key": json.dumps({"total": 4, "data": FRAME.to_dict("records")}),
    "codes and percentages": FRAME.assign(**{"Code": range(4), "North %": [12, 28, 40, 20]}).to_csv(
        index=False
    ),
    "titled": sample("titled.csv"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_table_however_it_was_saved(api, form):
    is_the_clean_table(api, ok(api.upload(FORMS[form]), 201))


def test_multipart_and_any_content_type(api):
    path = "/v1/populations/upload"
    is_the_clean_table(api, ok(api.post(path, files={"file": ("x.bin", CLEAN)}), 201))
    for kind in ("application/x-www-form-urlencoded", "application/json"):
        is_the_clean_table(
            api, ok(api.post(path, content=CLEAN, headers={"Content-Type": kind}), 201)
        )
    refused(
        api.post(path, files={"file": ("x", CLEAN)}, data={"group": "a"}), 422, "'group'", "query"
    )
    refused(api.post(path, content=CLEAN, headers={"Content-Type": "multipart/form-data"}), 400)


def test_what_was_left_out_is_named(api):
    warnings = str(ok(api.upload(sample("titled.csv")), 201)["warnings"])
    for words in ("Table 3. Households", "Source: household", "rows: 'Total:'", "columns: 'Total'"):
        assert words in warnings


def test_european_long_and_headerless(api):
    european = ok(api.upload(sample("european.csv")), 201)
    is_the_clean_table(api, european, ["Nord", "Süd"])
    assert codes(european) == ["encoding-guessed"]
    is_the_clean_table(api, ok(api.upload(sample("long.tsv"), f"{LONG}&where=year:2024"), 201))
    bare = CLEAN.partition("\n")[2]
    refused(api.upload(bare), 422, "column=")
    is_the_clean_table(api, ok(api.upload(bare, "column=income&column=North&column=South"), 201))


def test_a_census_download(api):
    text = (
        '"Label (Grouping)","North!!Estimate","North!!Margin of Error","South!!Estimate"\n'
        '"Total","70,000","±120","30,000"\n"INCOME","","",""\n'
        '"\xa0\xa0Less than $10,000","12.0%","±0.3","30.0%"\n'
        '"$10,000 to $24,999","28.0%","±1","40.0%"\n'
        '"$25,000 to $49,999","40.0%","±1","20.0%"\n"$50,000 or more","20.0%","±1","10.0%"\n'
        '"Median income (dollars)","31,000","±9","(X)"\n'
    )
    population = ok(api.upload(text), 201)
    is_the_clean_table(api, population)
    assert population["group_shares"] == {"North": 0.7, "South": 0.3}


def test_a_eurostat_download(api):
    rows = ["sex,age,OBS_VALUE", "T,TOTAL,30", "T,Y_LT15,9", "F,TOTAL,15", "F,Y_LT15,4", "F,UNK,1"]
    rows += ["F,Y15-64,8 e", "F,Y_GE65,2", "M,Y_LT15,5", "M,Y15-64,9", "M,Y_GE65,1"]
    population = ok(api.upload("\n".join(rows), "group=sex&count=obs_value"), 201)
    assert population["features"][0]["edges"] == [None, 15, 65, None]
    assert counts_of(api, population) == {"F": [4, 8, 2], "M": [5, 9, 1]}


def test_cumulative_tables(api):
    population = ok(api.upload(sample("cumulative.csv"), "cumulative=true"), 201)
    assert population["features"] == [{"name": "score", "values": [1, 2, 3, 4]}]
    assert population["feature_tv"] == {"score": pytest.approx(0.3)}
    ok(api.upload(sample("cumulative.csv"), "cumulative=false"), 201)
    nested = (
        "income,North,South\nUnder 10000,12,30\nUnder 25000,40,70\nUnder 50000,80,90\nAll,100,100"
    )
    is_the_clean_table(api, ok(api.upload(nested, "cumulative=true"), 201))


def test_one_row_per_person(api):
    rows = [
        "sex,age,degree,w",
        "M,30,BSc,2",
        " m ,50,none,2",
        "F,20,bsc,1",
        "F,26,BSc,3",
        ",1,BSc,1",
    ]
    text = "\n".join([*rows, "NaN,1,BSc,1", "F,?,BSc,4", "X,70,none,1"])
    query = "group=sex&feature=age&feature=degree&bins=age:26,40&order=degree:none,BSc"
    population = ok(api.upload(text, query), 201)
    assert (population["sampled"], population["groups"]) == (True, ["F", "M", "X"])
    assert population["features"][1] == {
        "name": "degree",
        "levels": ["none", "BSc"],
        "ordered": True,
    }
    assert counts_of(api, population) == {"F": [1, 1, 0], "M": [0, 1, 1], "X": [0, 0, 1]}
    assert codes(population) == ["skipped", "skipped", "cells-identify-people"]
    pooled = ok(api.upload(text, f"{query}&keep=f&rest=Other"), 201)
    assert counts_of(api, pooled) == {"F": [1, 1, 0], "Other": [0, 1, 2]}

    weighted = ok(api.upload("\n".join(rows), f"{query}&weight=w"), 201)
    assert weighted["group_shares"] == {"F": 0.5, "M": 0.5}
    # Weights of 1 and 3 are worth 16 / 10 people.
    assert counts_of(api, weighted)["F"] == pytest.approx([0.4, 1.2, 0])


@pytest.mark.parametrize(
    ("text", "query", "counts"),
    [
        ("x;A;B\n1;1.200;3\n2;800;4", "", [1200, 800]),
        ("x;A;B\n1;1.234;3,5\n2;2.345;4", "", [1234, 2345]),
        ("x;A;B\n1;1,234;3\n2;2,345;4", "decimal=,", [1.234, 2.345]),
        ("x;A;B\n1;1\u202f234;3\n2;2'345;4", "", [1234, 2345]),
        ('x,A,B\n1,"1,234",3\n2,2.345,4', "", [1234, 2.345]),
        ("x A B\n1 7 3\n2 8 4", "separator=space", [7, 8]),
    ],
)
def test_numbers_in_any_notation(api, text, query, counts):
    assert counts_of(api, ok(api.upload(text, query), 201))["A"] == counts


def test_another_code_page_is_asked_for_not_guessed(api):
    text = "возраст,Север,Юг\n1,5,3\n2,4,4\n".encode("cp1251")
    refused(api.upload(text), 422, "encoding=")
    assert ok(api.upload(text, "encoding=cp1251"), 201)["groups"] == ["Север", "Юг"]


REFUSALS = [
    (sample("long.tsv"), LONG, ["repeat", "'year'", "where=year:"]),
    (sample("long.tsv"), f"{LONG}&where=year:2042", ["'2042'", "'2024'"]),
    (sample("long.tsv"), "group=regoin&count=households", ["'regoin'", "'region'"]),
    (sample("long.tsv"), "group=region", ["feature=", "count=", "'households'"]),
    (sample("cumulative.csv"), "", ["look cumulative", "cumulative=true"]),
    (sample("suppressed.csv"), "", ["row 3", "'South'", "(X)", "suppressed"]),
    (sample("overlapping.csv"), "", ["'15-24'", "'20-44'", "overlap"]),
    (CLEAN, "keep=Nroth&keep=South", ["'Nroth'", "'North'"]),
    (CLEAN, "cumulatve=true", ["'cumulatve'", "'cumulative'"]),
    (CLEAN, "cumulative=true", ["cannot fall"]),
    (CLEAN, "bins=income:20000", ["$10,000 to $24,999", "bins"]),
    (CLEAN, "group_share=North:1", ["'South'"]),
    (CLEAN, "encoding=rot13", ["encoding"]),
    (CLEAN.replace("4000,2000", "-666666666,2000"), "", ["row 4", "'North'", "suppressed"]),
    (CLEAN.replace("4000,2000", ",2000"), "", ["row 4", "'North'", "empty"]),
    (CLEAN.replace("4000,2000", "4,000,2000"), "", ["Row 4", "4 cells"]),
    (CLEAN.replace('more"', "more"), "", ["row 5", "quote"]),
    (CLEAN.replace("South", "north"), "", ["twice"]),
    ("x;A;B\nUnder $10,000;1.200;3.000\n$10,000+;2.800;4.000", "", ["1.200", "decimal="]),
    ("x;A;B\n1;1.234;3.456\n2;2.345;4.567", "", ["1.234", "decimal="]),
    ("x,A,B\n1,1,1\n2,1,1\n3,1,1\nfour,1,1", "", ["row 5", "'four'", "categorical=x"]),
    ("kids,A,B\nNone,6,1\n1,2,3\n2,1,3\n3 or more,1,3", "", ["'None'", "write 0"]),
    ("x,A,B\n", "", ["no row"]),
    ("", "", ["empty"]),
    (workbook(One=ROWS, Two=ROWS), "", ["'One'", "'Two'", "sheet="]),
    (workbook(One=[*ROWS[:2], ["x", "=1+1", 2]]), "", ["row 3", "=1+1"]),
    (workbook(One=ROWS)[:-200], "", ["xlsx"]),
    (parquet(COLUMNS)[:-20], "", ["Parquet"]),
    (gzip.compress(CLEAN.encode())[:-9], "", ["gzip"]),
    (FRAME.to_json(orient="records")[:-1], "", ["JSON", "not closed"]),
    ('[{"\\ud800": 1}]', "", ["not Unicode"]),
    (b"\x89PNG\r\n\x1a\n\0\0", "", ["not text"]),
]


@pytest.mark.parametrize(("content", "query", "words"), REFUSALS, ids=range(len(REFUSALS)))
def test_a_doubtful_table_is_refused_by_name(api, content, query, words):
    refused(api.upload(content, query), 422, *words)


def test_credit_scores_pass_the_four_fifths_rule_at_every_cut_off(api):
    sizes = pd.read_csv(shared("data/credit-score-totals.csv"), index_col=0).iloc[0]
    query = "cumulative=true" + "".join(f"&group_share={g}:{size}" for g, size in sizes.items())
    population = ok(api.upload(shared("data/credit-score-cdf.csv").read_bytes(), query), 201)
    coupling = api.coupling(api.map(population, parity={"kind": "min_ratio", "value": 0.8}))

    below = pd.read_csv(shared("data/credit-score-cdf.csv"), index_col=0) / 100
    shares = below.diff().fillna(below).loc[[score for (score,) in coupling["source"]["cells"]]]
    assert (1 - below.loc[50]).min() / (1 - below.loc[50]).max() == pytest.approx(0.25, abs=0.01)
    selected = np.cumsum((shares.to_numpy().T @ weights_of(coupling))[:, ::-1], axis=1)
    assert (selected.min(axis=0) / selected.max(axis=0)).min() >= 0.8 - 1e-6


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ("race&keep=White&keep=Black", [0.0415, 0.1222, 0.0268, 0.0142, 0.1187]),
        ("sex", [0.1010, 0.1819, 0.0369, 0.0201, 0.0710]),
    ],
)
def test_the_papers_table_1(api, groups, expected):
    query = "".join(f"&feature={name}" for name in [*ADULT_BINS, "education-num"])
    query += "".join(f"&bins={n}:{','.join(map(str, edges))}" for n, edges in ADULT_BINS.items())
    population = ok(
        api.upload(shared("data/adult.csv").read_bytes(), f"group={groups}{query}"), 201
    )
    assert [round(tv, 4) for tv in population["feature_tv"].values()] == expected


def test_the_papers_table_2(api):
    expected = {"juv_fel_count": 0.0321, "juv_misd_count": 0.0432, "juv_other_count": 0.0218}
    expected |= {"priors_count": 0.1262, "c_charge_degree": 0.0784, "age_cat": 0.1352}
    query = "group=race&keep=Caucasian&rest=Other" + "".join(f"&feature={n}" for n in expected)
    population = ok(api.upload(shared("data/compas.csv").read_bytes(), query), 201)
    assert {name: round(tv, 4) for name, tv in population["feature_tv"].items()} == expected


def test_bands_that_a_spreadsheet_turned_into_dates_get_a_warning(api):
    text = "age,A,B\n0-4,1,2\n05-Sep,2,1\nOct-14,1,1\n15-19,3,1"
    assert codes(ok(api.upload(text), 201)) == ["read-as-levels"]
