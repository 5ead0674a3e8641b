"""Spark DataFrames. Nothing is read until an action runs, and then only on the executors."""

from collections.abc import Iterator
from typing import Any, NoReturn

from pyspark.sql.functions import lit
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
from pyspark.sql.types import StructType

from evenhand.client import arrow, spark_native
from evenhand.client.errors import warn_of
from evenhand.core.decision_columns import stamp_column
from evenhand.core.errors import quoted
from evenhand.core.values import AmbiguousNumberError
from evenhand.serving.deciding import Decider
from evenhand.serving.fitted import Fitted, TableRun
from evenhand.serving.formats import unpack

# A row's number within its partition would say nothing.
_INDEX = "_index"


def applied(fitted: Fitted[Any], options: Any, stamp: str | None, frame: Any) -> Any:
    changed = _applied(fitted, options, frame)
    return changed if stamp is None else changed.withColumn(stamp_column(fitted.kind), lit(stamp))


def _applied(fitted: Fitted[Any], options: Any, frame: Any) -> Any:
    run = fitted.apply_to_table(options)
    schema = _result_schema(run, frame.schema)
    warn_of(run.notices)
    if isinstance(fitted, Decider):
        added = [schema[name] for name in run.added_names]
        native = spark_native.decided(fitted, options, frame, added, _unreadable)
        if native is not None:
            return native
    kind = fitted.kind
    content = fitted.pack()
    names = frame.columns

    def changed(batches: Iterator[Any]) -> Iterator[Any]:
        named = (batch.rename_columns(names) for batch in batches)
        yield from _changed(unpack(kind, content).apply_to_table(options), named)

    # `mapInArrow` would take a dot in a name for a path into a struct.
    numbered = frame.toDF(*(f"column_{place}" for place in range(len(names))))
    return numbered.mapInArrow(changed, schema)


def _result_schema(run: TableRun, schema: Any) -> Any:
    """`run` is given no row, so that a wrong column is refused at once."""
    before = to_arrow_schema(schema)
    after = next(_changed(run, iter([arrow.empty_batch(before)]))).schema
    fields = list(from_arrow_schema(after))
    # Arrow cannot tell some of Spark's types apart, such as a vector from a struct.
    for place, field in enumerate(schema):
        if after.field(place).type == before.field(place).type:
            fields[place] = field
    return StructType(fields)


def _changed(run: TableRun, batches: Iterator[Any]) -> Iterator[Any]:
    # A decimal mark that was inferred would depend on how the rows are partitioned.
    for batch in arrow.changed_batches(run, batches, lambda _: None, _refuse):
        yield batch.drop_columns(_INDEX) if _INDEX in run.added_names else batch


def _refuse(row: int, column: str, value: object, reason: object) -> NoReturn:
    if isinstance(reason, AmbiguousNumberError):
        raise ValueError(
            f"A value in the column {quoted(column)} has a comma that may or may not be a decimal "
            "mark. Cast the column to numbers."
        ) from None
    raise ValueError(_unreadable(column)) from None


def _unreadable(column: str) -> str:
    """A task's error goes to the cluster's logs, so it leaves out the value."""
    return (
        f"A value in the column {quoted(column)} cannot be read. With "
        '`on_invalid="pass"`, its row gets the status `invalid`.'
    )
