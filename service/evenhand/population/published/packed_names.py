"""Labels that hold several dimensions at once, such as `Male!!Under 5` or `PC,F,Y_LT40`."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from evenhand.core.values import number_readings, tidy
from evenhand.population import vocabulary as words_for
from evenhand.population.published.long_table import Dimension

# The US Census's variables: the table, a line of it, and E for an estimate or M for its margin.
CENSUS_CODE = re.compile(
    r"([A-Z]{1,2}[0-9]{1,5}[A-Z]{0,3}(?:_C[0-9]{2})?)_([0-9]{3,4})(P?[EM]A?|NA?)"
)
_CENSUS_MEASURES = {"E": "estimate", "N": "estimate", "PE": "percent"}
_PACKING_MARKS = ("; ", " - ", ": ", ", ", " / ", "|", "_", " ")
_FEWEST_PACKED_BANDS = 4


def unpacked_header(names: Sequence[str], *, needed: bool) -> list[Sequence[str]]:
    """`needed` says that nothing else could be the feature."""
    codes = [code for name in names if (code := CENSUS_CODE.fullmatch(name))]
    if len(codes) == len(names):
        measures = [_CENSUS_MEASURES.get(code[3], f"margin of error ({code[3]})") for code in codes]
        return [[code[1] for code in codes], [code[2] for code in codes], measures]
    names = [re.sub("!!estimate$", "", name, flags=re.IGNORECASE) for name in names]
    if len(names) > 1 and all("!!" in name for name in names):
        parts = _paths(names)
        # Otherwise each whole name is a group.
        if (
            needed
            or len(names) > 40
            or any(len(set(filter(words_for.is_measure, pieces))) > 1 for pieces in parts)
        ):
            return parts
    return _split_off_bands(names, 2 if needed else _FEWEST_PACKED_BANDS) or [names]


def unpacked_column(dimension: Dimension) -> list[Dimension]:
    """Eurostat writes `unit,sex,age\\geo` above `PC,F,Y_LT40`, and others "Men, 20 to 24"."""
    labels, names = dimension.labels, dimension.name.partition("\\")[0].split(",")
    parts: Sequence[Sequence[str]] | None
    if len(labels) > 1_000_000 or not labels:
        return [dimension]
    if (
        is_listed := len(names) > 1
        and " " not in "".join(names)
        and all(label.count(",") == len(names) - 1 for label in labels)
    ):
        parts = list(zip(*(label.split(",") for label in labels), strict=True))
    elif len(labels) > 1 and all("!!" in label for label in labels):
        parts = _paths(labels)
    elif len(labels) > 5000 or not (parts := _split_off_bands(labels, 2)):
        return [
            replace(dimension, name=names[0])
            if "\\" in dimension.name and len(names) == 1
            else dimension
        ]
    found = [
        Dimension.of(names[place] if is_listed else f"{dimension.name} {place + 1}", pieces)
        for place, pieces in enumerate(parts)
    ]
    return [
        replace(piece, codes=piece.codes[dimension.codes], is_named=is_listed) for piece in found
    ]


def _paths(names: Sequence[str]) -> list[Sequence[str]]:
    """The Census's `Total:!!Male:!!Under 5 years`. A shorter path is a total of longer ones."""
    paths = [[tidy(part).rstrip(":") for part in name.split("!!")] for name in names]
    depth = max(map(len, paths))
    return list(zip(*(path + ["Total"] * (depth - len(path)) for path in paths), strict=True))


def _split_off_bands(names: Sequence[str], fewest: int) -> list[Sequence[str]] | None:
    """Names such as "Men 20 to 24" as two lists, if the same bands come with several words."""
    if len(names) < 4 or 2 * sum(map(words_for.is_measure, names[:40])) > len(names[:40]):
        return None
    if 2 * sum(any(map(str.isdigit, name)) for name in names) < len(names):
        return None
    for mark in _PACKING_MARKS:
        for bands_first in (False, True):
            cuts = [_cut(name, mark, bands_first=bands_first) for name in names]
            pairs = [pair for pair in cuts if pair]
            others, bands = ({pair[side] for pair in pairs} for side in (0, 1))
            is_grid = len(others) > 1 and len(pairs) > 0.75 * len(others) * len(bands)
            are_bands = len(bands) >= 10 or not all(map(number_readings, bands))
            if is_grid and are_bands and len(bands) >= fewest and 2 * len(pairs) > len(names):
                whole = [
                    cut or _beside(name, others, mark)
                    for cut, name in zip(cuts, names, strict=True)
                ]
                return list(zip(*whole, strict=True))
    return None


def _cut(name: str, mark: str, *, bands_first: bool) -> tuple[str, str] | None:
    """The words and the band, which is as long as it can be."""
    parts = name.split(mark)
    for size in range(min(len(parts) - 1, 8), 0, -1):
        band, rest = (parts[:size], parts[size:]) if bands_first else (parts[-size:], parts[:-size])
        joint = mark if mark != "_" else "-" if all(map(str.isdigit, band)) else " "
        if words_for.is_measure(joint.join(band)):
            return mark.join(rest).strip(" ,:;-"), joint.join(band)
    return None


def _beside(name: str, known: Collection[str], mark: str) -> tuple[str, str]:
    """A name with no band is the total of one of the known words, or of them all."""
    found = max(
        (
            candidate
            for candidate in known
            if name.startswith(candidate) or name.endswith(candidate)
        ),
        key=len,
        default=None,
    )
    if found is None:
        return name, "Total"
    return found, name.removeprefix(found).removesuffix(found).strip(f" ,:;{mark}") or "Total"
