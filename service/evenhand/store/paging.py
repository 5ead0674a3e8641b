"""Lists, newest first, by a cursor that stays right while rows come and go."""

import re
from collections.abc import Sequence
from typing import TypeVar

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from evenhand.core.errors import InvalidInputError
from evenhand.store.models import Paged

Row = TypeVar("Row", bound=Paged)


def page(
    session: Session, table: type[Row], limit: int, cursor: str | None, *where: ColumnElement[bool]
) -> tuple[Sequence[Row], str | None]:
    query = select(table).where(*where).order_by(table.serial.desc()).limit(limit + 1)
    if cursor:
        if not re.fullmatch("[0-9]{1,18}", cursor):
            raise InvalidInputError("Pass as `cursor` the `next_cursor` of the page before.")
        query = query.where(table.serial < int(cursor))
    rows = session.scalars(query).all()
    return rows[:limit], str(rows[limit - 1].serial) if len(rows) > limit else None
