"""All the commands."""

from collections.abc import Callable
from typing import Any

from evenhand.cli import aliases, auditing, inspecting, policies, repairing
from evenhand.cli.advice import advising_on
from evenhand.cli.program import Command, new_program, with_service_commands

app = new_program()


class _AdvisingCommand(Command):
    def invoke(self, ctx: Any) -> Any:
        with advising_on(self.get_params(ctx)):
            return super().invoke(ctx)


def _add(panel: str, *commands: Callable[..., None]) -> None:
    for command in commands:
        app.command(cls=_AdvisingCommand, rich_help_panel=panel)(command)


_add("Start here", policies.fit_policy, policies.decide, policies.sql, repairing.repair)
_add("Use a running service", repairing.fit, repairing.project)
_add("Use a running service", inspecting.maps, inspecting.policies, inspecting.show, auditing.audit)
_add("Deploy", aliases.alias, aliases.rollback, aliases.history)
with_service_commands(app)
