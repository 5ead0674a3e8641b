"""Values and names as people write them: padding, case, missing marks, currency, decimal commas."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from itertools import pairwise
from typing import Literal

from evenhand.core.errors import InvalidInputError, quoted, suggestion

# "either": a file in which even `1.234` is in doubt.
DecimalMark = Literal[".", ",", "either"]

MISSING_MARKS = frozenset({"", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"})
# These can be a category ("none" of the degrees), but never a number.
MISSING_NUMBER_MARKS = MISSING_MARKS | {"none", "n.a.", "-", "--", "–", "—", ".", "..", ":"}

CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[£€¥₹₩₽₺₪₦]|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr\.?|zł|Kč)"
)
PLAIN_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# Everyone with such a key would get one draw.
NO_KEY_MARKS = MISSING_NUMBER_MARKS | {"nat", "nil", "undefined", "unknown"}
KEY_PADDING = " \t\r\n\u00a0"
DECIMAL_SAMPLE_SIZE = 1000
_ROWS_PER_SAMPLED_CELL = 20
DECIMAL_SAMPLE_ROWS = _ROWS_PER_SAMPLED_CELL * DECIMAL_SAMPLE_SIZE
LARGEST_NUMBER = 1e100
_LONGEST_NAME = 200
_LONGEST_NUMBER = 400
_SAFE = 2**53  # below this, a float holds every whole number

NO_HEADER_ADVICE = (
    "The columns' names look like a record, so they are not shown. If the header is missing, add "
    "one, or for a file give `column=` once for each column."
)
_COLUMN_NOUNS = ("column", "field", "key field", "feature")
# An e-mail address, a date, or a long number.
_PERSONAL = re.compile(r"\w@\w|\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\b\d{5,}\b")
_FEWEST_IN_A_SERIES = 3

_PLAIN = re.compile(PLAIN_NUMBER)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_DRESSED = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<before>{CURRENCY})? ?(?P<inner_sign>-?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<exponent>[eE][+-]?[0-9]+)?"
    rf" ?(?:(?P<after>{CURRENCY})|%)?"
)
_SPACED = re.compile(r"[0-9]{1,3}(?:[ '][0-9]{3})+(?:[.,][0-9]*)?")
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    # The two-digit groups are India's: 12,34,567.
    ".": re.compile(r"(?:[1-9][0-9]{0,2}(?:,[0-9]{3})+|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}|[0-9]*)"
                    r"(?:\.[0-9]*)?"),
    ",": re.compile(r"(?:[1-9][0-9]{0,2}(?:\.[0-9]{3})+|[0-9]*)(?:,[0-9]+)?"),
}  # fmt: skip

_MONEY = re.compile(r"[$£€] ?[0-9][0-9.,]*[0-9]")
_ROUND_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}([.,])[0-9]{2}0")


class UnreadableValueError(ValueError):
    """The message completes a sentence that starts with the value."""


class AmbiguousNumberError(UnreadableValueError):
    """`1,234` or `1.234`, with nothing to tell a decimal mark from a thousands separator."""


def tidy(text: str) -> str:
    """The text without padding or invisible marks, and with single plain spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def fold(text: str) -> str:
    """The form in which names and levels are compared."""
    return tidy(text if text.isascii() else text.translate(_FULL_WIDTH)).casefold()


def comparable(text: str) -> str:
    """As `fold`, and `1.0` matches `1`: exports often write whole numbers that way."""
    return fold(text).removesuffix(".0")


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return fold(value) in MISSING_MARKS
    return value is None or (isinstance(value, float) and math.isnan(value))


def has_percent_sign(value: object) -> bool:
    return isinstance(value, str) and ("%" in value or "％" in value)


def plain(number: float) -> int | float:
    """A whole number as an int, so that it is written without a decimal point."""
    return int(number) if number.is_integer() and abs(number) < _SAFE else number


def as_text(value: object) -> str:
    """A scalar as a text file would hold it, so that JSON's 7, 7.0 and "7" agree."""
    if isinstance(value, bool):
        return "true" if value else "false"
    return str(plain(value) if isinstance(value, float) else value)


def read_number(value: object, decimal: DecimalMark | None = None) -> float | None:
    """A JSON value or a cell's text as a finite number, or None if it is missing.

    `decimal` settles text such as `1,234`. Without it a point is a decimal point, as in JSON.
    """
    if type(value) is int and -_SAFE < value < _SAFE:
        return float(value)  # the commonest case, first
    if isinstance(value, str):
        if decimal in (None, ".") and _PLAIN.fullmatch(value):
            return _finite(value)
        return None if fold(value) in MISSING_NUMBER_MARKS else _settle(value, decimal)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return None if value != value else _finite(value)
    if value is None:
        return None
    raise UnreadableValueError("is not a number")


