"""A field of decisions or of true outcomes, read as favourable or not."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.columns import RawColumn, read_texts
from evenhand.core.errors import InvalidInputError, listed, quoted
from evenhand.core.features import Scalar
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.people.missing import advising_missing
from evenhand.core.people.privacy import listed_if_shared
from evenhand.core.values import as_text, comparable, is_missing

Favourable = Scalar | Sequence[Scalar] | None

_SAME_AS = {"true": "1", "false": "0"}
_PLAIN_OUTCOMES = {"0", "1"}
_MOST_ADVISED = 3


def favourable_values(favourable: Favourable) -> list[str]:
    if favourable is None:
        return ["1"]
    several = isinstance(favourable, Sequence) and not isinstance(favourable, str)
    return list(map(as_text, favourable)) if several else [as_text(favourable)]  # type: ignore[arg-type]


def _form(text: str) -> str:
    return _SAME_AS.get(comparable(text), comparable(text))


def read_outcomes(
    raw: RawColumn, name: str, favourable: Favourable, notices: list[Notice]
) -> FloatArray:
    """Per record: 1 if favourable, 0 if not, NaN if it is missing."""
    texts, places = read_texts(raw)
    seen = {_form(text): text for text in texts if not is_missing(text)}
    wanted = {_form(text): text for text in favourable_values(favourable)}
    others = [text for form, text in seen.items() if form not in wanted]
    absent = [text for form, text in wanted.items() if form not in seen]
    if favourable is None and not seen.keys() <= _PLAIN_OUTCOMES:
        raise _not_plain(name, seen)
    if len(absent) == len(wanted) and len(seen) > 1:
        raise InvalidInputError(
            f"`favourable` is {listed(absent)}, but {quoted(name)} holds {listed(sorted(seen))}.",
            "/favourable",
        )
    by_value = [np.nan if is_missing(text) else _form(text) in wanted for text in texts]
    outcomes: FloatArray = np.array(by_value, np.float64)[places]

    if missing := int(np.isnan(outcomes).sum()):
        detail = f"{counted(missing, 'record')} had no {quoted(name)}, and did not count for it."
        notices.append(notice("skipped", detail))
    if absent and len(wanted) > 1:
        detail = f"No record has {listed(absent)} in {quoted(name)}. Check the spelling."
        notices.append(notice("favourable-value-absent", detail))
    # A third value is often the favourable one misspelt, or a code for a blank, so it is named.
    if favourable is not None and len(others) > 1:
        sizes = _sizes(texts, places)
        shown = listed_if_shared({text: sizes[_form(text)] for text in others}, "value")
        detail = (
            f"{quoted(name)} has more than two values. Only {listed(list(wanted.values()))} "
            f"counted as favourable, and {shown} were all counted as unfavourable. "
            "`favourable` may be given several times, and `missing` leaves a value out."
        )
        notices.append(notice("several-unfavourable-values", detail))
    return outcomes


def _sizes(texts: Sequence[str], places: IntArray) -> Counter[str]:
    """The number of records with each form."""
    sizes: Counter[str] = Counter()
    for text, size in zip(texts, np.bincount(places, minlength=len(texts)).tolist(), strict=True):
        sizes[_form(text)] += size
    return sizes


def _not_plain(name: str, seen: dict[str, str]) -> InvalidInputError:
    error = InvalidInputError(
        f"{quoted(name)} holds {listed(sorted(seen))}, not just 0 and 1. Say with `favourable` "
        "which value is the favourable one. If these are scores, name the column as `score` "
        "instead.",
        "/favourable",
    )
    strays = [text for form, text in seen.items() if form not in _PLAIN_OUTCOMES]
    if seen.keys() >= _PLAIN_OUTCOMES and len(strays) <= _MOST_ADVISED:
        return advising_missing(error, name, strays)
    return error
