"""`core.values.fold` in SQL.

Engines disagree on the case of anything but ASCII, and most cannot normalise. But a text is only
compared with known spellings, so it is enough to replace the characters that could lead to one.
"""

import unicodedata
from collections.abc import Collection, Mapping
from functools import cache
from typing import TypeVar

from sqlglot import exp

from evenhand.core.values import fold
from evenhand.sql.engines import Engine
from evenhand.sql.expressions import Expression, binary, call, integer, string, when

Value = TypeVar("Value")

# No later character has a case, or is a space.
_LAST_CASED = 0x1E943
_PRINTABLE_ASCII = " -~"
# Capitals are gone by then, so they can mark spaces: each becomes AB, and BA is where two meet.
_SPACE_MARKS = ((" ", "AB"), ("BA", ""), ("AB", " "))
_SPACE_MARK_LETTERS = "a b"


def with_decomposed(by_spelling: Mapping[str, Value]) -> dict[str, Value]:
    """Also with accents as separate characters, as some systems write them."""
    decomposed = {unicodedata.normalize("NFD", text): value for text, value in by_spelling.items()}
    return decomposed | dict(by_spelling)


def folded(engine: Engine, text: Expression, spellings: Collection[str]) -> Expression:
    """Equal to one of the folded `spellings` where `fold` of the text would be."""
    is_plain = engine.has_only(text, _PRINTABLE_ASCII)
    text = when(is_plain, call("LOWER", text), _replaced(engine, text, spellings))
    for old, new in _SPACE_MARKS:
        text = call("REPLACE", text, string(old), string(new))
    return call("TRIM", text)


def _replaced(engine: Engine, text: Expression, spellings: Collection[str]) -> Expression:
    known = " ".join([*with_decomposed(dict.fromkeys(spellings)), _SPACE_MARK_LETTERS])
    useful = {old: new for old, new in _foldings().items() if new in known}
    for old, new in useful.items():
        if len(new) > 1:
            text = call("REPLACE", text, engine.literal(old), engine.literal(new))
    replaced = {old: new for old, new in useful.items() if len(new) == 1}
    dropped = [old for old, new in useful.items() if not new]
    return engine.translated(text, "".join([*replaced, *dropped]), "".join(replaced.values()))


def without_point_zero(text: Expression) -> Expression:
    kept = binary(exp.Sub, call("LENGTH", text), integer(len(".0")))
    shortened = call("SUBSTR", text, integer(1), kept)
    return when(binary(exp.Like, text, string("%.0")), shortened, text)


@cache
def _foldings() -> dict[str, str]:
    """What each character becomes, if it changes."""
    found = {}
    for character in map(chr, range(1, _LAST_CASED + 1)):
        # Between two bars, a space is not trimmed away.
        if (new := fold(f"|{character}|")[1:-1]) != character:
            found[character] = new
    return found
