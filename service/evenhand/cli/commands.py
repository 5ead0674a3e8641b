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
for command in (operate.serve, operate.worker, operate.migrate):
    app.command(rich_help_panel="Run the service")(command)


def run() -> None:
    try:
        app(prog_name="evenhand")
    except EvenhandError as error:
        # The driver's own words say which host or password is at fault; only operators see them.
        cause = str(getattr(error.__cause__, "orig", "")).partition("\n")[0]
        print(f"evenhand: {error.detail}{f' ({cause})' if cause else ''}", file=sys.stderr)
        sys.exit(1)