def number_readings(text: str) -> dict[DecimalMark, float]:
    """What the text means under each decimal mark that can read it; empty if it is no number."""
    text = tidy(text).translate(_FULL_WIDTH).replace("−", "-").replace("’", "'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    parts = _DRESSED.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
    if not parts or (parts["sign"] and parts["inner_sign"]):
        return {}
    digits = parts["digits"]
    spaced = _SPACED.fullmatch(digits)
    if spaced:
        digits = digits.replace(" ", "").replace("'", "")
    if not digits.strip(".,"):
        return {}
    sign = parts["sign"] or parts["inner_sign"]
    readings = {
        mark: float(sign + _without_grouping(digits, mark) + (parts["exponent"] or ""))
        for mark, form in _FORMS.items()
        if form.fullmatch(digits)
    }
    if (parts["before"] or parts["after"]) and len(set(readings.values())) > 1:
        # Money has two decimals, so three digits after the mark are thousands.
        mark = max(readings, key=lambda mark: abs(readings[mark]))
        return {mark: readings[mark]}
    return readings


def _without_grouping(digits: str, mark: DecimalMark) -> str:
    return digits.replace("," if mark == "." else ".", "").replace(",", ".")


def _settle(text: str, decimal: DecimalMark | None) -> float:
    readings = number_readings(text)
    if not readings:
        raise UnreadableValueError("is not a number")
    if len(set(readings.values())) == 1:
        return _finite(next(iter(readings.values())))
    if decimal == "either" or (decimal is None and "," in text):
        raise AmbiguousNumberError(
            f"could be {plain(readings['.'])} or {plain(readings[','])}. Write it without a "
            "thousands separator, or for a file name the decimal mark: `decimal=.` or `decimal=,`"
        )
    return _finite(readings[decimal or "."])


def _finite(value: str | int | float) -> float:
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not abs(number) <= LARGEST_NUMBER:
        raise UnreadableValueError("is too large a number")
    return number + 0.0  # no negative zero


def decimal_sample(texts: Sequence[str | None], most: int = DECIMAL_SAMPLE_SIZE) -> list[str]:
    """The cells of a column from which its decimal mark is inferred."""
    return list(dict.fromkeys(filter(None, texts[: _ROWS_PER_SAMPLED_CELL * most])))[:most]


def infer_decimal(
    columns: Iterable[Sequence[str]], usual: DecimalMark | None
) -> DecimalMark | None:
    """The mark that the cells prove; "either" if they prove both, and None if neither."""
    proven: set[DecimalMark] = set()
    labelled: set[DecimalMark] = set()
    in_doubt = ""
    for cells in columns:
        marked = [cell for cell in cells if ("." in cell or "," in cell) and len(cell) < 120]
        for cell in marked:
            readings = number_readings(cell)
            if len(readings) > 1:
                in_doubt += cell
            elif not cell.rstrip().endswith((".", ",")):
                proven.update(readings)
            labelled.update(mark for text in _MONEY.findall(cell) for mark in number_readings(text))
        if not proven and usual != "." and any(cell.strip().isdigit() for cell in cells):
            # No number format writes decimals as both "800" and "1.200", so that is thousands.
            groupers = {m[1] for cell in marked if (m := _ROUND_THOUSANDS.fullmatch(cell.strip()))}
            proven.update("." if grouper == "," else "," for grouper in groupers)
    # A label such as "$10,000 or more" vouches for "1,200", but says nothing of "1.200":
    # a spreadsheet changes its numbers with its locale, and leaves its text alone.
    proven = proven or {mark for mark in labelled if mark not in in_doubt}
    return "either" if len(proven) > 1 else next(iter(proven), None)


def key_text(value: object) -> str | None:
    """A key as it is hashed, the same from JSON and from a file; None if there is none.

    Keyed draws depend on this, so it must never change for a key that it accepts.
    """
    if not isinstance(value, str):
        return as_text(value) if isinstance(value, int | float) and not is_missing(value) else None
    text = value.strip(KEY_PADDING)
    # A column of whole numbers is often saved as 7.0, which must stay the same person as 7.
    if text.endswith(".0") and text.isascii() and text[:-2].removeprefix("-").isdigit():
        return text[:-2]
    return None if text.lower() in NO_KEY_MARKS else text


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
        advise = column_suggestion if noun in _COLUMN_NOUNS else suggestion
        raise InvalidInputError(
            f"There is no {noun} {quoted(name)}. {advise(name, known)}", pointer
        )
    return found


def column_suggestion(name: str, columns: Collection[str]) -> str:
    """In a table with no header, the choices would be its first record."""
    if may_be_a_record(columns) and not looks_misspelt(name, columns):
        return NO_HEADER_ADVICE
    return suggestion(name, columns)


def may_be_a_record(names: Collection[str]) -> bool:
    """Whether these columns' names look like someone's values."""
    if any(_PERSONAL.search(name[:_LONGEST_NAME]) for name in names):
        return True
    numbers = [min(readings.values()) for readings in map(number_readings, names) if readings]
    # Positions and years are names, though.
    are_consecutive = all(later - earlier == 1 for earlier, later in pairwise(numbers))
    is_series = len(numbers) >= _FEWEST_IN_A_SERIES and are_consecutive
    return bool(numbers) and not is_series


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


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits from `low` to `high`, and of those the most central.

    It stands in for a quantile, which would be one person's own value.
    """
    if low <= 0 <= high:
        return 0.0
    middle = low / 2 + high / 2
    candidates = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next((number for number in candidates if low <= number <= high), high)


def limit_name(name: str, pointer: str | None = None) -> None:
    if len(name) > _LONGEST_NAME:
        raise InvalidInputError(
            f"{quoted(name)} is over {_LONGEST_NAME} characters. Shorten it.", pointer
        )
