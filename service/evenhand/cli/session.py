"""What surrounds a command that calls the service: its warnings, its errors and its exit code."""

import json
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import typer

from evenhand.cli.showing import printable
from evenhand.client import ApiError, ClientError, EvenhandWarning, JobFailedError, UnreachableError

# 2 is for a command that is misused.
REFUSED, UNREACHABLE = 1, 3


@contextmanager
def reporting(as_json: bool) -> Iterator[None]:
    def fail(code: int, detail: str, whole: dict[str, Any] | None = None) -> NoReturn:
        if as_json:
            print_json({"detail": detail} | (whole or {}))
        else:
            print(f"evenhand: {_as_flags(printable(detail))}", file=sys.stderr)
        raise typer.Exit(code)

    try:
        with warnings.catch_warnings(action="always", category=EvenhandWarning):
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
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


def warn(detail: str) -> None:
    print(f"warning: {_as_flags(printable(detail))}", file=sys.stderr)


def _as_flags(detail: str) -> str:
    """The service's advice names its own options, which here are flags."""
    flagged = re.sub(
        r"`(group|count|feature|bins|keep|rest|where|prediction|favourable|key)(?:=([^`&]*))?`",
        _flag,
        detail,
    )
    flagged = flagged.replace("`cumulative=true`", "`--cumulative`").replace("`map_id`", "`--map`")
    others = r"`(encoding|separator|decimal|sheet|header_row|column|categorical|cumulative)[=`]"
    hint = " (Pass such options as --table-option or --records-option NAME=VALUE.)"
    return flagged + hint if re.search(others, flagged) else flagged


def _flag(option: re.Match[str]) -> str:
    return f"`--{option[1]} {option[2]}`" if option[2] else f"`--{option[1]}`"


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2))
