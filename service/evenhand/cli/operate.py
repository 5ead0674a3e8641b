"""The commands that run the service. Each imports the server only when it is called."""

import os
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from evenhand.settings import load_settings

DataDir = Annotated[
    Path | None,
    typer.Option(help="Where the embedded database lives.", show_default="./evenhand-data"),
]


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="How many API processes to run.")] = 1,
    data_dir: DataDir = None,
    demo: Annotated[bool, typer.Option("--demo", help="Load the paper's school example.")] = False,
) -> None:
    """Serve the HTTP API. With nothing configured: SQLite, and jobs in a child process."""
    from evenhand.cli.server import run_server

    _pass_on(data_dir)
    run_server(load_settings(), host, port, workers, demo=demo)


def migrate(data_dir: DataDir = None) -> None:
    """Bring the database's schema up to date. Safe to run from several places at once."""
    from evenhand.store import schema
    from evenhand.store.database import Database

    _pass_on(data_dir)
    with closing(Database(load_settings())) as database:
        print(f"The schema is at revision {schema.migrate(database)}.")


def _pass_on(data_dir: Path | None) -> None:
    # Through the environment, so that every process of the server sees it.
    if data_dir is not None:
        os.environ["EVENHAND_DATA_DIR"] = str(data_dir)
