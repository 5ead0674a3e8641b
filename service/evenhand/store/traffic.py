"""Queries on the counts of projected records, per map, hour and cell."""

import time
from collections.abc import Mapping, Sequence

from sqlalchemy import delete, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from evenhand.store.models import Traffic

WINDOW_HOURS = 24


def _this_hour() -> int:
    return int(time.time() // 3600)


def add(session: Session, map_id: str, counts: Mapping[int, int]) -> None:
    on_sqlite = session.get_bind().dialect.name == "sqlite"
    insert = sqlite.insert(Traffic) if on_sqlite else postgresql.insert(Traffic)
    upsert = insert.on_conflict_do_update(
        index_elements=["map_id", "hour", "cell"],
        set_={"records": Traffic.records + insert.excluded.records},
    )
    place = {"map_id": map_id, "hour": _this_hour()}
    # In one order, so that two processes cannot deadlock.
    session.execute(upsert, [place | {"cell": c, "records": counts[c]} for c in sorted(counts)])


def forget_old(session: Session) -> None:
    session.execute(delete(Traffic).where(Traffic.hour <= _this_hour() - WINDOW_HOURS))


def recent(session: Session, map_id: str) -> dict[int, int]:
    query = select(Traffic.cell, func.sum(Traffic.records)).group_by(Traffic.cell)
    query = query.where(Traffic.map_id == map_id, Traffic.hour > _this_hour() - WINDOW_HOURS)
    return {row[0]: int(row[1]) for row in session.execute(query)}


def busiest_maps(session: Session, most: int) -> Sequence[str]:
    query = select(Traffic.map_id).where(Traffic.hour > _this_hour() - WINDOW_HOURS)
    query = query.group_by(Traffic.map_id).order_by(func.sum(Traffic.records).desc())
    return session.scalars(query.limit(most)).all()
