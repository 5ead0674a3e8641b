"""Which separator a text file uses, from its first rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from evenhand.errors import InvalidInputError
from evenhand.tables.values import fold

_CANDIDATES = "\t;,|"
_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_EXCEL_HINT = re.compile(rb'"?sep=([^\r\n"])"?[^\w\r\n]*(?:\r\n|\r|\n)', re.IGNORECASE)

# Cell length is checked against a setting, which this process-wide limit would pre-empt.
csv.field_size_limit(2**31 - 1)


@dataclass(frozen=True)
class Dialect:
    separator: str
    padded: bool = False
    """Whether spaces stand between separators and quotes."""

    def rows(self, lines: Iterator[str]) -> Iterator[list[str]]:
        if self.padded:
            after_quote = re.compile(f'" +(?=[{re.escape(self.separator)}\r\n]|$)')
            lines = (after_quote.sub('"', line) for line in lines)
        return csv.reader(
            lines, delimiter=self.separator, strict=True, skipinitialspace=self.padded
        )


def excel_hint(start: bytes) -> tuple[str | None, int]:
    """The separator that a first line such as `sep=;` names, and that line's length."""
    hint = _EXCEL_HINT.match(start)
    return (hint[1].decode("latin-1"), hint.end()) if hint else (None, 0)


def find_dialect(sample: str, given: str | None, wanted: Collection[str]) -> Dialect:
    if given is not None:
        given = _WORDS.get(given.lower(), given)
        if len(given) != 1 or not given.isascii() or given in '"\r\n\0':
            raise InvalidInputError("`separator` takes one plain character, such as `;`, or `tab`.")
    names = set(map(fold, wanted))
    paddings = (False, True) if re.search(' "|" ', sample) else (False,)
    scores = {
        dialect: _score(dialect, sample, names)
        for dialect in (Dialect(s, padded) for s in given or _CANDIDATES for padded in paddings)
    }
    best = max(scores, key=scores.__getitem__)
    if given is None and scores[best][1] == 0:
        # One column. A comma inside it is then a decimal or a thousands mark, not a separator.
        return Dialect("\t")
    return best


def _score(dialect: Dialect, sample: str, names: set[str]) -> tuple[int, float]:
    """How many wanted names it finds in one row, and how well rows agree with a header's width."""
    rows = []
    with suppress(csv.Error):
        for row in islice(dialect.rows(io.StringIO(sample, newline="")), 200):
            rows.append(row)
    widths = [len(row) for row in rows]
    found, named_width = max(
        ((len(names.intersection(map(fold, row))), len(row)) for row in rows[:100]), default=(0, 0)
    )
    counts = Counter(width for width in widths if width > 1)
    if not counts or (found and named_width == 1):
        return found, 0
    width = named_width if found else max(counts, key=lambda width: (counts[width], width))
    stray_quotes = sum(cell.lstrip().startswith('"') for row in rows for cell in row)
    return found, counts[width] - stray_quotes / (1 + stray_quotes) / 2
