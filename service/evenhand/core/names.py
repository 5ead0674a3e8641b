"""Finding a named column, field or group among those that are there."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

from evenhand.core.errors import InvalidInputError, quoted, suggestion
from evenhand.core.values import fold


def find_name(name: str, known: Collection[str]) -> str | None:
    """The known name that is the same but for case and padding; an exact match comes first."""
    if name in known:
        return name
    folded = fold(name)
    matches = [candidate for candidate in known if fold(candidate) == folded]
    if len(matches) > 1:
        raise InvalidInputError(
            f"Both {quoted(matches[0])} and {quoted(matches[1])} could be {quoted(name)}. "
            "Rename one of them."
        )
    return matches[0] if matches else None


def require_name(name: str, known: Collection[str], noun: str, pointer: str | None = None) -> str:
    found = find_name(name, known)
    if found is None:
        raise InvalidInputError(
            f"There is no {noun} {quoted(name)}. {suggestion(name, known)}", pointer
        )
    return found


def looks_misspelt(name: str, known: Iterable[str]) -> bool:
    return bool(get_close_matches(fold(name), [fold(other)[:200] for other in known], 1, 0.75))


def refuse_repeats(names: Iterable[str], noun: str, pointer: str | None = None) -> None:
    seen: set[str] = set()
    for name in names:
        if fold(name) in seen:
            raise InvalidInputError(
                f"The {noun} {quoted(name)} appears twice. Keep one, or rename it.", pointer
            )
        seen.add(fold(name))


def column_place(name: str, columns: Sequence[str]) -> int:
    found = require_name(name, columns, "column")
    if columns.count(found) > 1:
        raise InvalidInputError(f"Two columns are named {quoted(found)}. Rename one of them.")
    return columns.index(found)
