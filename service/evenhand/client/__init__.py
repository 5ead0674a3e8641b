"""A client for Evenhand. It loads none of the server."""

from evenhand.client.client import Client
from evenhand.client.errors import (
    ApiError,
    ClientError,
    EvenhandWarning,
    JobFailedError,
    UnreachableError,
)

__all__ = [
    "ApiError",
    "Client",
    "ClientError",
    "EvenhandWarning",
    "JobFailedError",
    "UnreachableError",
]
