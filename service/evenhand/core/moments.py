"""A time as a user gives it, in the form in which times are stored and compared."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone

from evenhand.core.errors import InvalidInputError, quoted

_FIRST_ZONE = timezone(timedelta(hours=14))
_LAST_ZONE = timezone(timedelta(hours=-12))
_LONGEST_DATE = len("2026-03-01")
# In a query, a plus sign that was not escaped arrives as a space.
_LOST_PLUS = re.compile(r"(?<=:\d\d)(\.\d+)? (\d\d(?::?\d\d)?)$")


@dataclass(frozen=True)
class Span:
    """The first and the last instant that a time could mean. With a zone, they are the same."""

    earliest: str
    latest: str


def read_span(text: str, pointer: str) -> Span:
    written = _LOST_PLUS.sub(r"\1+\2", text.strip().upper())
    try:
        if len(written) <= _LONGEST_DATE:
            day = date.fromisoformat(written)
            first = datetime.combine(day, time.min)
            last = datetime.combine(day, time.max)
        else:
            first = last = datetime.fromisoformat(written)
        return Span(_as_stored(first, _FIRST_ZONE), _as_stored(last, _LAST_ZONE))
    except (ValueError, OverflowError):
        raise InvalidInputError(
            f"{quoted(text)} is not a time. Write it as 2026-03-01T09:30:00Z, or with an offset "
            "such as -05:00 in place of the Z.",
            pointer,
        ) from None


def as_timestamp(moment: datetime) -> str:
    """Every stored time has this form, and so times can be compared as text."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _as_stored(moment: datetime, zone_if_none: timezone) -> str:
    return as_timestamp(moment if moment.tzinfo else moment.replace(tzinfo=zone_if_none))
