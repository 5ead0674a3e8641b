"""A table with no header, whose first record must not be shown as its columns' names."""

from collections.abc import Collection

from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.values import NO_HEADER_ADVICE, fold, looks_misspelt, may_be_a_record
from evenhand.tables.read.header_rows import ROWS_LOOKED_AT
from evenhand.tables.read.source import Source


def starts_with_a_record(source: Source) -> bool:
    """Whether the names look like values, or one is among its column's values."""
    if may_be_a_record(source.columns):
        return True
    top = source.first.slice(0, ROWS_LOOKED_AT)
    return any(
        name.strip() and name in top.text(column).to_list()
        for column, name in enumerate(source.columns)
    )


def refuse_if_headerless(source: Source, wanted: Collection[str]) -> None:
    """A table that has any of the `wanted` columns, even misspelt, has a header."""
    if not wanted or not set(map(fold, wanted)).isdisjoint(map(fold, source.columns)):
        return
    if any(looks_misspelt(name, source.columns) for name in wanted):
        return
    if starts_with_a_record(source):
        first = next(iter(wanted))
        raise InvalidInputError(f"There is no column {quoted(first)}. {NO_HEADER_ADVICE}")
