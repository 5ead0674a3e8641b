"""Values that only one person has are put in every role, and then looked for everywhere."""

import io
import json
import re
import sqlite3
import traceback
from contextlib import closing

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.linear_model import LogisticRegression

import evenhand
from evenhand.client import ApiError, Client
from evenhand.sklearn import PolicyClassifier, Repairer
from tests.support.api import codes, ok
from tests.support.applicants import applicants, as_records, fitted

pytestmark = pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning")

# The numbers have too many digits to occur by chance in an id or a figure.
SCORE = 0.9999173519371
SAVINGS = 9173519371.25
HOURS = 173519371
WEIGHT = 1.0284620482
# A sum of weights has the marker's decimals, and may be stored.
MARKED = re.compile(rb"(?i)zqmark|173,?519,?371|\b1\.0284620482")
KEEP = ["A", "B"]


def marked_people():
    people = applicants(600, 1).astype({"repaid": str})
    people["weight"] = 1.0
    people["branch"] = ["north", "south"] * 300
    people["key"] = [f"zqmark-key-{number}" for number in range(600)]
    people["notes"] = ""
    markers = [
        ("group", "zqmark group"),
        ("group", "I would rather not say, zqmark"),
        ("job", "zqmark job"),
        ("repaid", "zqmark outcome"),
        ("branch", "zqmark stratum"),
        ("notes", "zqmark note"),
        ("score", SCORE),
        ("savings", SAVINGS),
        ("hours", HOURS),
        ("weight", WEIGHT),
    ]
    for row, (column, marker) in enumerate(markers, 10):
        people.loc[row, column] = marker
    people.loc[30:34, "group"] = "C"
    return people


PEOPLE = marked_people()
# With no header, its first row would be taken for one.
ONE_PERSON = {"name": "zqmark", "group": "A", "hours": HOURS, "job": "care", "score": SCORE}
FEW = pd.DataFrame([ONE_PERSON | {"name": f"zqmark {n}", "savings": SAVINGS + n} for n in range(9)])
HEADERLESS = FEW.to_csv(header=False, index=False)


def marks_in(content):
    content = content if isinstance(content, bytes) else str(content).encode()
    return [content[max(at.start() - 80, 0) : at.end() + 20] for at in MARKED.finditer(content)]


def assert_nothing_kept(server, *replies):
    """`replies` are a result, its report and its export."""
    with closing(sqlite3.connect(server.data_dir / "evenhand.db")) as database:
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        rows = [row for (table,) in tables for row in database.execute(f'SELECT * FROM "{table}"')]
    kept = [*(cell for row in rows for cell in row), server.log, server.api.get("/metrics").text]
    assert not [mark for content in (*kept, *replies) for mark in marks_in(content)]
    for number in (SCORE, SAVINGS, HOURS, WEIGHT):
        packed = np.float64(number).tobytes()
        assert not any(packed in cell for cell in kept if isinstance(cell, bytes))


def detail_of(result, code):
    return next(warning["detail"] for warning in result["warnings"] if warning["code"] == code)


@pytest.fixture(scope="module")
def client(embedded):
    with Client(embedded.url, retries=0) as client:
        yield client


@pytest.fixture(scope="module")
def policy(client):
    return client.fit_policy(
        PEOPLE.drop(columns="group"),
        survey=PEOPLE,
        score="score",
        group="group",
        cut_offs=0.5,
        keep=KEEP,
        weight="weight",
        label="repaid",
        favourable="1",
    )


@pytest.fixture(scope="module")
def population(client):
    return client.create_population(
        PEOPLE, group="group", keep=KEEP, feature="hours", bins={"hours": "auto"}
    )


@pytest.fixture(scope="module")
def repair(client, population):
    return client.fit(population, PEOPLE)


def test_a_policy_keeps_no_marker(server, client, policy):
    assert "'C' and 2 answers that fewer than 5" in detail_of(policy, "groups-left-out")
    client.decide(policy, PEOPLE)
    client.decide(policy, as_records(PEOPLE))
    drift = ok(server.api.get(f"/v1/policies/{policy['id']}/drift"))
    assert_nothing_kept(server, policy, drift, client.report(policy), client.export(policy))


def test_a_policy_from_probabilities_keeps_no_marker(server):
    noise = np.random.default_rng(1).random(len(PEOPLE))
    people = PEOPLE.assign(p_a=0.3 * (PEOPLE["group"] == "A") + 0.7 * noise)
    assert_nothing_kept(server, fitted(server.api, people, group_probabilities={"A": "p_a"}))


def test_a_survey_a_batch_and_a_map_keep_no_marker(server, client, population, repair):
    assert "'C' and 2 answers that fewer than 5" in detail_of(population, "groups-left-out")
    client.project(repair, PEOPLE, key="key")
    batch = client.create_batch(population, PEOPLE, weight="weight")
    assert_nothing_kept(server, population, batch, client.report(repair), client.export(repair))


