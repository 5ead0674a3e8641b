"""The commands, and how their failures are shown."""

import sys

import typer

from evenhand.cli import operate
from evenhand.errors import EvenhandError

app = typer.Typer(
    help="Repair bias in people's records without knowing anyone's group.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (operate.serve, operate.migrate):
    app.command(rich_help_panel="Run the service")(command)


def run() -> None:
    try:
        app(prog_name="evenhand")
    except EvenhandError as error:
        print(f"evenhand: {error.detail}", file=sys.stderr)
        sys.exit(1)
