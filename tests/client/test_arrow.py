"""Arrow tables and batches through a loaded export and the client, held to the service."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import evenhand
from evenhand.client import EvenhandWarning
from tests.support import awkward
from tests.support.applicants import applicants, fitted
from tests.support.people import mixed_people

pytestmark = pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning")
PEOPLE = pa.Table.from_pandas(mixed_people(), preserve_index=False).replace_schema_metadata()


def retyped(table, **types):
    return table.cast(
        pa.schema(field.with_type(types.get(field.name, field.type)) for field in table.schema)
    )


TABLES = {
    "plain": PEOPLE,
    "empty": PEOPLE[:0],
    "chunks and slices": pa.concat_tables([PEOPLE[3:9], PEOPLE[:0], PEOPLE[20:]]),
    "narrow": retyped(PEOPLE, Score=pa.int8(), age=pa.float32(), zone=pa.uint8()),
    "text": retyped(PEOPLE, **dict.fromkeys(PEOPLE.column_names, pa.string())),
    "encoded": PEOPLE.set_column(3, "grade", PEOPLE["grade"].dictionary_encode()),
    "gaps": PEOPLE.set_column(2, "age", pa.array([None, 40, np.nan] * 20, pa.float64())),
    "number keys": PEOPLE.set_column(0, "id", pa.array(np.arange(60) + 2**60)),
    "float keys": PEOPLE.set_column(0, "id", pa.array(np.arange(60) / 2)),
    "padded keys": PEOPLE.set_column(0, "id", pa.array([f" {n}.0\t" for n in range(60)])),
    "nested": PEOPLE.append_column("tags", pa.array([[{"a": 1}]] * 60)),
}


def as_texts(table):
    """In a file, the service gives levels as text. NaN is a blank."""
    return [
        {n: str(v).lower().replace("nan", "none").removesuffix(".0") for n, v in row.items()}
        for row in table.to_pylist()
    ]


@pytest.mark.parametrize("options", [{"key": "id", "seed": 3}, {"mode": "split"}], ids=str)
@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_projected_as_the_service_projects_it(api, repair, loaded, name, options):
    table = TABLES[name]
    pq.write_table(table, sent := io.BytesIO())
    reply = api.project_file(repair, sent.getvalue(), **options)
    assert reply.status_code == 200, reply.text
    expected = pq.read_table(io.BytesIO(reply.content))
    found = loaded.project(table, **options)
    assert as_texts(found) == as_texts(expected)
    assert found.schema.field("zone") == table.schema.field("zone")
    assert found.schema.field("note") == table.schema.field("note")


def test_the_batches_of_a_stream_fit_together_and_draw_as_the_whole_table_does(loaded):
    table = TABLES["gaps"]
    batches = [loaded.project(batch, key="id") for batch in table.to_batches(max_chunksize=1)]
    assert {type(batch) for batch in batches} == {pa.RecordBatch}
    assert as_texts(pa.Table.from_batches(batches)) == as_texts(loaded.project(table, key="id"))


@pytest.mark.parametrize("seed", range(6))
def test_awkward_rows_are_decided_as_the_service_decides_them(seed):
    export, table = awkward.generated(seed)
    found = evenhand.load(export).decide(table, on_invalid="pass", explain=True)
    awkward.assert_same_decisions(found.to_pylist(), awkward.decided_as_json(export, table))


def test_the_client_takes_a_table_and_gives_one_back(api, client, repair, loaded):
    policy = fitted(api, applicants(1000, 1))
    table = pa.Table.from_pandas(applicants(100, 2))
    ours = evenhand.load(client.export(policy)).decide(table)
    assert client.decide(policy, table).to_pylist() == ours.to_pylist()
    assert ours.select(table.column_names).equals(table)
    assert client.project(repair, PEOPLE, key="id").to_pylist() == (
        loaded.project(PEOPLE, key="id").to_pylist()
    )


def test_a_bad_cell_is_named_by_its_row_in_the_whole_table_and_nothing_else_is_printed(loaded):
    many = PEOPLE.take(np.zeros(70_000, int))
    ages = pa.array(["40"] * 69_999 + ["forty"])
    table = many.set_column(2, "age", ages)
    with pytest.raises(ValueError, match=r"70,?000.*age") as refusal:
        loaded.project(table, key="id")
    assert "kept" not in str(refusal.value)
    with pytest.warns(EvenhandWarning, match="1 record"):
        passed = loaded.project(table, key="id", on_invalid="pass")
    assert passed[-1:].select(["age", "_status"]).to_pylist() == [
        {"age": "forty", "_status": "invalid"}
    ]


def test_a_time_is_refused_as_a_key(loaded):
    times = pa.array(pd.date_range("2024-01-01", periods=60))
    with pytest.raises(ValueError, match="Cast it to text"):
        loaded.project(PEOPLE.set_column(0, "id", times), key="id")
