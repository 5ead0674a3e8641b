import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.processes import Server  # noqa: E402


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("embedded")) as running:
        yield running


@pytest.fixture
def api(server):
    return server.api
