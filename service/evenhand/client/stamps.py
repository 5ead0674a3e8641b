"""Stamping dicts with an id, and noticing a stamp that is left from an earlier run."""

from collections.abc import Collection

from evenhand.client.errors import warn_of
from evenhand.client.options import Json
from evenhand.core.decision_columns import stale_stamp, stamp_column


def stamped_dicts(rows: list[Json], kind: str, fitted_id: str | None) -> list[Json]:
    """With no id, the rows are left as they are."""
    column = stamp_column(kind)
    if fitted_id is not None:
        return [row | {column: fitted_id} for row in rows]
    warn_of(stale_stamp(kind, next((row for row in rows if column in row), {})))
    return rows


def stamp_columns(names: Collection[object], kind: str, stamp: bool) -> list[str]:
    """What a frame with these columns gains."""
    if stamp:
        return [stamp_column(kind)]
    warn_of(stale_stamp(kind, names))
    return []
