"""The commands, and how their failures are shown."""

import sys
from collections.abc import Callable

import typer

from evenhand.cli import inspecting, operate, repairing
from evenhand.errors import EvenhandError

app = typer.Typer(
    help="Repair bias in people's records without knowing anyone's group.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _add(panel: str, *commands: Callable[..., None]) -> None:
    for command in commands:
        app.command(rich_help_panel=panel)(command)


_add("Start here", repairing.repair)
_add("Use a running service", repairing.fit, repairing.project)
_add("Use a running service", inspecting.maps, inspecting.show, inspecting.audit)
_add("Run the service", operate.serve, operate.worker, operate.migrate)


def run() -> None:
    try:
        app(prog_name="evenhand")
    except EvenhandError as error:
        # The driver's own words say which host or password is at fault; only operators see them.
        cause = str(getattr(error.__cause__, "orig", "")).partition("\n")[0]
        print(f"evenhand: {error.detail}{f' ({cause})' if cause else ''}", file=sys.stderr)
        sys.exit(1)
