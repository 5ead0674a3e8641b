"""A service of one's own, for the length of one command."""

import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import uvicorn

from evenhand.api.factory import create_app
from evenhand.client import Client
from evenhand.settings import load_settings


@contextmanager
def private_service() -> Iterator[Client]:
    """On loopback, with a key that nobody else has, and a database that is thrown away."""
    key = secrets.token_urlsafe()
    with (
        TemporaryDirectory(prefix="evenhand-") as folder,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        # The user's limits apply, but never their database.
        own = {"data_dir": Path(folder), "database_url": None, "redis_url": None}
        settings = load_settings().model_copy(
            update=own | {"api_keys": (key,), "log_level": "error"}
        )
        server = uvicorn.Server(uvicorn.Config(create_app(settings), log_config=None, ws="none"))
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            with Client(url, key) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join(30)
