"""What statistics offices put in a table besides its counts."""

import re
from collections.abc import Iterable

from evenhand.tables.source import Source
from evenhand.tables.values import (
    AmbiguousNumberError,
    UnreadableValueError,
    fold,
    read_number,
    tidy,
)

_TOTAL = re.compile(
    r"(?:.*!!)?(?:(?:grand |sub-?|row |column )?totals?(?:[ :,(].*)?|.* total|_t|sum|summe|overall|"
    r"totale|totaal|(?:ins)?gesamt|zusammen|ensemble|both sexes|everyone|persons|all(?: (?:persons|"
    r"people|ages|households|groups|races|regions|incomes|categories|usual residents)\b.*)?):?"
)
_ERROR_MARGIN = re.compile(r".*(?:margin of error|\bmoe\b|standard error|confidence interval).*")
_CODE = re.compile(r"(?:.*[ _])?(?:code|id)|year|rank|%|percent(?:age)?")
_PERCENT = re.compile(r"[ _,]*\(?(?:%|\bper ?cent(?:age)?\b|\bshare\b)\)?[ _]*")
_SUMMARY = re.compile(r"(?:median|mean|average)\b.*|percent allocated|(?:un)?weighted base")
_UNSTATED = re.compile(
    r"unk|unknown|missing|refused|no answer|don'?t know|does not apply|prefer not to say|"
    r"not (?:stated|known|reported|specified|applicable|available)"
)
# Eurostat's marks for a value that is given, but estimated, provisional or the like.
_FLAGGED = re.compile(r"(.*[0-9]) [bdepsu]{1,3}")


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(fold(label).removesuffix("!!estimate")))


def is_error_margin(label: str) -> bool:
    return bool(_ERROR_MARGIN.fullmatch(fold(label)))


def is_no_group(heading: str, headings: Iterable[str]) -> bool:
    """A column of codes, or one that repeats another column as percentages."""
    bare = _PERCENT.sub("", fold(heading))
    return bool(_CODE.fullmatch(fold(heading))) or (
        bare != fold(heading) and bare in map(fold, headings)
    )


def is_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(fold(label)))


def is_unstated(label: str) -> bool:
    return bool(_UNSTATED.fullmatch(fold(label)))


def group_name(heading: str) -> str:
    return re.sub("!!estimate$", "", tidy(heading), flags=re.IGNORECASE)


def read_count(source: Source, row: int, column: int, text: str | None) -> float:
    flagged = _FLAGGED.fullmatch(tidy(text or ""))
    try:
        count = read_number(flagged[1] if flagged else text, source.decimal(column))
    except AmbiguousNumberError as error:
        raise source.bad_cell(row, column, text, error) from None
    except UnreadableValueError:
        count = None
    if count is None:
        reason = (
            "is not a count. If the figure is suppressed, it cannot be taken for zero: merge that "
            "band with a neighbour or leave the group out with `keep=`; write 0 for a true zero. "
            "If this column holds no counts, say what does with `group=`, `count=` and `feature=`"
        )
        raise source.bad_cell(row, column, text, reason)
    if count < 0:
        reason = "is negative, and a count cannot be"
        if count <= -111_111_111:
            reason = "is the Census's code for a suppressed figure. Merge or leave out that band"
        raise source.bad_cell(row, column, text, reason)
    return count
