import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.processes import Server  # noqa: E402
from tests.support.stores import Postgres, production_stack  # noqa: E402


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("embedded")) as running:
        yield running


@pytest.fixture(scope="session")
def production(tmp_path_factory, postgres):
    with production_stack(tmp_path_factory.mktemp("production"), postgres) as stack:
        stack.worker()
        yield stack.server()


@pytest.fixture
def server(embedded):
    return embedded


@pytest.fixture
def api(server):
    return server.api
