"""What uvicorn calls in each API process."""

import os

from starlette.types import ASGIApp

from evenhand.core.startup import lasting_imports


def load_app() -> ASGIApp:
    # Arrow's allocator would reserve 1 GiB at once, all of which counts against a `ulimit`.
    os.environ.setdefault("MIMALLOC_ARENA_RESERVE", "128MiB")
    with lasting_imports():
        from evenhand.api.factory import create_app

    return create_app()
