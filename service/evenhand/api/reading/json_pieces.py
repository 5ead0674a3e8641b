"""Parsing a large JSON text as it arrives, a piece at a time.

A parser holds the interpreter until it returns, so one call on a whole body would stop every other
request. The text is cut at commas. Each piece is made whole, by opening before it the lists and
objects that it continues and closing after it those that it leaves open, and is parsed alone:

    {"a": [1, 2  |  , 3], "b": 4}    is parsed as    {"a": [1, 2, 0]}    {"?": [0, 3], "b": 4}

The fillers, 0 and "?", are then dropped, and the piece is joined to the document.
"""

import codecs
import re
import secrets
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jiter import from_json

from evenhand.core.errors import InvalidInputError, LimitError, MalformedError, quoted
from evenhand.core.limits import Limits

Path = tuple[str, ...]
Container = list[Any] | dict[str, Any]

_QUOTE, _COMMA, _OBJECT = b'",{'
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1
_IS_MARK = (_STEPS != 0) | (np.arange(256) == _COMMA)


class _Cut(NamedTuple):
    place: int
    brackets: bytes
    """Those that are open there, outermost first."""
    values: int
    containers: int


class PieceParser:
    """`drains` take the items of the lists at their paths as they come, and leave those empty."""

    def __init__(self, limits: Limits, drains: Mapping[Path, Callable[[list[Any]], None]]) -> None:
        self._limits, self._drains = limits, drains
        # Names that no object of the body has.
        self._first_name, self._last_name = (f'"{secrets.token_hex(16)}":'.encode() for _ in "12")
        self._unread, self._least_unread, self._parsed = bytearray(), 0, 0
        self._document: Any = None
        self._open: list[Container] = []
        self._brackets = b""
        self._values = self._containers = 0

    def feed(self, text: bytes) -> None:
        self._unread += text
        if len(self._unread) < self._least_unread:
            return
        if (cut := self._find_cut()) is None:
            if len(self._unread) > self._limits.max_body_bytes:
                raise LimitError("One value of the body is longer than EVENHAND_MAX_BODY_BYTES.")
            self._least_unread = 2 * len(self._unread)  # so that a long text is not scanned anew
            return
        self._least_unread = 0
        ending = b"," + (self._last_name if cut.brackets[-1] == _OBJECT else b"") + b"0"
        closers = cut.brackets[::-1].translate(bytes.maketrans(b"[{", b"]}"))
        self._join(self._parse(cut.place, ending + closers))
        self._brackets, self._open = cut.brackets, [self._document]
        for _ in cut.brackets[1:]:
            self._open.append(_last(self._open[-1]))
        innermost = self._open[-1]
        innermost.popitem() if isinstance(innermost, dict) else innermost.pop()
        if not self._drain():
            self.count(cut.values, cut.containers)

    def finish(self) -> Any:
        self._find_cut()  # for its check of the depth
        self._join(self._parse(len(self._unread), b""))
        self._open = []
        self._drain()
        return self._document

    def count(self, values: int, containers: int) -> None:
        """What stays in the document as Python objects takes many times its text."""
        self._values += values
        self._containers += containers
        cells = max(self._limits.max_table_cells, self._limits.max_cells)
        if self._containers > 2 * cells + 100_000:
            raise LimitError(
                f"The body has over {2 * cells:,} lists and objects besides its records, which is "
                "more than any request within EVENHAND_MAX_TABLE_CELLS needs. Send fewer cells."
            )
        if self._values > self._limits.max_body_bytes // 2:
            raise LimitError(
                "Besides its weights, the body has more values than EVENHAND_MAX_BODY_BYTES allows."
            )

    def _find_cut(self) -> _Cut | None:
        """A late comma, at the least depth, so that a record is seldom cut in two."""
        text = self._unread.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        codes = np.frombuffer(text, np.uint8)
        is_mark = _IS_MARK[codes]
        if _QUOTE in text:
            is_mark &= ~np.logical_xor.accumulate(codes == _QUOTE)
        places = np.flatnonzero(is_mark)
        marks = codes[places]
        steps = _STEPS[marks]
        depths = len(self._brackets) + np.cumsum(steps, dtype=np.int32)
        if depths.max(initial=0) > self._limits.max_nesting:
            raise too_deep(self._limits)
        commas = np.flatnonzero((marks == _COMMA) & (places > 0))
        if not len(commas):
            return None
        late = commas[len(commas) // 2 :][::-1]
        cut = late[depths[late].argmin()]
        lowest = int(depths[: cut + 1].min())
        if lowest < 1:
            raise MalformedError("The body is not JSON in UTF-8: text follows its end.")
        brackets, opening = self._brackets[:lowest], np.flatnonzero(steps[:cut] == 1)
        for depth in range(len(brackets) + 1, depths[cut] + 1):
            brackets += marks[opening[depths[opening] == depth][-1]].tobytes()
        return _Cut(int(places[cut]), brackets, int(np.searchsorted(commas, cut)), len(opening))

    def _parse(self, length: int, ending: bytes) -> Any:
        start = self._brackets.replace(b"{", b"{" + self._first_name) + b"0" * bool(self._brackets)
        text = bytes(self._unread[:length])
        try:
            piece = parse_whole(start + text.removeprefix(codecs.BOM_UTF8) + ending)
        except MalformedError as error:
            where = f", between bytes {self._parsed:,} and {self._parsed + length:,}."
            raise MalformedError(
                re.sub(r" at line \d+ column \d+\.$", where, error.detail)
            ) from None
        del self._unread[:length]
        self._parsed += length
        return piece

    def _join(self, piece: Any) -> None:
        """At each open level, the piece's first member continues the level below."""
        if not self._open:
            self._document = piece
        for container in self._open:
            more = piece
            piece = more.pop(next(iter(more)) if isinstance(more, dict) else 0)
            if isinstance(container, list):
                container += more
                continue
            if repeated := [name for name in more if name in container]:
                raise InvalidInputError(f"A field is given twice: {quoted(repeated[0])}. Keep one.")
            container |= more

    def _drain(self) -> bool:
        """Whether the cut lies between the items of a drained list."""
        within = False
        for path, drain in self._drains.items():
            if isinstance(items := at_path(self._document, path), list):
                whole = len(items) - any(items is container for container in self._open[:-1])
                if whole:
                    drain(items[:whole])
                    del items[:whole]
                within = within or any(items is container for container in self._open[-1:])
        return within


def _last(container: Container) -> Any:
    return container[-1] if isinstance(container, list) else next(reversed(container.values()))


def at_path(document: Any, path: Path) -> Any:
    for name in path:
        document = document.get(name) if isinstance(document, dict) else None
    return document


def parse_whole(text: bytes) -> Any:
    try:
        # NaN gets through here so that validation can say where it is.
        return from_json(text, cache_mode="keys", catch_duplicate_keys=True)
    except ValueError as error:
        if "duplicate key" in str(error):
            raise InvalidInputError(
                f"A field is given twice: {str(error)[:300]}. Keep one."
            ) from None
        raise MalformedError(f"The body is not JSON in UTF-8: {error}.") from None


def too_deep(limits: Limits) -> LimitError:
    return LimitError(
        f"The body nests more than {limits.max_nesting} levels deep (EVENHAND_MAX_NESTING). "
        "Flatten it."
    )
