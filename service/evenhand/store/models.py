"""The tables. The schema itself comes from the Alembic migrations; a test holds them equal."""

import re
import secrets
from typing import Any, Literal

from sqlalchemy import (
    JSON,
    BigInteger,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Text,
    text,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column
from sqlalchemy.sql.functions import FunctionElement

# SQLite numbers rows by itself only in a column that is declared INTEGER.
Serial = BigInteger().with_variant(Integer(), "sqlite")
JsonColumn = JSON(none_as_null=True)
Action = Literal["created", "imported", "deleted", "alias_moved", "alias_deleted"]


def id_prefix(kind: str) -> str:
    return f"{kind[:3]}_"


def new_id(kind: str) -> str:
    return f"{id_prefix(kind)}{secrets.token_hex(12)}"


def could_exist(row_id: str) -> bool:
    """Other text is never sent to the database, which may choke on it (Postgres on NUL)."""
    return re.fullmatch("[A-Za-z0-9_.-]{1,64}", row_id) is not None


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
        }
    )


class Paged(Base):
    """A row that lists page through, newest first."""

    __abstract__ = True

    serial: Mapped[int] = mapped_column(Serial, primary_key=True, sort_order=-2)


class Listed(Paged):
    """One that also has an id."""

    __abstract__ = True

    id: Mapped[str] = mapped_column(String(64), unique=True, sort_order=-1)
    created_at: Mapped[str] = mapped_column(String(32), sort_order=-1)


class Resource(Listed):
    """Something immutable: a population, a batch, or a job's result."""

    __tablename__ = "resources"
    __table_args__ = (Index(None, "kind", "serial"),)

    kind: Mapped[str] = mapped_column(String(16))
    content_key: Mapped[str | None] = mapped_column(String(64), unique=True)
    summary: Mapped[dict[str, Any]] = mapped_column(JsonColumn)
    content: Mapped[bytes] = mapped_column(LargeBinary, deferred=True)


class Job(Listed):
    __tablename__ = "jobs"
    __table_args__ = (
        Index(None, "state", "serial"),
        # Equal requests are solved once: only one of them can be running.
        Index(
            "uq_jobs_running",
            "content_key",
            unique=True,
            sqlite_where=text("state = 'running'"),
            postgresql_where=text("state = 'running'"),
        ),
    )

    kind: Mapped[str] = mapped_column(String(16))
    state: Mapped[str] = mapped_column(String(16))
    content_key: Mapped[str] = mapped_column(String(64))
    cached: Mapped[bool] = mapped_column(default=False)
    # Rises with every claim, and fences the writes of a worker that lost its lease.
    attempt: Mapped[int] = mapped_column(default=0)
    crashes: Mapped[int] = mapped_column(default=0)
    # When a running job's lease ends, by the database's clock.
    due: Mapped[float] = mapped_column(Double, default=0)
    finished_at: Mapped[str | None] = mapped_column(String(32))
    progress: Mapped[dict[str, Any] | None] = mapped_column(JsonColumn)
    result: Mapped[dict[str, Any] | None] = mapped_column(JsonColumn)
    error: Mapped[dict[str, Any] | None] = mapped_column(JsonColumn)
    task: Mapped[bytes | None] = mapped_column(LargeBinary, deferred=True)
    # Of whoever asked for it, for the history's entry on its result.
    key_fingerprint: Mapped[str | None] = mapped_column(String(32))


class Hold(Base):
    """An unfinished job's claim on an input, which the foreign key keeps from being deleted."""

    __tablename__ = "holds"

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"), primary_key=True)
    resource_id: Mapped[str] = mapped_column(
        ForeignKey("resources.id"), primary_key=True, index=True
    )


class Alias(Listed):
    """Its `id` is new after every move, and serves as its ETag."""

    __tablename__ = "aliases"

    name: Mapped[str] = mapped_column(String(64), unique=True)
    # A map or a policy. The columns keep the names that format version 1 gave them.
    target_id: Mapped[str] = mapped_column("map_id", ForeignKey("resources.id"), index=True)
    previous_target_id: Mapped[str | None] = mapped_column("previous_map_id", String(64))
    updated_at: Mapped[str] = mapped_column(String(32))


class HistoryEntry(Paged):
    """It has no foreign keys, since it outlives what it describes. Triggers refuse any change."""

    __tablename__ = "history"
    __table_args__ = (
        Index(None, "alias", "serial"),
        Index("ix_history_alias_at", "alias", "at", "serial"),
        Index(None, "resource_id", "serial"),
    )

    at: Mapped[str] = mapped_column(String(32))
    action: Mapped[Action] = mapped_column(String(16))
    resource_id: Mapped[str] = mapped_column(String(64))
    alias: Mapped[str | None] = mapped_column(String(64))
    previous_id: Mapped[str | None] = mapped_column(String(64), index=True)
    checksum: Mapped[str | None] = mapped_column(String(64))
    note: Mapped[str | None] = mapped_column(Text)
    key_fingerprint: Mapped[str | None] = mapped_column(String(32))
    # With these, the alias can be shown as it was.
    alias_version: Mapped[str | None] = mapped_column(String(64))
    alias_created_at: Mapped[str | None] = mapped_column(String(32))


class HistoryOrigin(Base):
    """One row, which the migration writes."""

    __tablename__ = "history_origin"

    started_at: Mapped[str] = mapped_column(String(32), primary_key=True)
    # A secret, which goes into the fingerprints of keys.
    salt: Mapped[str] = mapped_column(String(64))


class Traffic(Base):
    """How many records a map or a policy saw in one of its cells in one hour."""

    __tablename__ = "traffic"

    fitted_id: Mapped[str] = mapped_column(
        "map_id", ForeignKey("resources.id", ondelete="CASCADE"), primary_key=True
    )
    hour: Mapped[int] = mapped_column(primary_key=True)
    cell: Mapped[int] = mapped_column(primary_key=True)
    records: Mapped[int] = mapped_column(BigInteger)


class Now(FunctionElement[float]):
    """The database's clock, in seconds. Leases go by it, so hosts need not agree on the time."""

    type = Double()
    inherit_cache = True


@compiles(Now, "postgresql")
def _on_postgres(*_args: Any, **_options: Any) -> str:
    return "CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS DOUBLE PRECISION)"


@compiles(Now, "sqlite")
def _on_sqlite(*_args: Any, **_options: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"
