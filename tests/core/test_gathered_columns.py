"""A fit's JSON records are unpacked once, and read as they would be field by field."""

import numpy as np
import pytest

from evenhand.core.columns import ValueColumn
from evenhand.core.errors import InvalidInputError
from evenhand.core.gathered_columns import GatheredColumns
from evenhand.core.records import RECORDS_AT_ONCE


def values_of(column):
    values, places = column.distinct()
    return [values[place] for place in places]


def test_the_first_records_fields_take_one_pass():
    class Packed(list):
        passes = 0

        def __iter__(self):
            self.passes += 1
            return super().__iter__()

    count = RECORDS_AT_ONCE + 5
    records = Packed({"id": row, "job": "care"} for row in range(count))
    columns = GatheredColumns(records)
    assert list(columns.names) == ["id", "job"]
    assert values_of(columns.column("id")) == list(range(count))
    assert values_of(columns.column("job")) == ["care"] * count
    assert records.passes == 1


def test_fields_may_be_omitted_late_or_spelt_otherwise():
    columns = GatheredColumns([{"age": 1, "ab": 0}, {" AGE": 2, "late": 3}, {"Ab": 1, "AB": 2}])
    assert values_of(columns.column("age")) == [1, 2, None]
    assert values_of(columns.column("Late")) == [None, 3, None]
    with pytest.raises(InvalidInputError, match="Both"):
        columns.column("ab")
    with pytest.raises(InvalidInputError, match="no field"):
        columns.column("hours")


def test_only_plain_numbers_are_read_in_bulk():
    for odd in (None, True, "2", 10**400, 10**100 + 10**90, float("inf")):
        np.testing.assert_equal(ValueColumn("x", [1, odd]).plain_numbers(), [1, np.nan])
    assert repr(values_of(ValueColumn("x", [1, True, "1", None]))) == "[1, True, '1', None]"
