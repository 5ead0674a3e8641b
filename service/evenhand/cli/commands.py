"""The commands, and how their failures are shown."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from evenhand import __version__
from evenhand.cli import inspecting, operate, policies, repairing
from evenhand.core.errors import EvenhandError

app = typer.Typer(
    help="Repair bias in people's records without knowing anyone's group.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"evenhand {__version__}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def _add(panel: str, *commands: Callable[..., None]) -> None:
    for command in commands:
        app.command(rich_help_panel=panel)(command)


_add("Start here", policies.fit_policy, policies.decide, repairing.repair)
_add("Use a running service", repairing.fit, repairing.project)
_add(
    "Use a running service", inspecting.maps, inspecting.policies, inspecting.show, inspecting.audit
)
_add("Run the service", operate.serve, operate.worker, operate.migrate)


def run() -> None:
    try:
        app(prog_name="evenhand")
    except EvenhandError as error:
        # The driver's own words say which host or password is at fault; only operators see them.
        cause = str(getattr(error.__cause__, "orig", "")).partition("\n")[0]
        print(f"evenhand: {error.detail}{f' ({cause})' if cause else ''}", file=sys.stderr)
        sys.exit(1)
