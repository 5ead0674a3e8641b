"""What surrounds a command that calls the service: its warnings, its errors and its exit code."""

import json
import shlex
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import parse_qsl

import typer

from evenhand.cli.advice import advice
from evenhand.cli.connecting import ServiceFlags
from evenhand.cli.showing import printable
from evenhand.client import (
    ApiError,
    Client,
    ClientError,
    EvenhandWarning,
    JobFailedError,
    UnreachableError,
)
from evenhand.client.tables import EXPORT_MEDIA_TYPES, MEDIA_TYPES, media_type_of

# 2 is for a command that is misused.
REFUSED, UNREACHABLE = 1, 3
TABLE_FLAGS = ("group", "feature", "count", "bins", "keep", "rest", "where", "weight")
_SUGGESTIONS_SHOWN = 12


@contextmanager
def reporting(as_json: bool, table_flags: Collection[str] = TABLE_FLAGS) -> Iterator[None]:
    """`table_flags` are the table's options that the command has flags for."""

    def fail(code: int, detail: str, whole: dict[str, Any] | None = None) -> NoReturn:
        if as_json:
            print_json({"detail": detail} | (whole or {}))
        else:
            print(f"evenhand: {advice(printable(detail))}", file=sys.stderr)
            _print_suggestions((whole or {}).get("suggestions", []), table_flags)
        raise typer.Exit(code)

    try:
        with warnings.catch_warnings(action="always", category=EvenhandWarning):
            printed: set[str] = set()
            warnings.showwarning = lambda message, *_, **__: _print_warning(message, printed)
            yield
    except ApiError as error:
        fail(UNREACHABLE if error.status >= 500 else REFUSED, error.detail, error.problem)
    except JobFailedError as error:
        fail(REFUSED, str(error), error.job)
    except UnreachableError as error:
        fail(UNREACHABLE, str(error))
    except ClientError as error:
        fail(REFUSED, str(error))
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(REFUSED, f"{error.filename}: {error.strerror}.")


@contextmanager
def blamed_on(file: Path) -> Iterator[None]:
    """With two files in one command, a refusal has to say which one it is about."""
    try:
        yield
    except ApiError as error:
        if error.status not in (413, 422):
            raise
        raise ApiError(error.problem | {"detail": f"{file}: {error.detail}"}) from None


def _print_suggestions(suggestions: list[dict[str, Any]], table_flags: Collection[str]) -> None:
    # Those for records are in the refusal's own words already.
    suggestions = [found for found in suggestions if "preview" in found]
    lines = ["", "In place of the table's options, try one of these:"] if suggestions else []
    for found in suggestions[:_SUGGESTIONS_SHOWN]:
        flags = [
            part
            for name, value in parse_qsl(found["query"])
            for part in (
                (f"--{name}", value)
                if name in table_flags
                else ("--table-option", f"{name}={value}")
            )
        ]
        more = "" if found["preview"] else " A further choice follows."
        lines += ["", f"  {found['detail']}{more}", f"    {shlex.join(flags)}"]
    if hidden := suggestions[_SUGGESTIONS_SHOWN:]:
        lines += ["", f"  --json lists {len(hidden)} more."]
    for line in lines:
        print(printable(line), file=sys.stderr)


def _print_warning(warning: Warning | str, printed: set[str]) -> None:
    """A map repeats its table's warnings, and each is printed once."""
    if str(warning) in printed:
        return
    printed.add(str(warning))
    is_serious = isinstance(warning, EvenhandWarning) and warning.serious
    kind = "serious warning" if is_serious else "warning"
    print(f"{kind}: {advice(printable(warning))}", file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2))


def _refuse_inputs(out: Path, inputs: Collection[Path | None], flag: str) -> None:
    if out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise typer.BadParameter(
            "That is an input, and writing over it cannot be undone.", param_hint=flag
        )


def check_report(report: Path | None, *inputs: Path | None) -> None:
    if report:
        _refuse_inputs(report, inputs, "--report")


def check_output(
    out: Path, *inputs: Path | None, media_types: Mapping[str, str] = MEDIA_TYPES
) -> None:
    _refuse_inputs(out, inputs, "--out")
    try:
        media_type_of(out, media_types)
    except (ValueError, OSError) as error:
        raise typer.BadParameter(str(error), param_hint="--out") from None


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """The service's warnings are printed as usual, and listed once the block has ended."""
    details: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        yield details
    for warning in (raised.message for raised in caught if raised.category is EvenhandWarning):
        details.append(str(warning))
        _print_warning(warning, set())


def is_export_file(reference: str) -> bool:
    return Path(reference).suffix.lower() in EXPORT_MEDIA_TYPES


@contextmanager
def policy_client(reference: str, service: ServiceFlags) -> Iterator[tuple[Client, dict[str, Any]]]:
    """A client, and the policy in its service. An export's file gets a private service."""
    if not is_export_file(reference):
        with service.client() as client:
            yield client, client.get_policy(reference)
        return
    content = Path(reference).read_bytes()
    headers = {"Content-Type": EXPORT_MEDIA_TYPES[Path(reference).suffix.lower()]}
    with service.private_client() as client:
        with blamed_on(Path(reference)):
            policy = client.request("POST", "/v1/policies/import", content=content, headers=headers)
        yield client, policy
