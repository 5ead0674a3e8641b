"""What a query is asked for. Reading this loads no sqlglot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from evenhand.core.people.field_values import FieldValues

Dialect = Literal["duckdb", "postgres", "sqlite", "spark"]
DEFAULT_DIALECT: Dialect = "duckdb"
DEFAULT_TABLE = "records"


@dataclass(frozen=True)
class QueryOptions:
    table: str
    dialect: Dialect
    columns: Sequence[str] = ()
    """`FIELD:COLUMN`, where the table has another name for a field."""
    missing: FieldValues | None = None
    stamp: bool = False
