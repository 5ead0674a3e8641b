"""Connections and transactions, alike on SQLite and Postgres."""

import logging
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic_core import from_json, to_json
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url
from sqlalchemy.orm import Session

from evenhand.core.errors import StartupError, UnavailableError
from evenhand.settings import Settings

log = logging.getLogger(__name__)

Result = TypeVar("Result")
_OUTAGE_SECONDS = 60
_SECONDS_BETWEEN_TRIES = 1


class Database:
    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(url) if self.is_sqlite else _postgres_engine(url)
        self.writer = self.engine.execution_options(writes=True)
        # A lone SELECT needs no transaction, which saves two round trips.
        self._reader = self.engine.execution_options(isolation_level="AUTOCOMMIT")

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with outages(), Session(self._reader) as session:
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """Commits on leaving, so a reply is never sent for a write that could still fail."""
        with outages(), Session(self.writer, expire_on_commit=False) as session, session.begin():
            yield session

    def write_after_outage(
        self, write: Callable[[Session], Result], keep_waiting: Callable[[], bool]
    ) -> Result:
        """For work that is too costly to lose to a restart. `write` must be safe to repeat, since
        a commit may have taken effect though its answer was lost."""
        deadline = time.monotonic() + _OUTAGE_SECONDS
        while True:
            try:
                with self.writing() as session:
                    return write(session)
            except UnavailableError:
                if not keep_waiting() or time.monotonic() > deadline:
                    raise
            log.warning("a result is waiting for the database")
            time.sleep(_SECONDS_BETWEEN_TRIES)

    def close(self) -> None:
        self.engine.dispose()


@contextmanager
def outages() -> Iterator[None]:
    try:
        yield
    except (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError) as error:
        raise UnavailableError(
            "The database cannot be reached, or cannot take a write. Try again shortly."
        ) from error


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        try:
            settings.data_dir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StartupError(
                f"Cannot use {settings.data_dir} as the data folder: {error.strerror}. "
                "Choose another with --data-dir."
            ) from None
        return URL.create("sqlite", database=str(settings.data_dir.resolve() / "evenhand.db"))
    try:
        url = make_url(settings.database_url)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unreadable")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise StartupError(
        "EVENHAND_DATABASE_URL must look like postgresql://user:password@host/database "
        "or sqlite:///path/to/file.db."
    )


def _engine(url: URL, connect_args: dict[str, Any], **options: Any) -> Engine:
    return create_engine(
        url,
        connect_args=connect_args,
        hide_parameters=True,
        pool_size=5,
        max_overflow=15,
        json_serializer=lambda document: to_json(document, inf_nan_mode="null").decode(),
        json_deserializer=from_json,
        **options,
    )


def _postgres_engine(url: URL) -> Engine:
    from evenhand.store import postgres  # late, so that SQLite starts without the driver

    options = postgres.connection_options(url)
    return postgres.configure(_engine(url, options, pool_pre_ping=True, pool_timeout=10))


def _sqlite_engine(url: URL) -> Engine:
    engine = _engine(url, {"timeout": 30, "check_same_thread": False})

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        connection.isolation_level = None
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 67108864")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A transaction that reads first and takes the lock later fails instead of waiting.
        if connection.get_execution_options().get("writes"):
            connection.exec_driver_sql("BEGIN IMMEDIATE")

    return engine
