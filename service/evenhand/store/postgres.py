"""An engine for Postgres that gives up on a server which has gone silent."""

import time
from collections.abc import Generator
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Engine, event

from evenhand.store.buffers import close_grown_connections
from evenhand.store.silence import allowed_silence


def connection_options(url: URL) -> dict[str, Any]:
    # Without these, a host that vanishes holds each request for minutes.
    timeouts = {"connect_timeout": 3, "tcp_user_timeout": 10_000, "keepalives_idle": 5}
    defaults = {name: value for name, value in timeouts.items() if name not in url.query}
    # Behind PgBouncer, the next transaction runs where the prepared statement does not exist.
    return defaults | {"prepare_threshold": None}


def configure(engine: Engine) -> Engine:
    @event.listens_for(engine, "do_connect")
    def connect(_dialect: object, _record: object, args: Any, options: Any) -> "_TimedConnection":
        return _TimedConnection.connect(*args, **options)

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A process that freezes inside a transaction must not keep a job's row locked for ever.
        if connection.get_execution_options().get("writes"):
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '15s'")

    @event.listens_for(engine, "do_execute")
    def execute(cursor: Any, statement: str, parameters: Any, context: Any) -> bool:
        # As text, bytes come at twice their size, and decoding them stops every other thread.
        if binary := bool(context and context.execution_options.get("binary")):
            cursor.execute(statement, parameters, binary=True)
        return binary

    close_grown_connections(engine)
    return engine


class _TimedConnection(psycopg.Connection[Any]):
    """A frozen server's kernel still answers TCP, and its own timeouts never fire."""

    def wait(self, gen: Generator[Any, Any, Any], *args: Any, **options: Any) -> Any:
        return super().wait(self._until_silent(gen), *args, **options)

    def _until_silent(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg sends `steps` what the socket is ready for, or 0 ten times a second."""
        allowed, heard_at = allowed_silence.get(), time.monotonic()
        try:
            wanted = next(steps)
            while True:
                if ready := (yield wanted):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > allowed:
                    self.pgconn.finish()
                    raise psycopg.OperationalError("the server has stopped answering")
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value
