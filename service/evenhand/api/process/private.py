"""The process behind `Client.embedded`: on loopback, with a database that is thrown away.

It prints its URL, and stops at a line on standard input, or when the process that started it dies.
"""

import os
import socket
import sys
import threading
from pathlib import Path
from tempfile import TemporaryDirectory

from evenhand.core.startup import lasting_imports


def main() -> None:
    with lasting_imports():
        import uvicorn

        from evenhand.api.factory import create_app
        from evenhand.core.errors import StartupError
        from evenhand.settings import load_settings

    try:
        given = load_settings()
    except StartupError as error:
        print(error.detail)
        sys.exit(1)
    with (
        TemporaryDirectory(prefix="evenhand-") as folder,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        # The user's limits apply, but never their database or their other keys.
        stores = {"data_dir": Path(folder), "database_url": None, "redis_url": None}
        settings = given.model_copy(
            update=stores | {"project_keys": (), "apply_keys": (), "log_level": "error"}
        )
        app = create_app(settings, is_private=True)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))

        def stop_when_told() -> None:
            os.read(sys.stdin.fileno(), 1)
            server.should_exit = True

        threading.Thread(target=stop_when_told, daemon=True).start()
        print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
        server.run([listener])


# The solver's child process imports this module again, and needs none of the server.
if __name__ == "__main__":
    main()
