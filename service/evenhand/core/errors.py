"""The one error tree. Every layer raises these, and the API translates them in one place."""

import re
from collections.abc import Iterable, Sequence, Sized
from difflib import get_close_matches
from typing import Any, NamedTuple

# An object or a list that has become a cell's text. A band such as "[0, 5]" has only one comma.
_NESTED_TEXT = re.compile(r"""\[*\{(?:["']|[^,]*,)|\[+["']|\[[^,]*,[^,]*,.*\]$""")


class EvenhandError(Exception):
    """A failure whose message names the cause and the remedy, and is safe to show."""

    code = "error"

    def __init__(self, detail: str, pointer: str | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.pointer = pointer

    def __str__(self) -> str:
        return self.detail


class InvalidInputError(EvenhandError):
    code = "invalid-input"
    suggestions: list[dict[str, Any]] | None = None
    """For a population's file: queries that would read it."""


class LimitError(InvalidInputError):
    """The input is well formed, but asks for more than a stated limit allows."""

    code = "limit-exceeded"


class Choice(NamedTuple):
    """Query options that may settle a refusal. A list is added to what was given."""

    options: dict[str, str | list[str]]
    detail: str


class ChoiceError(InvalidInputError):
    """A file has several readings, or needs an option. `choices` have not been tried."""

    def __init__(self, detail: str, choices: Iterable[Choice], *, is_fix: bool = False) -> None:
        super().__init__(detail)
        self.choices = list(choices)
        self.is_fix = is_fix
        """Whether the first choice is the likely one, so that a suggestion may include it."""


class TooLargeError(EvenhandError):
    code = "too-large"


class MalformedError(EvenhandError):
    code = "malformed-body"


class UnauthorizedError(EvenhandError):
    code = "unauthorized"


class ForbiddenError(EvenhandError):
    code = "forbidden"


class NotAcceptableError(EvenhandError):
    code = "not-acceptable"


class MediaTypeError(EvenhandError):
    code = "unsupported-media-type"


class NotFoundError(EvenhandError):
    code = "not-found"


class ConflictError(EvenhandError):
    code = "conflict"


class PreconditionError(EvenhandError):
    code = "precondition-failed"


class QueueFullError(EvenhandError):
    code = "queue-full"


class BusyError(EvenhandError):
    """Other requests hold the memory or the disk that this one needs; it may work later."""

    code = "busy"


class StalledError(EvenhandError):
    """The client stopped sending its request, or reading the reply."""

    code = "stalled"


class UnavailableError(EvenhandError):
    """Something that the service needs is down; the same request may work later."""

    code = "unavailable"


class StartupError(EvenhandError):
    """The service cannot start as it is configured."""

    code = "cannot-start"


class InfeasibleError(EvenhandError):
    """The constraints of a well-formed problem cannot all hold."""

    code = "infeasible"


class NumericalError(EvenhandError):
    """The solver could not reach a plan whose certificate holds."""

    code = "numerical-failure"


def is_nested(value: object) -> bool:
    """Whether it holds other values, and so may be a whole record or a table."""
    if isinstance(value, str):
        return bool(_NESTED_TEXT.match(value))
    return isinstance(value, Sized)


def quoted(value: object, longest: int = 60) -> str:
    """Show a user's value inside a message, cut short and with control characters escaped."""
    if is_nested(value):
        return "a nested value"
    text = str(value)
    return repr(text if len(text) <= longest else text[:longest] + "…")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest match to a misspelt name, or else the choices."""
    choices = {choice.casefold(): choice for choice in known}
    if nearest := get_close_matches(name.casefold()[:200], list(choices)[:2000], n=1):
        return f"Did you mean {quoted(choices[nearest[0]])}?"
    if not choices:
        return "There is none to choose from."
    shown = ", ".join(quoted(choice) for choice in list(choices.values())[:12])
    return f"Choose from {shown}{', …' if len(choices) > 12 else ''}."


def listed(texts: Sequence[str]) -> str:
    return ", ".join(map(quoted, texts[:6])) + (f" and {len(texts) - 6} more" if texts[6:] else "")


class ClientLeftError(EvenhandError):
    """Nobody is waiting for the result any more, so the work was stopped."""

    code = "client-left"
