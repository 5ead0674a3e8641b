"""Options that name values of fields, as `missing` and `where` do. The client needs them too.

In JSON they are `{"job": ["Driver"]}`, and in a query `job:Driver`.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.values import as_text, column_suggestion, find_name, require_name

ANY_FIELD = "*"

FieldValues = Mapping[str, Sequence[Any]]


def from_texts(texts: Iterable[Any]) -> dict[str, list[Any]]:
    """Each is split at its first colon. `by_known_field` mends a split that was wrong."""
    found: dict[str, list[Any]] = {}
    for text in texts:
        if isinstance(text, str) and ":" in text[1:]:
            colon = text.index(":", 1)
            found.setdefault(text[:colon], []).append(text[colon + 1 :])
        else:
            found.setdefault(ANY_FIELD, []).append(text)
    return found


def as_field_values(given: Any) -> dict[str, list[Any]]:
    """From any form that a Python caller may use: one value, several, or a dict of either."""

    def listed(values: Any) -> list[Any]:
        values = values.tolist() if hasattr(values, "tolist") else values
        return list(values) if isinstance(values, list | tuple | set) else [values]

    if isinstance(given, Mapping):
        return {str(name): listed(values) for name, values in given.items()}
    return from_texts(listed(given))


def as_texts(given: FieldValues) -> list[str]:
    pairs = [(name, as_text(value)) for name, values in given.items() for value in values]
    return [
        text if name == ANY_FIELD and ":" not in text else f"{name}:{text}" for name, text in pairs
    ]


def split_at_known_name(text: str, names: Collection[str]) -> tuple[str, str] | None:
    """`NAME:VALUE`, where either part may itself hold a colon."""
    for place, mark in enumerate(text):
        if mark == ":" and (name := find_name(text[:place], names)) is not None:
            return name, text[place + 1 :]
    return None


def by_known_field(option: str, given: FieldValues, names: Collection[str]) -> dict[str, list[Any]]:
    """With each field spelt as in `names`. One that is not among them is refused."""
    found: dict[str, list[Any]] = {}
    for field, values in given.items():
        known = field if field == ANY_FIELD else find_name(field, names)
        for value in values:
            pair = (known, value) if known else split_at_known_name(f"{field}:{value}", names)
            if pair is None:
                raise InvalidInputError(
                    f"There is no field {quoted(field)}, which `{option}` names. "
                    f"{column_suggestion(field, names)}",
                    f"/{option}",
                )
            found.setdefault(pair[0], []).append(pair[1])
    return found


def fields_named(given: FieldValues | None, names: Collection[str]) -> list[str]:
    """Those of `names` that the option is about."""
    pairs = (split_at_known_name(text, names) for text in as_texts(given or {}))
    return [pair[0] for pair in pairs if pair is not None]


def split_option(option: str, text: str, names: Collection[str], noun: str) -> tuple[str, str]:
    if ":" not in text:
        raise InvalidInputError(f"`{option}` takes {noun.upper()}:VALUE, not {quoted(text)}.")
    name, value = split_at_known_name(text, names) or text.split(":", 1)
    return require_name(name, names, noun), value
