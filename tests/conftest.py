import gc

import pytest

pytest.register_assert_rewrite("tests.support")

from evenhand.core.startup import lasting_imports  # noqa: E402
from tests.support.processes import Evenhand, Server  # noqa: E402
from tests.support.stores import Postgres, production_stack  # noqa: E402

# These have the long modules. With one of those last, the other worker would have nothing to do.
FIRST_FOLDERS = {"api", "cli", "client", "docs", "fitting", "jobs", "packaging", "web"}
# The default of 700 has tests that build many objects spend much of their time on garbage.
OBJECTS_BETWEEN_COLLECTIONS = 20_000


def pytest_configure():
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    Evenhand.may_fork = True
    Postgres.waits_for_disk = False


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with lasting_imports():
        return (yield)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.parent.name not in FIRST_FOLDERS)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    """Not forked, so that what other servers must agree with has another hash seed."""
    with Server(tmp_path_factory.mktemp("embedded"), new_interpreter=True) as running:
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
