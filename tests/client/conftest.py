import pytest

from evenhand.client import Client


@pytest.fixture(scope="module")
def client(embedded):
    with Client(embedded.url) as client:
        yield client
