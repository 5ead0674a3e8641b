"""Real Spark in local mode: a policy as SQL, and DataFrames through a loaded export."""

import datetime
import random

import pyarrow as pa
import pytest

import evenhand
from evenhand.client import Client
from evenhand.core.features import Levels
from tests.support import awkward
from tests.support.awkward import assert_same_decisions, decided_as_json
from tests.support.engines import QUICK_JAVA, local_spark, on_spark, require_java
from tests.support.people import mixed_map, mixed_people

pytestmark = [
    pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning"),
    # PySpark warns of the version of pandas, and Py4J leaves sockets to the garbage collector.
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::ResourceWarning"),
]
QUICK_TO_START = {"spark.driver.extraJavaOptions": QUICK_JAVA}
DECISION = ["_outcome", "_outcome_before", "_status"]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    require_java()
    with local_spark(tmp_path_factory.mktemp("spark"), settings=QUICK_TO_START) as session:
        yield session


def rows_by_id(frame):
    return sorted(frame.toArrow().to_pylist(), key=lambda row: row["id"])


def decisions(rows):
    return [[row[name] for name in DECISION] for row in rows]


def runs_python(frame):
    return "MapInArrow" in frame._jdf.queryExecution().analyzed().toString()


@pytest.mark.parametrize("seed", range(5))
def test_the_query_decides_awkward_rows_as_the_service_does(spark, seed):
    export, table = awkward.generated(seed)
    query = evenhand.load(export).to_sql("t", dialect="spark")
    assert_same_decisions(on_spark(spark, "t", table, query), decided_as_json(export, table))


def test_thousands_of_levels_fit_in_a_query(spark):
    export, table = awkward.at_the_limits("levels")
    query = evenhand.load(export).to_sql("t", dialect="spark")
    assert_same_decisions(on_spark(spark, "t", table, query), decided_as_json(export, table))


def test_a_frame_with_numbers_in_text_is_decided_by_the_services_code(spark):
    export, table = awkward.generated(1)
    decided = evenhand.load(export).decide(
        spark.createDataFrame(table), on_invalid="pass", explain=True
    )
    assert runs_python(decided)
    assert_same_decisions(rows_by_id(decided), decided_as_json(export, table))


def typed_case():
    rng = random.Random(0)
    levels = awkward.LEVEL_SETS[0]
    terms = [awkward.curve(rng, "a.b", 1), awkward.lookup(rng, [Levels("`job`", tuple(levels))], 1)]
    export = awkward.policy_of(terms, rng, cut_offs=[0.1, 0.3, 0.5, 0.6, 0.7, 0.9])
    rows = 200
    table = {
        "id": range(rows),
        "Score": [None, float("inf"), *(rng.random() for _ in range(rows - 2))],
        "a.b": rng.choices([None, *range(70)], k=rows),
        "`job`": rng.choices([None, "o'brien ", "new", *levels], k=rows),
    }
    return export, pa.table(table)


def test_a_typed_frame_is_decided_without_python_and_can_be_filtered_and_joined(spark):
    export, table = typed_case()
    expected = decided_as_json(export, table)
    decided = evenhand.load(export).decide(spark.createDataFrame(table), on_invalid="pass")
    assert not runs_python(decided)
    assert decided.columns == [*table.column_names, *DECISION]
    assert decisions(rows_by_id(decided)) == decisions(expected)
    tiers = spark.range(3).toDF("_outcome")
    joined = decided.filter("_outcome > 0").join(tiers, "_outcome")
    assert joined.count() == sum(row["_outcome"] in (1, 2) for row in expected)


@pytest.mark.parametrize("explain", [False, True])
def test_a_bad_value_fails_only_an_action_and_is_not_printed(spark, explain):
    export, table = typed_case()
    table = table.set_column(1, "Score", pa.array([7.654321e300] * len(table)))
    decided = evenhand.load(export).decide(spark.createDataFrame(table), explain=explain)
    with pytest.raises(Exception, match=r"column .Score. cannot be read") as failure:
        decided.select("_outcome").collect()
    assert "654321" not in str(failure.value)


def test_a_wrong_column_is_refused_before_any_action(spark):
    export, table = typed_case()
    with pytest.raises(ValueError, match="no column"):
        evenhand.load(export).decide(spark.createDataFrame(table.drop_columns("Score")))


def test_keyed_draws_are_the_services_however_the_rows_are_partitioned(spark, server):
    people = mixed_people().reset_index(drop=True)
    with Client(server.url) as client:
        repair = mixed_map(client)
        loaded = evenhand.load(client.export(repair))
        expected = client.project(repair, people, key="id", seed=5).to_dict("records")
        frame = spark.createDataFrame(pa.Table.from_pandas(people))
        with pytest.raises(TypeError, match=r"evenhand\.load"):
            client.project(repair, frame, key="id")
    for partitioned in (frame.coalesce(1), frame.repartition(3, "grade")):
        assert rows_by_id(loaded.project(partitioned, key="id", seed=5)) == expected
    with pytest.raises(ValueError, match="needs `key`"):
        loaded.project(frame, seed=5)

    moment = datetime.datetime(2026, 3, 29, 2, 30)
    timed = frame.selectExpr("*", f"TIMESTAMP_NTZ '{moment}' AS applied")
    projected = loaded.project(timed, key="id")
    assert projected.schema["applied"] == timed.schema["applied"]
    assert projected.first()["applied"] == moment
