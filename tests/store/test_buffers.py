from contextlib import closing

import pytest
from sqlalchemy import text

from evenhand.settings import Settings
from evenhand.store import resources
from evenhand.store.database import Database
from evenhand.store.schema import migrate

BACKEND = text("SELECT pg_backend_pid()")


@pytest.mark.parametrize(("size", "connections"), [(1000, 1), (5_000_000, 3)])
def test_only_a_connection_that_carried_much_is_replaced(postgres, size, connections):
    content = b"x" * size
    with closing(Database(Settings(database_url=postgres.new_database()))) as database:
        migrate(database)
        with database.writing() as session:
            stored = resources.add(session, "map", {}, content)
            backends = {session.scalar(BACKEND)}
        with database.reading() as session:
            assert resources.content(session, "map", stored.id) == content
            backends.add(session.scalar(BACKEND))
        with database.reading() as session:
            backends.add(session.scalar(BACKEND))
    assert len(backends) == connections
