import pytest


@pytest.fixture(params=["embedded", "production"])
def server(request):
    """Everything in this folder runs on both stacks."""
    return request.getfixturevalue(request.param)
