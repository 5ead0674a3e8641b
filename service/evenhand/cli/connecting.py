"""The flags that say which service a command calls, and how long it waits."""

import inspect
from dataclasses import dataclass, fields
from functools import wraps
from typing import Annotated, Any

from evenhand.cli.flags import Command, with_parameters
from evenhand.cli.options import SERVICE, in_panel
from evenhand.client import Client
from evenhand.client.connection import DEFAULT_TIMEOUT_SECONDS

Timeout = Annotated[
    float,
    in_panel(
        SERVICE,
        f"How long to wait for a reply. Default: {DEFAULT_TIMEOUT_SECONDS}.",
        metavar="SECONDS",
        min=0.001,
        max=10**7,
    ),
]


@dataclass(frozen=True)
class ServiceFlags:
    url: Annotated[
        str | None, in_panel(SERVICE, "Default: http://127.0.0.1:8000", envvar="EVENHAND_URL")
    ] = None
    api_key: Annotated[
        str | None, in_panel(SERVICE, "If it has keys.", envvar="EVENHAND_API_KEY")
    ] = None
    timeout: Timeout = DEFAULT_TIMEOUT_SECONDS

    def client(self) -> Client:
        return Client(self.url, self.api_key, timeout=self.timeout)

    def private_client(self) -> Client:
        return Client.embedded(timeout=self.timeout)


def with_service_flags(command: Command) -> Command:
    """Replaces a command's `service` parameter by a flag for each field of `ServiceFlags`."""
    added = [
        inspect.Parameter(
            field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type
        )
        for field in fields(ServiceFlags)
    ]
    signature = inspect.signature(command)
    kept = [parameter for name, parameter in signature.parameters.items() if name != "service"]

    @wraps(command)
    def run(**given: Any) -> None:
        service = ServiceFlags(**{flag.name: given.pop(flag.name) for flag in added})
        command(service=service, **given)

    return with_parameters(run, [*kept, *added])
