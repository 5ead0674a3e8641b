import datetime
import json
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest

from evenhand.client import ApiError, Client, EvenhandWarning, JobFailedError, UnreachableError
from tests.support.api import codes
from tests.support.processes import ROOT, Server, eventually, free_port
from tests.support.samples import grid, scores

CLEAN = ROOT / "tests/inputs/clean.csv"
PEOPLE = {"id": [f"{n:03}" for n in range(40)], "Score": [1, 2, 3, 4] * 10}


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


@pytest.fixture
def repair(client):
    return client.fit(client.create_population(scores()))


def test_importing_it_loads_no_server_code():
    listing = "import sys, evenhand.client; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", listing], capture_output=True, text=True
    ).stdout.split()
    assert {name.split(".")[1] for name in loaded if name.startswith("evenhand.")} == {
        "client",
        "core",
        "sql",
    }
    assert not {"sqlglot", "fastapi", "sqlalchemy", "numpy", "polars", "pandas", "pydantic"} & set(
        loaded
    )


def test_a_population_from_every_kind_of_table(client):
    frame = pd.read_csv(CLEAN)
    for table in (
        CLEAN,
        str(CLEAN),
        frame,
        pl.read_csv(CLEAN),
        frame.to_dict("records"),
        frame.to_dict("list"),
    ):
        assert client.create_population(table)["feature_tv"] == {"income": pytest.approx(0.3)}
    people = pd.DataFrame({"g": list("aabbc"), "age": [20, 30, 30, 50, 1], "year": [1, 2, 1, 2, 3]})
    population = client.create_population(
        people, group="g", bins={"age": [25, 40]}, where={"year": [1, 2]}
    )
    assert population["features"] == [{"name": "age", "edges": [None, 25, 40, None]}]
    assert population["groups"] == ["a", "b"]


def test_every_kind_of_records_gets_the_same_outcomes_in_its_own_kind(client, repair, tmp_path):
    frame = pd.DataFrame(PEOPLE)
    expected = [row["Score"] for row in client.project(repair, frame.to_dict("records"), key="id")]
    assert expected != PEOPLE["Score"]
    assert client.project(repair, frame, key="id")["Score"].tolist() == expected
    assert client.project(repair, pl.DataFrame(PEOPLE), key="id")["Score"].to_list() == expected
    frame.to_csv(tmp_path / "in.csv", index=False)
    out = client.project(repair["id"], tmp_path / "in.csv", out=tmp_path / "out.parquet", key="id")
    assert pd.read_parquet(out)["Score"].tolist() == expected
    assert (
        client.project(repair, {"id": "000", "Score": np.int64(1)}, key="id")[0]["Score"]
        == expected[0]
    )


def test_a_frame_keeps_its_index_and_types(client, repair):
    frame = pd.DataFrame(
        {
            "score": [1, 4],
            "kind": pd.Categorical(["a", "b"]),
            7: [datetime.date(2024, 1, 1), {"odd": 1}],
        },
        index=["x", "x"],
    )
    drawn, split = client.project(repair, frame), client.project(repair, frame, mode="split")
    pd.testing.assert_frame_equal(drawn[["kind", 7]], frame[["kind", 7]])
    assert drawn["score"].dtype == frame["score"].dtype
    assert split.groupby("kind")["_weight"].sum().tolist() == pytest.approx([1, 1])
    assert list(frame.columns) == ["score", "kind", 7]
    polar = client.project(
        repair, pl.DataFrame({"score": [1, 4], "kind": ["a", "b"]}), mode="split"
    )
    assert polar["kind"].to_list() == split["kind"].tolist()


