"""`evenhand.load`, held to what the running service answers."""

import datetime
import gzip
import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import polars.testing
import psutil
import pytest

import evenhand
from evenhand.client import ApiError, Client, ClientError, EvenhandWarning
from tests.support.people import BANDS
from tests.support.people import mixed_people as people
from tests.support.processes import environment, eventually
from tests.support.samples import scores, table

OPTIONS = [
    {"key": "id"},
    {"key": "id", "seed": 3, "keep_unmoved": True},
    {"seed": -1, "on_invalid": "pass"},
    {"mode": "split"},
]


def with_gaps(frame, name):
    return frame.assign(**{name: frame[name].mask(np.arange(len(frame)) % 7 == 0)})


FRAMES = {
    "plain": people(),
    "empty": people(0),
    "narrow": people().astype({"Score": "int8", "age": "float32", "zone": "uint8"}),
    "nullable": with_gaps(people().convert_dtypes(), "Score"),
    "gaps": with_gaps(with_gaps(people().astype({"owner": object}), "owner"), "age"),
    "categories": with_gaps(
        people().astype(dict.fromkeys(["Score", "grade", "zone", "owner"], "category")), "grade"
    ),
    "objects": people().astype(object),
    "text": people().astype(str),
    "commas": people().assign(age=lambda frame: frame["age"].astype(str) + ",5"),
    "labels": people().assign(age=pd.Categorical(BANDS * 20, BANDS, ordered=True)),
    "number keys": people().assign(id=np.arange(60) + 2**60),
    "float keys": people().assign(id=np.arange(60, dtype=np.float32) / 10),
    "time keys": people().assign(id=pd.date_range("2024-01-01", periods=60, freq="7h")),
    "zoned keys": people().assign(id=pd.date_range("2024-01-01", periods=60, tz="UTC", unit="ns")),
    "date keys": people().assign(id=[datetime.date(2024, 1, 1 + n % 28) for n in range(60)]),
}


def both(client, repair, loaded, records, options):
    """The service's result and the loaded map's, once their warnings are known to be equal."""
    with warnings.catch_warnings(record=True, action="always") as there:
        theirs = client.project(repair, records, **options)
    with warnings.catch_warnings(record=True, action="always") as here:
        ours = loaded.project(records, **options)
    assert [(w.category, str(w.message), w.filename) for w in here] == [
        (EvenhandWarning, str(w.message), __file__) for w in there
    ]
    return theirs, ours


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("name", FRAMES)
def test_frames_and_dicts_come_back_as_from_the_service(client, repair, loaded, name, options):
    frame = FRAMES[name]
    pd.testing.assert_frame_equal(*both(client, repair, loaded, frame, options))
    if name != "categories":  # polars has no categories of numbers
        polar = pl.from_pandas(frame)
        polars.testing.assert_frame_equal(*both(client, repair, loaded, polar, options))
    if name != "nullable":  # pandas's NA is not JSON
        theirs, ours = both(client, repair, loaded, frame.to_dict("records"), options)
        assert ours == theirs


@pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning")
@pytest.mark.parametrize("name", ["plain", "narrow", "nullable", "categories", "labels"])
def test_a_frame_keeps_each_type_in_which_the_values_fit(loaded, name):
    frame = (
        FRAMES[name].astype({"age": float})
        if name in ("plain", "nullable", "categories")
        else FRAMES[name]
    )
    repaired = loaded.project(frame, key="id")
    assert repaired.dtypes.drop("_status").to_dict() == frame.dtypes.to_dict()
    assert repaired.index.equals(frame.index)
    expected = loaded.project(
        frame.astype(object).where(frame.notna(), None).to_dict("records"), key="id"
    )
    for column in ("Score", "age", "grade", "owner"):
        found = repaired[column].astype(object).where(repaired[column].notna(), None)
        assert found.tolist() == [record[column] for record in expected]
    assert repaired["zone"].tolist() == [int(record["zone"]) for record in expected]


@pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning")
def test_a_frame_keeps_its_labels_and_attributes_and_is_not_changed(loaded):
    frame = FRAMES["plain"].set_axis(np.arange(len(FRAMES["plain"])) // 2)
    frame = frame.rename_axis(index="household", columns="field")
    frame.attrs["source"] = "ledger"
    before = frame.copy()
    repaired = loaded.project(frame, key="id")
    pd.testing.assert_index_equal(repaired.index, frame.index)
    pd.testing.assert_index_equal(repaired.columns[:-1], frame.columns)
    assert repaired.attrs == {"source": "ledger"}
    repaired.iloc[0] = repaired.iloc[-1]
    pd.testing.assert_frame_equal(frame, before)


def test_a_type_widens_when_a_value_does_not_fit(client):
    cells = [[1], [1000], [16_777_217]]
    body = {"tables": [table(["x"], cells, A=[8, 1, 1], B=[1, 1, 8])]}
    loaded = evenhand.load(client.export(client.fit(client.create_population(body))))
    for narrow, wide in [("int8", "int64"), ("Int8", "Int64"), ("float32", "float64")]:
        frame = pd.DataFrame({"x": [1] * 200}).astype(narrow)
        repaired = loaded.project(frame, seed=0)["x"]
        assert (repaired.dtype, repaired.max()) == (wide, 16_777_217)
        assert loaded.project(pl.from_pandas(frame), seed=0)["x"].to_list() == repaired.tolist()
    few = pd.DataFrame({"x": pd.Categorical([1] * 200)})
    assert loaded.project(few, seed=0)["x"].max() == 16_777_217


@pytest.mark.parametrize(
    ("records", "options"),
    [
        (people().assign(grade="z"), {}),
        (people().rename(columns={"age": "aeg"}), {}),
        (people().assign(id=None), {"key": "id"}),
        (people(), {"key": "score"}),
        (people().assign(age="old").to_dict("records"), {}),
        (people().to_dict("records"), {"key": "name"}),
    ],
)
def test_it_refuses_what_the_service_refuses(client, repair, loaded, records, options):
    with pytest.raises(ApiError) as theirs:
        client.project(repair, records, **options)
    with pytest.raises(ApiError) as ours:
        loaded.project(records, **options)
    assert ours.value.problem == theirs.value.problem


@pytest.mark.parametrize(
    "options", [{"mode": "all"}, {"seed": 1.5}, {"seed": 2**64}, {"key": ["id"]}, {"on_invalid": 1}]
)
def test_a_bad_option_is_named(loaded, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        loaded.project([], **options)


def test_a_file_gzipped_or_not_and_a_pickle_draw_alike(client, tmp_path):
    export = client.export(client.fit(client.create_population(scores())))
    (tmp_path / "map.json").write_text(json.dumps(export), encoding="utf-8-sig")
    (tmp_path / "map.gz").write_bytes(gzip.compress(json.dumps(export).encode()))
    reordered = export | {"weights": {k: v[::-1] for k, v in export["weights"].items()}}
    records = [{"id": n, "score": 1} for n in range(50)]
    expected = evenhand.load(export).project(records, key="id")
    for given in (tmp_path / "map.json", str(tmp_path / "map.gz"), reordered):
        copy = pickle.loads(pickle.dumps(evenhand.load(given)))
        assert copy.project(records, key="id") == expected
    (tmp_path / "map.json").write_text(json.dumps(export)[:-9])
    with pytest.raises(ValueError, match="cut short"):
        evenhand.load(tmp_path / "map.json")


def test_a_saved_export_draws_alike_in_either_form(client, tmp_path):
    repair = client.fit(client.create_population(scores()))
    records = [{"id": n, "score": 1} for n in range(50)]
    for name, start in (("map.json", b"{"), ("map.ZIP", b"PK")):
        saved = client.save_export(repair, tmp_path / name)
        assert saved.read_bytes().startswith(start)
        expected = client.project(repair, records, key="id")
        assert evenhand.load(saved).project(records, key="id") == expected
    with pytest.raises(ValueError, match=r"\.json, \.zip"):
        client.save_export(repair, tmp_path / "map.csv")
    with pytest.raises(ApiError):
        client.save_export("map_missing", saved)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["map.ZIP", "map.json"]


def test_an_export_that_was_changed_is_refused(client):
    population = client.create_population(scores())
    repair = client.fit(population, parity={"kind": "max_tv", "value": 0.1})
    export = client.export(repair)
    stricter = export["spec"] | {"parity": {"kind": "max_tv", "value": 0.095}}
    rounded = export["weights"] | {"values": np.round(export["weights"]["values"], 3).tolist()}
    for changed, words in [
        (export | {"spec": stricter}, "certificate does not hold"),
        (export | {"spec": stricter | {"parity": {"kind": "other", "value": 1}}}, "spec/parity"),
        (export | {"weights": rounded}, "numbers rounded"),
        (export | {"format_version": 99}, "upgrade"),
        (export | {"source": 5}, "wrong type"),
        ({name: part for name, part in export.items() if name != "target"}, "lacks 'target'"),
        (repair, "not an export"),
        ([], "not an export"),
    ]:
        with pytest.raises(ValueError, match=words):
            evenhand.load(changed)


def test_an_embedded_service_suits_a_plain_script_and_leaves_nothing(tmp_path):
    (tmp_path / "script.py").write_text(f"""
import logging
import evenhand
from evenhand.client import Client

print("started")
with Client.embedded() as client:
    export = client.export(client.fit(client.create_population({scores()})))
print(evenhand.load(export).project(dict(score=1))[0]["_status"], logging.root.handlers)
""")
    env = environment(database_url="postgresql://unused") | {"TMPDIR": str(tmp_path)}
    ran = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert (ran.stdout, ran.stderr) == ("started\nok []\n", "")
    assert [path.name for path in tmp_path.iterdir()] == ["script.py"]


def test_an_embedded_service_ends_with_a_killed_caller(tmp_path):
    script = "from evenhand.client import Client; c = Client.embedded(); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    env = environment() | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", script], env=env, **pipes) as caller:
        caller.stdout.readline()
        (service,) = psutil.Process(caller.pid).children()
        assert list(tmp_path.iterdir())
        caller.kill()
    eventually(lambda: not service.is_running() or service.status() == "zombie")
    assert not list(tmp_path.iterdir())


def test_an_embedded_service_names_a_bad_setting(monkeypatch):
    monkeypatch.setenv("EVENHAND_MAX_CELLS", "many")
    with pytest.raises(ClientError, match="EVENHAND_MAX_CELLS"):
        Client.embedded()
