"""A set of bands, joined into bins that are closed below and open above."""

import math
from collections.abc import Mapping
from decimal import Decimal
from itertools import pairwise

from evenhand.errors import InvalidInputError, quoted
from evenhand.tables.bands import Band


def join_bands(name: str, bands: Mapping[str, Band]) -> tuple[list[float], list[str | None]]:
    """The edges of the bins, and each bin's label. A gap between bands is a bin with no label."""
    spellings: dict[Band, str] = {}
    for label, band in bands.items():
        spellings.setdefault(band, label)
    ordered = sorted(spellings, key=lambda band: (band.low, band.high))
    # Bands that step ("15-24", "25-44") include their high ends; bands that touch do not.
    steps = [_unit(a.high, b.low) for a, b in pairwise(ordered) if _steps(a, b)]
    if not steps and all(a.high != b.low or a.high_closed is False for a, b in pairwise(ordered)):
        steps = [_unit(band.high) for band in ordered if math.isfinite(band.high)]
    edges = [_start(ordered[0])]
    labels: list[str | None] = [spellings[ordered[0]]]
    for below, above in pairwise(ordered):
        if _overlaps(below, above, stepping=bool(steps)):
            raise InvalidInputError(
                f"The bands {quoted(spellings[below])} and {quoted(spellings[above])} of "
                f"{quoted(name)} overlap, so some people would count twice. Keep one of them."
            )
        if below.high == above.low:
            edges.append(above.low if below.high_closed is False else _start(above))
        elif _steps(below, above):
            edges.append(above.low)
        else:
            edges += [_end(below, steps), _start(above)]
            labels.append(None)
        labels.append(spellings[above])
    return [*edges, _end(ordered[-1], steps)], labels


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
