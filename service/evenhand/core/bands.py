"""Band labels as offices and pandas spell them, read as intervals and joined into bins."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise

from evenhand.core.errors import Choice, ChoiceError, InvalidInputError, quoted
from evenhand.core.values import CURRENCY, DecimalMark, fold, number_readings

_LONGEST_LABEL = 120


@dataclass(frozen=True)
class Band:
    """An interval. `high_closed` is None where the label leaves it in doubt, as `10-20` does."""

    low: float = -math.inf
    high: float = math.inf
    low_closed: bool = True
    high_closed: bool | None = None


class OverlapError(InvalidInputError):
    def __init__(self, name: str, *labels: str) -> None:
        super().__init__(
            f"The bands {quoted(labels[0])} and {quoted(labels[1])} of {quoted(name)} overlap, so "
            "some people would count twice. Keep one of them."
        )
        self.labels = labels


_NUMBER = r"-?(?:[0-9]{1,3}(?:[ '][0-9]{3})+(?:[.,][0-9]+)?|[0-9](?:[0-9.,]*[0-9])?)(?: ?[km]\b)?"
_SPANS = {
    "years": r"years?|yrs?|jahren?|jahr|j[äa]hrige|jaar|ans?|años?|anos?|ann[io]|år|lat|"
    r"vuotta|[歳세岁]",
    "months": r"months?|monaten?|monat|mois|mês|mes(?:es|i|e)?|maanden",
    "weeks": r"weeks?|wochen?|semaines?|semanas?",
    "days": r"days?|tagen?|jours?|días?",
    "hours": r"hours?|hrs?|stunden?|heures?|horas?|uur",
    "minutes": r"minutes?|minuten|minutos?",
}
_SPAN = re.compile(
    "(?<![a-z])(?:"
    + "|".join(f"(?P<{unit}>{words})" for unit, words in _SPANS.items())
    + ")(?![a-zä])"
)
_RATE = re.compile(r"\b(?:per|a) (?:day|week|month|year)\b")
_COUNTED = r"persons?|people|child(?:ren)?|(?:bed)?rooms?|times?|cars?|vehicles?"
_UNITS = re.compile(
    rf"(?<![a-z]){CURRENCY}(?![a-z])|[%:]|\b(?:of age|aged?|ages|old|dollars?|euros?|pounds?|"
    rf"points?|worked|miles?|km|kg|cm|{_COUNTED})\b|"
    rf"(?:-(?=j)|(?<![a-z]))(?:{'|'.join(_SPANS.values())})(?![a-zä])",
    re.IGNORECASE,
)
_NUMERALS = [
    "zero",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
]
_NUMERAL = re.compile(rf"\b(?:{'|'.join(_NUMERALS)})\b")
_NOTHING = re.compile(rf"nil(?: income)?|(?:no|zero) (?:income|earnings|{_COUNTED})")
# "$1-$149 ($1-$7,799)" gives the same band by the week and by the year.
_RESTATED = re.compile(r"(?<=\w) \([^()]*[0-9][^()]+\)$")
_EUROSTAT = re.compile(r"(?:y_?)?(lt|le|ge|gt)([0-9]+)|y([0-9]+(?:-[0-9]+)?)")
_EUROSTAT_SIGNS = {"lt": "<", "le": "<=", "ge": ">=", "gt": ">"}
_FOOTNOTE = re.compile(r" ?(?:[*†¹²³]+|\[(?:note )?\w\]|\(\w\))$")
_BRACKETED = re.compile(r"([\[(\]]) ?([^ ,;]+) ?[,;] ?([^ ,;]+) ?([\])\[])")
_ENDS = {end: f"(?P<{end}>{_NUMBER})" for end in ("low", "high")}
_MORE = (
    r"(?:over|more|above|older|up|upwards?|higher|greater|mehr|älter|plus|más|mais|"
    r"più|oltre|\+|ouder|meer|däröver|derover|więcej)"
)
_LESS = r"(?:under|less|below|younger|fewer|lower)"

# Each spelling, with whether its low and its high end are included.
_SPELLINGS: list[tuple[re.Pattern[str], bool, bool | None]] = [
    (re.compile(pattern.format_map(_ENDS)), low, high)
    for pattern, low, high in [
        (r"(?:from |between |von |de |da )?{low} ?(?:[-~]|to|through|and|bis|à|a|tot|\.\.) ?"
         r"{high}", True, None),
        (r"(?:from |at least )?{low} ?(?:-|to|but|and|bis),? ?(?:under|less than|below|unter|<) ?"
         r"{high}", True, False),
        (r"(?:over|more than|above|>) ?{low} ?(?:-|to|up to|and up to) ?{high}", False, True),
        (r"(?:(?:less|fewer|younger) than|under|below|unter|moins d[e']|meno(?:s|res)? d[ei]|"
         r"(?:jonger|minder) dan|<) ?{high}", True, False),
        (r"{high} ?(?:未満|미만)", True, False),
        (r"(?:<=|≤|at most|no more than) ?{high}", True, True),
        (r"(?:up to|bis) ?{high}", True, None),
        (rf"{{high}} (?:or|and) {_LESS}", True, True),
        (r"(?:(?:more|greater|older|higher) than|over|above|über|plus de|más de|>) ?{low}",
         False, None),
        (r"(?:>=|≥|at least|from|ab) ?{low}", True, None),
        (rf"(?:de )?{{low}} ?(?:[-+~]|plus|以上|이상|"
         rf"(?:or|and|&|und|oder|u\.|et|ou|y|o|e|of|en|och|og|i) {_MORE})", True, None),
    ]
]  # fmt: skip


def read_band(label: str, decimal: DecimalMark | None = None) -> Band | None:
    """The interval that a label names, or None. A lone number is a band of one value."""
    return _read_band(label, decimal) if len(label) <= _LONGEST_LABEL else None


@lru_cache(4096)
def _read_band(label: str, decimal: DecimalMark | None) -> Band | None:
    text = _FOOTNOTE.sub("", re.sub("[–—−‑]", "-", fold(label)))
    text = re.sub(r"^\.+(?=[a-z$]|[0-9]+ [a-z])", "", text)  # the Census indents with dots
    if bracketed := _BRACKETED.fullmatch(text):
        return _bracketed(*bracketed.groups())
    if code := _EUROSTAT.fullmatch(text):
        text = code[3] or _EUROSTAT_SIGNS[code[1]] + code[2]
    if text.isdecimal() and text.isascii():
        return Band(float(text), float(text), high_closed=True)
    if len(time_units(text)) > 1:
        return None
    if text == "negative income":
        return Band(high=0, high_closed=False)
    text = "0" if _NOTHING.fullmatch(text) else _RATE.sub("", _RESTATED.sub("", text))
    text, has_units = _UNITS.subn(" ", text)
    if has_units:  # a bare "one" may well be a level
        text = _NUMERAL.sub(lambda word: str(_NUMERALS.index(word[0])), text)
    # The Census's lowest income band takes in losses: "$1 to $9,999 or loss".
    text, with_losses = re.subn(" or loss$", "", " ".join(text.split()))
    try:
        if re.fullmatch(_NUMBER, text):
            return Band(_bound(text, decimal), _bound(text, decimal), high_closed=True)
        for pattern, low_closed, high_closed in _SPELLINGS:
            if match := pattern.fullmatch(text):
                low, high = (match.groupdict().get(end) for end in ("low", "high"))
                if low and high and high[-1] in "km" and _bound(low, decimal) < 1000:
                    low = _with_unit_of(low, high, decimal)
                band = Band(
                    _bound(low, decimal) if low and not with_losses else -math.inf,
                    _bound(high, decimal) if high else math.inf,
                    low_closed,
                    high_closed,
                )
                return band if band.low <= band.high else None
    except ValueError:
        return None
    return None


def time_units(label: str) -> set[str]:
    return {str(found.lastgroup) for found in _SPAN.finditer(_RATE.sub("", fold(label)))}


def _with_unit_of(low: str, high: str, decimal: DecimalMark | None) -> str:
    """In `10-20k` the k belongs to both ends; in `500-1k` it does not."""
    scaled = low if low[-1] in "km" else low + high[-1]
    return scaled if _bound(scaled, decimal) <= _bound(high, decimal) else low


def _bracketed(opening: str, low: str, high: str, closing: str) -> Band | None:
    try:
        band = Band(float(low), float(high), opening == "[", closing == "]")
    except ValueError:
        return None
    return band if band.low < band.high else None


def _bound(text: str, decimal: DecimalMark | None) -> float:
    scale = {"k": 1e3, "m": 1e6}.get(text[-1], 1)
    readings = number_readings(text.rstrip("km "))
    if not readings:
        raise ValueError(text)
    if decimal in readings:
        return readings[decimal] * scale
    # Bands are cut at round figures, so "10,000" and "10.000" are both ten thousand.
    return max(readings.values(), key=abs) * scale


def join_bands(name: str, bands: Mapping[str, Band]) -> tuple[list[float], list[str | None]]:
    """The edges of the bins, and each bin's label. A gap between bands is a bin with no label."""
    refuse_mixed_units(name, bands)
    spellings: dict[Band, str] = {}
    for label, band in bands.items():
        spellings.setdefault(band, label)
    ordered = sorted(spellings, key=lambda band: (band.low, band.high))
    steps = _step_sizes(ordered)
    edges = [_start(ordered[0])]
    labels: list[str | None] = [spellings[ordered[0]]]
    for below, above in pairwise(ordered):
        if _overlaps(below, above, stepping=bool(steps)):
            raise OverlapError(name, spellings[below], spellings[above])
        if below.high == above.low:
            edges.append(above.low if below.high_closed is False else _start(above))
        elif _steps(below, above):
            edges.append(above.low)
        else:
            edges += [_end(below, steps), _start(above)]
            labels.append(None)
        labels.append(spellings[above])
    return [*edges, _end(ordered[-1], steps)], labels


