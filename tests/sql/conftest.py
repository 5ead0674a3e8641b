from functools import partial

import pytest

from tests.support import engines


@pytest.fixture(params=["duckdb", "sqlite", "postgres"])
def dialect(request):
    """Spark is slow to start, so all its tests are in one module."""
    return request.param


@pytest.fixture
def run(request, dialect):
    """From a table's name, its rows and a query, to the query's rows."""
    if dialect == "postgres":
        return partial(engines.on_postgres, request.getfixturevalue("postgres").url("postgres"))
    return getattr(engines, f"on_{dialect}")
