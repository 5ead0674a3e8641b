"""A warehouse's types give a person the service's result, in whichever library holds them."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import evenhand
from tests.support.api import ok
from tests.support.applicants import applicants
from tests.support.people import mixed_people

pytestmark = pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning")
HOLDERS = {"Arrow": lambda table: table, "polars": pl.from_arrow}
CUT_OFF = 0.58  # as a float32, it is a little less


def decimals(numbers, scale):
    return pa.array([Decimal(str(number)) for number in numbers], pa.decimal128(38, scale))


def parquet(table):
    pq.write_table(table, file := io.BytesIO())
    return file.getvalue()


def graded(scale):
    people = applicants(800, 1)
    grades = np.where(people["group"] == people["group"][0], 2.5, 0)
    grades[::5] = 3
    columns = {name: people[name].tolist() for name in ("group", "score")}
    return pa.table(columns | {"grade": decimals(grades, scale)})


def fitted_on(client, survey):
    options = {"score": "score", "group": "group", "categorical": ["grade"], "cut_offs": CUT_OFF}
    return client.fit_policy(survey=survey, **options)


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("scale", [2, 10])
def test_decimal_levels_are_known_in_the_table_that_they_came_from(api, client, holder, scale):
    table = graded(scale)
    policy = fitted_on(client, table)
    path = f"/v1/policies/{policy['id']}/decide/file"
    expected = ok(api.post(path, content=parquet(table), headers={"Accept": "application/json"}))
    found = evenhand.load(client.export(policy)).decide(HOLDERS[holder](table))
    assert set(np.asarray(found["_status"])) == {"ok"}
    assert np.asarray(found["_outcome"]).tolist() == [row["_outcome"] for row in expected]


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize(("first", "scale"), [(10**17, 0), (0, 2), (0, 10)])
def test_decimal_keys_draw_as_in_the_service(api, repair, loaded, holder, first, scale):
    people = pa.Table.from_pandas(mixed_people(), preserve_index=False).replace_schema_metadata()
    table = people.set_column(0, "id", decimals(range(first, first + len(people)), scale))
    expected = pq.read_table(io.BytesIO(api.project_file(repair, parquet(table), key="id").content))
    found = loaded.project(HOLDERS[holder](table), key="id")
    for name in ("Score", "age"):
        assert np.asarray(found[name]).tolist() == expected[name].to_pylist()


@pytest.mark.parametrize("kind", ["float32", "category", "Sparse[float32]"])
def test_a_float32_on_the_cut_off_reaches_it(client, kind):
    policy = fitted_on(client, graded(2))
    scores = pd.Series([CUT_OFF, 0.1], dtype="float32").astype(kind)
    frame = pd.DataFrame({"score": scores, "grade": "2.50"})
    loaded = evenhand.load(client.export(policy))
    for decided in (loaded.decide(frame), client.decide(policy, frame)):
        assert decided["_outcome_before"].tolist() == [1, 0]


def test_string_views_are_read_and_a_stream_is_explained(client):
    loaded = evenhand.load(client.export(fitted_on(client, graded(2))))
    table = pa.table({"score": [0.5, 0.5], "grade": pa.array(["2.50", None], pa.string_view())})
    decided = loaded.decide(table.to_pandas(types_mapper=pd.ArrowDtype))
    assert decided["_status"].tolist() == ["ok", "nearest"]
    with pytest.raises(TypeError, match="table or batch"):
        loaded.decide(table.to_reader())
