import datetime
import decimal
import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from evenhand.core.errors import InvalidInputError
from evenhand.core.limits import Limits
from evenhand.tables.read.opening import open_table
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.read.packed_columns import PackedColumns

TYPED = {
    "float32": pa.array([0.1, None, 2.5], pa.float32()),
    "text": ["a rather long text", None, "b"],
    "coded": pa.array(["x", "y", "x"]).dictionary_encode(),
    "flag": [True, None, False],
    "money": [decimal.Decimal("1.50"), None, decimal.Decimal("2.25")],
    "day": [datetime.date(2020, 1, 2), None, None],
    "moment": pa.array([0, 1, None], pa.timestamp("ms", "UTC")),
    "list": [[1], [], None],
    "object": [{"a": "x"}, None, {"a": None}],
    "bytes": [b"a", None, b""],
    "nothing": pa.nulls(3),
}


def both(content):
    """The file's columns from a frame, and packed in two pieces."""
    with open_table(io.BytesIO(content), ReadOptions(), [], Limits(), []) as source:
        whole = source.gathered(source.columns, 100)
    packed = PackedColumns(source, source.columns)
    packed.add(whole.chunk.slice(0, 1))
    packed.add(whole.chunk.slice(1))
    return whole, packed


def test_every_type_reads_as_it_does_from_a_frame():
    file = io.BytesIO()
    pq.write_table(pa.table(TYPED), file)
    whole, packed = both(file.getvalue())
    for name in TYPED:
        expected = whole.column(name)
        found = packed.column(f" {name.upper()}")
        assert found.type == expected.type
        np.testing.assert_equal(found.distinct(), expected.distinct())
        np.testing.assert_equal(found.plain_numbers(), expected.plain_numbers())


def test_a_column_that_is_there_twice_is_refused_only_if_the_two_differ():
    _, packed = both(b"same,other,same,other\n1,2,1,3\n4,5,4,5\n")
    assert packed.column("same").plain_numbers().tolist() == [1, 4]
    with pytest.raises(InvalidInputError, match="other"):
        packed.column("other")