def refuse_mixed_units(name: str, bands: Iterable[str]) -> None:
    units = {unit: label for label in bands for unit in time_units(label)}
    if len(units) > 1:
        (first, one), (second, other), *_ = units.items()
        raise ChoiceError(
            f"The bands of {quoted(name)} mix {first}, as in {quoted(one)}, with {second}, as in "
            f"{quoted(other)}. Write them all in one unit, or read them as levels.",
            [Choice({"categorical": [name]}, f"Read {quoted(name)} as unordered levels.")],
        )


def any_overlap(bands: Iterable[Band]) -> bool:
    ordered = sorted(set(bands), key=lambda band: (band.low, band.high))
    stepping = bool(_step_sizes(ordered))
    return any(_overlaps(a, b, stepping=stepping) for a, b in pairwise(ordered))


def follows(below: Band, above: Band) -> bool:
    """Whether one starts where the other ends."""
    touches = below.high == above.low and not (below.high_closed and above.low_closed)
    return below != above and (touches or _steps(below, above))


def _step_sizes(ordered: list[Band]) -> list[float]:
    """Bands that step ("15-24", "25-44") include their high ends; bands that touch do not."""
    steps = [_unit(a.high, b.low) for a, b in pairwise(ordered) if _steps(a, b)]
    if not steps and all(a.high != b.low or a.high_closed is False for a, b in pairwise(ordered)):
        steps = [_unit(band.high) for band in ordered if math.isfinite(band.high)]
    return steps


def _unit(*bounds: float) -> float:
    """One step in the last decimal place that the bounds use."""
    places = max(-int(Decimal(repr(bound)).normalize().as_tuple().exponent) for bound in bounds)
    return float(10.0 ** -max(places, 0))


def _steps(below: Band, above: Band) -> bool:
    gap = above.low - below.high
    return 0 < gap < math.inf and gap <= _unit(below.high, above.low) * 1.000001


def _overlaps(below: Band, above: Band, *, stepping: bool) -> bool:
    if below.high != above.low:
        return below.high > above.low
    if below.high_closed is None:
        # "45-65" beside "65+" is common and clear, however the other bands meet.
        return stepping and above.low_closed and math.isfinite(above.high + below.low)
    return below.high_closed and above.low_closed


def _start(band: Band) -> float:
    if band.low_closed or math.isinf(band.low):
        return band.low
    return math.nextafter(band.low, math.inf)


def _end(band: Band, steps: list[float]) -> float:
    if band.high_closed is False or math.isinf(band.high):
        return band.high
    if steps:
        return max(round(band.high + min(steps), 12), math.nextafter(band.high, math.inf))
    return math.nextafter(band.high, math.inf)
