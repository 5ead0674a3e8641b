import pytest

import evenhand
from evenhand.client import Client
from tests.support.people import mixed_map


@pytest.fixture(scope="module")
def client(embedded):
    with Client(embedded.url) as client:
        yield client


@pytest.fixture(scope="module")
def repair(client):
    return mixed_map(client)


@pytest.fixture(scope="module")
def loaded(client, repair):
    return evenhand.load(client.export(repair))