def test_a_table_of_counts_names_no_answer_of_one_person(server, client):
    counts = pd.crosstab(PEOPLE["group"], PEOPLE["job"].isin(["care"])).stack().rename("n")
    table = client.create_population(counts.reset_index(), group="group", count="n", keep=KEEP)
    assert "'C' and 2 answers that fewer than 5" in detail_of(table, "groups-left-out")
    assert_nothing_kept(server, table)


def test_an_audit_keeps_no_marker_and_shows_only_its_strata(server, client, tmp_path):
    audit = client.audit(
        PEOPLE,
        group="group",
        keep=KEEP,
        score="score",
        cut_off=0.5,
        label="repaid",
        favourable_label="1",
        weight="weight",
        strata="branch",
        report=tmp_path / "report.html",
    )
    # The caller asked for each stratum's rates, however small it is.
    assert "zqmark stratum" in audit.pop("by_stratum")
    report = (tmp_path / "report.html").read_text("utf-8").replace("zqmark stratum", "")
    assert_nothing_kept(server, audit, report)


@pytest.mark.parametrize("column", ["group", "job"])
def test_a_survey_that_must_store_a_rare_name_says_so(api, column):
    people = applicants(200, 1)
    query = "group=group&feature=job"
    assert "cells-identify-people" not in codes(ok(api.upload(people.to_csv(), query), 201))
    people.loc[5, column] = "typed by one person"
    assert "cells-identify-people" in codes(ok(api.upload(people.to_csv(), query), 201))


def wrong_inputs(folder):
    records = as_records(FEW)
    nested = FEW.assign(hours=records, score=records)
    (folder / "headerless.csv").write_text(HEADERLESS)
    (folder / "words.csv").write_text("zqmark,A,care\nsomeone,A,tech\n")
    (folder / "cp1250.csv").write_bytes("name,city\nzqmark,Łódź\n".encode("cp1250"))
    return {
        "an Arrow table": pa.table(FEW.drop(columns="hours")),
        "a series": FEW.iloc[0],
        "an array": FEW.to_numpy(),
        "one row of an array": FEW.to_numpy()[0],
        "a lazy frame": pl.from_pandas(FEW).lazy(),
        "a list of lists": FEW.to_numpy().tolist(),
        "a dict of lists": FEW.drop(columns="hours").to_dict("list"),
        "a file's text": FEW.to_csv(),
        "objects in cells": as_records(nested),
        "lists in cells": as_records(FEW.assign(hours=FEW.to_numpy().tolist())),
        "objects in a pandas frame": nested,
        "structs in a polars frame": pl.from_arrow(pa.table(nested)),
        "a frame with no header": pd.read_csv(io.StringIO(HEADERLESS)),
        **{path.name: path for path in folder.glob("*.csv")},
    }


def test_no_refusal_prints_a_record(server, client, policy, population, repair, tmp_path):
    survey = applicants(300, 1)
    columns = survey[["hours", "savings"]]
    model = LogisticRegression().fit(columns, survey["repaid"])
    classifier = PolicyClassifier(model, survey, "group", url=server.url).fit(columns)
    repairer = Repairer(map_id=repair["id"], url=server.url).fit(columns)
    calls = {
        "decide": lambda table: client.decide(policy, table),
        "decide a file": lambda table: client.decide(policy, table, out=tmp_path / "out.json"),
        "audit": lambda table: client.audit(table, group="group", prediction="hours"),
        "batch": lambda table: client.create_batch(population, table),
        "population": lambda table: client.create_population(table, group="group", count="n"),
        "load": evenhand.load,
        "decide offline": evenhand.load(client.export(policy)).decide,
        "project offline": evenhand.load(client.export(repair)).project,
        "predict": classifier.predict,
        "transform": repairer.transform,
    }
    printed = {}
    for form, table in wrong_inputs(tmp_path).items():
        for name, call in calls.items():
            try:
                call(table)
            except Exception as error:
                shown = [*traceback.format_exception(error), getattr(error, "problem", "")]
                printed[name, form] = marks_in(shown)
    assert not {case: marks for case, marks in printed.items() if marks}
    assert_nothing_kept(server)


@pytest.mark.parametrize("fault", ["no options", "no header", "a record twice"])
def test_people_who_are_taken_for_a_table_of_counts_are_not_shown(client, fault):
    people = applicants(400, 1).head(40)
    people.insert(0, "name", [f"zqmark{number}" for number in range(40)])
    if fault == "a record twice":
        people = pd.concat([people, people.head(1)])
    if fault == "no header":
        people = pd.read_csv(io.StringIO(people.to_csv(header=False, index=False)))
    with pytest.raises(ApiError) as refusal:
        client.create_population(people)
    assert not marks_in(json.dumps(refusal.value.problem))


def test_a_true_header_is_still_listed(api, policy):
    reply = api.post(f"/v1/policies/{policy['id']}/decide/file", content="p,town\n0.4,Leeds\n")
    assert "Choose from 'p', 'town'" in ok(reply, 422)["detail"]
