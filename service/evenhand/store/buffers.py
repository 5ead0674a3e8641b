"""Postgres's driver never shrinks a connection's buffers. A connection that has carried a large
map would hold its size for good, and so it is closed when it returns to the pool."""

from sqlalchemy import Engine, event
from sqlalchemy.orm import Session
from sqlalchemy.pool import ConnectionPoolEntry

from evenhand.core.limits import MIB

_MOST_KEPT_BYTES = 4 * MIB
_HAS_GROWN = "has_grown"


def note_transfer(session: Session, size: int) -> None:
    if size > _MOST_KEPT_BYTES:
        session.connection().info[_HAS_GROWN] = True


def close_grown_connections(engine: Engine) -> None:
    @event.listens_for(engine, "checkin")
    def checkin(_connection: object, entry: ConnectionPoolEntry) -> None:
        if entry.info.pop(_HAS_GROWN, False):
            entry.close()
