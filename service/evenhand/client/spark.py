"""Spark DataFrames: each executor applies the export to its Arrow batches, when an action runs."""

from collections.abc import Iterator
from typing import Any, NoReturn

from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from evenhand.client import arrow
from evenhand.core.errors import quoted
from evenhand.core.values import AmbiguousNumberError
from evenhand.serving.fitted import Fitted, TableRun
from evenhand.serving.formats import unpack

# A row's number within its partition would say nothing.
_INDEX = "_index"


def applied(fitted: Fitted[Any], options: object, run: TableRun, frame: Any) -> Any:
    """`run` is given the schema and no row, so that a wrong column is refused at once."""
    empty = arrow.empty_batch(to_arrow_schema(frame.schema))
    schema = from_arrow_schema(next(_changed(run, iter([empty]))).schema)
    kind = fitted.kind
    content = fitted.pack()

    def changed(batches: Iterator[Any]) -> Iterator[Any]:
        yield from _changed(unpack(kind, content).apply_to_table(options), batches)

    return frame.mapInArrow(changed, schema)


def _changed(run: TableRun, batches: Iterator[Any]) -> Iterator[Any]:
    # A decimal mark that was inferred would depend on how the rows are partitioned.
    for batch in arrow.changed_batches(run, batches, lambda _: None, _refuse):
        yield batch.drop_columns(_INDEX) if _INDEX in run.added_names else batch


def _refuse(row: int, column: str, value: object, reason: object) -> NoReturn:
    """A task's error goes to the cluster's logs, so it leaves out the value."""
    if isinstance(reason, AmbiguousNumberError):
        advice = "has a comma that may or may not be a decimal mark. Cast the column to numbers"
    else:
        advice = 'cannot be read. With `on_invalid="pass"`, its row gets the status `invalid`'
    raise ValueError(f"A value in the column {quoted(column)} {advice}.") from None
