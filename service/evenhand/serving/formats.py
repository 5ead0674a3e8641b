"""Opening anything that is fitted, from the database or from an export, whatever its kind."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from evenhand.core.errors import InvalidInputError, quoted
from evenhand.serving.deciding import Decider
from evenhand.serving.fitted import Document, Fitted
from evenhand.serving.map_format import MAP_FORMAT, MAP_FORMAT_VERSION, read_map_export, unpack_map
from evenhand.serving.policy_format import (
    POLICY_FORMAT,
    POLICY_FORMAT_VERSION,
    read_policy_export,
    unpack_policy,
)
from evenhand.serving.projection import Projector


class _Format(NamedTuple):
    name: str
    latest_version: int
    unpack: Callable[[bytes], Fitted[Any]]
    read_export: Callable[[Document], Fitted[Any]]


_FORMATS = {
    "map": _Format(
        MAP_FORMAT,
        MAP_FORMAT_VERSION,
        lambda content: Projector(unpack_map(content)),
        lambda document: Projector(read_map_export(document)),
    ),
    "policy": _Format(
        POLICY_FORMAT,
        POLICY_FORMAT_VERSION,
        lambda content: Decider(unpack_policy(content)),
        lambda document: Decider(read_policy_export(document)),
    ),
}
FITTED_KINDS = tuple(_FORMATS)


def unpack(kind: str, content: bytes) -> Fitted[Any]:
    return _FORMATS[kind].unpack(content)


def unreadable_because(document: Document, kind: str) -> str | None:
    """Asked before all else, for a later version's other differences would only confuse."""
    known, version = _FORMATS[kind], document.get("format_version")
    if document.get("format") != known.name:
        return f"it is not an export of a {kind}; use what its `/export` route gives"
    if version not in range(1, known.latest_version + 1):
        return (
            f"its `format_version` is {quoted(version)}, and this release reads up to "
            f"{known.latest_version}; upgrade Evenhand"
        )
    return None


def read_export(document: object) -> Fitted[Any]:
    """From JSON that nothing has validated."""
    document = document if isinstance(document, Mapping) else {}
    kind = next((k for k, known in _FORMATS.items() if known.name == document.get("format")), "map")
    if reason := unreadable_because(document, kind):
        raise InvalidInputError(f"This cannot be loaded: {reason}.")
    try:
        return _FORMATS[kind].read_export(document)
    except KeyError as error:
        fault = f"it lacks {quoted(error.args[0])}"
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError):
        fault = "a field has the wrong type"
    raise InvalidInputError(f"This is not a whole {kind}: {fault}. Export it again.")
