"""Queries on the counts of records, per map or policy, hour and cell."""

import time
from collections.abc import Mapping, Sequence

from sqlalchemy import delete, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from evenhand.store.models import Traffic, id_prefix

WINDOW_HOURS = 24


def _this_hour() -> int:
    return int(time.time() // 3600)


def add(session: Session, fitted_id: str, counts: Mapping[int, int]) -> None:
    on_sqlite = session.get_bind().dialect.name == "sqlite"
    insert = sqlite.insert(Traffic) if on_sqlite else postgresql.insert(Traffic)
    upsert = insert.on_conflict_do_update(
        index_elements=[Traffic.fitted_id, Traffic.hour, Traffic.cell],
        set_={"records": Traffic.records + insert.excluded.records},
    )
    place = {"fitted_id": fitted_id, "hour": _this_hour()}
    # In one order, so that two processes cannot deadlock.
    session.execute(upsert, [place | {"cell": c, "records": counts[c]} for c in sorted(counts)])


def forget_old(session: Session) -> None:
    session.execute(delete(Traffic).where(Traffic.hour <= _this_hour() - WINDOW_HOURS))


def recent(session: Session, fitted_id: str) -> dict[int, int]:
    query = select(Traffic.cell, func.sum(Traffic.records)).group_by(Traffic.cell)
    query = query.where(Traffic.fitted_id == fitted_id, Traffic.hour > _this_hour() - WINDOW_HOURS)
    return {row[0]: int(row[1]) for row in session.execute(query)}


def busiest(session: Session, kind: str, most: int) -> Sequence[str]:
    query = select(Traffic.fitted_id).where(Traffic.hour > _this_hour() - WINDOW_HOURS)
    query = query.where(Traffic.fitted_id.startswith(id_prefix(kind), autoescape=True))
    query = query.group_by(Traffic.fitted_id).order_by(func.sum(Traffic.records).desc())
    return session.scalars(query.limit(most)).all()