def test_warnings_and_errors_carry_what_the_service_said(client, repair, tmp_path):
    with pytest.warns(EvenhandWarning, match="1 record had an empty feature"):
        assert client.project(repair, pd.DataFrame({"score": [1, None]}))["_status"].tolist() == [
            "ok",
            "missing",
        ]
    with pytest.raises(ApiError, match="Did you mean 'scoer'") as refusal:
        client.project(repair, pd.DataFrame({"scoer": [1]}))
    assert (refusal.value.status, refusal.value.problem["title"]) == (422, "Unprocessable Entity")

    (tmp_path / "file.csv").write_text("score\nhigh\n")
    with pytest.raises(ApiError, match="row 2"):
        client.project(repair, tmp_path / "file.csv", out=tmp_path / "file.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["score\nhigh\n"]


def test_fit_frontier_audit_report_and_lists(client):
    population = client.create_population(scores([9, 7, 3, 2], [1, 4, 6, 8]))
    frame = pd.DataFrame(PEOPLE).assign(g=["A", "A", "B", "B"] * 10, hired=[0, 1, 1, 1] * 10)
    repair = client.fit(
        population, frame, parity={"kind": "min_ratio", "value": 0.8}, name="hiring"
    )
    assert len(repair["spec"]["batch_ids"]) == 1
    points = client.frontier(population, frame, parity={"kind": "min_ratio", "values": [0.8]})[
        "points"
    ]
    assert points[0]["cost"] == pytest.approx(repair["report"]["cost"])
    with pytest.warns(EvenhandWarning) as caught:
        audit = client.audit(frame, group="g", prediction="hired", map_id=repair)
    assert [warning.message.code for warning in caught] == codes(audit)
    assert (audit["disparate_impact"], audit["tv"]["before"]) == (0.5, 1)
    assert "<h1>hiring</h1>" in client.report(repair)
    assert next(client.list_maps()) == client.get_map(repair["id"]) == repair


@pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning")
def test_an_audit_of_scores_gives_figures_and_a_report(client, tmp_path):
    frame = pd.DataFrame({"g": list("AABB"), "s": [1, 4, 3, 5], "bad": [True, True, False, False]})
    options = {"label": "bad", "favourable_label": False, "reference": "A"}
    audit = client.audit(frame, group="g", score="s", cut_off=2, report=tmp_path / "a", **options)
    assert (audit["accuracy"], audit["reference_ratios"]) == (0.75, {"A": 1, "B": 2})
    assert "<h1>Audit of s by g</h1>" in (tmp_path / "a").read_text("utf-8")


def test_it_waits_out_a_start_and_a_full_queue_and_reports_a_failed_job(tmp_path):
    server = Server(tmp_path, max_queued_jobs=1, job_timeout_seconds=3, api_keys="secret")
    server.api.headers["Authorization"] = "Bearer secret"
    starting = threading.Thread(target=server.start)
    starting.start()
    try:
        with Client(server.url, "secret", retries=8) as client:
            population = client.create_population(grid(3, seed=1))
            large, small = (client.create_population(g) for g in (grid(70, 2, 4), grid(3, 3)))
            running = server.api.ask(large).json()
            eventually(lambda: server.api.now(running)["state"] == "running")
            server.api.ask(small)
            assert client.fit(population)["report"]["after"]["tv"] < 1e-8
            assert '"status":429' in server.log
            with pytest.raises(JobFailedError, match="time limit"):
                client.fit(large)
    finally:
        starting.join()
        server.__exit__()


def test_an_absent_service_is_named():
    port = free_port()
    with (
        Client(f"127.0.0.1:{port}", retries=0) as client,
        pytest.raises(UnreachableError, match=str(port)),
    ):
        client.get_map("any")


def test_what_only_pandas_knows_of_a_table_is_kept(client, repair):
    people = pd.DataFrame({"g": list("aabbb"), "n": [1, 5, 5, 9, 9]})
    crossed = client.create_population(pd.crosstab(people["n"], people["g"]))
    assert (crossed["features"], crossed["groups"]) == (
        [{"name": "n", "values": [1, 5, 9]}],
        ["a", "b"],
    )
    people["band"] = pd.cut(people["n"], [0, 5, 10], right=False)
    people["grade"] = pd.cut(people["n"], [0, 5, 10], labels=["low", "high"])
    band, grade = client.create_population(people, group="g", feature=["band", "grade"])["features"]
    assert (band["edges"], grade["levels"], grade["ordered"]) == ([0, 5, 10], ["low", "high"], True)
    sparse = pd.DataFrame({"score": pd.arrays.SparseArray([1, 4])})
    assert client.project(repair, sparse)["_status"].tolist() == ["ok", "ok"]


def test_a_file_of_a_populations_own_json(client, tmp_path):
    (tmp_path / "own.json").write_text(json.dumps(scores()))
    assert client.create_population(tmp_path / "own.json")["groups"] == ["A", "B"]
