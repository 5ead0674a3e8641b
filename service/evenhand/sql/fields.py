"""Reading a column in SQL, by the rules of `core/features.py` and `core/people/missing.py`.

A value that is written as usual is read in the first step. Only the others are folded and tried
against the rest of the rules.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from sqlglot import exp

from evenhand.core.features import Bins, Feature, Levels, Points
from evenhand.core.people.missing import Marks
from evenhand.core.values import (
    LARGEST_NUMBER,
    MISSING_MARKS,
    MISSING_NUMBER_MARKS,
    as_text,
    fold,
    is_missing,
)
from evenhand.sql.engines import Engine
from evenhand.sql.expressions import (
    Expression,
    Steps,
    any_of,
    binary,
    call,
    case,
    coalesce,
    double,
    integer,
    is_in,
    is_null,
    negated,
    string,
    when,
)
from evenhand.sql.folding import folded, with_decomposed, without_point_zero

_NUMBER_CHARACTERS = "0123456789+-.e"
# These are looked up beside the levels, which is quicker than to fold them.
_USUAL_BLANKS = ("", "?", "NA")
_NO_MARKS = Marks(frozenset(), frozenset())


@dataclass(frozen=True)
class Number:
    value: Expression
    """NULL if it is blank or invalid."""
    is_invalid: Expression


@dataclass(frozen=True)
class Code:
    value: Expression
    """The level, bin or point, from 1. After the last comes the blank. NULL if it is unknown."""
    is_invalid: Expression | None = None


class Field:
    """One column. `label` tells its steps from those of the others."""

    def __init__(
        self, engine: Engine, steps: Steps, label: str, column: str, marks: Marks | None
    ) -> None:
        self._engine = engine
        self._steps = steps
        self._label = label
        self._column = self._step("column", engine.column(column))
        self._marks = marks or _NO_MARKS

    @cached_property
    def number(self) -> Number:
        return self._read_number(())[0]

    def code(self, feature: Feature, *, has_blank: bool) -> Code:
        """`has_blank`: whether a blank has a value, which then comes before any level."""
        if isinstance(feature, Levels):
            return Code(self._level(feature, has_blank=has_blank))
        return self._bin(feature) if isinstance(feature, Bins) else self._point(feature)

    def _step(self, name: str, value: Expression) -> Expression:
        return self._steps.add(f"{self._label}_{name}", value)

    def _folded(self, text: Expression, rows: Expression, spellings: Collection[str]) -> Expression:
        """The folded text, in the rows that need it."""
        known = [*spellings, *self._marks.texts, _NUMBER_CHARACTERS]
        return self._step("folded", when(rows, folded(self._engine, text, known)))

    def _is_among(self, text: Expression, spellings: Collection[str]) -> Expression:
        known = with_decomposed(dict.fromkeys(sorted(spellings)))
        return is_in(text, list(map(self._engine.literal, known)))

    def _is_marked(self, text: Expression, number: Expression) -> list[Expression]:
        """The ways in which `missing` may name a value."""
        if not self._marks.texts:
            return []
        numbers = list(map(self._engine.threshold, sorted(self._marks.numbers)))
        return [self._is_among(without_point_zero(text), self._marks.texts), is_in(number, numbers)]

    def _read_number(self, labels: Collection[str]) -> tuple[Number, Expression, Expression]:
        """The number, the folded text, and whether `missing` names the value.

        Without labels, only a value that is not plainly a number has a text.
        """
        engine = self._engine
        given = self._step("given", engine.as_number(self._column))
        text = engine.as_text(self._column)
        if not labels:
            text = engine.unless_number(self._column, when(_is_in_range(given), exp.null(), text))
        text = self._step("text", text)
        text = self._folded(text, negated(is_null(text)), [*MISSING_NUMBER_MARKS, *labels])
        read = self._step("read", coalesce(given, engine.parsed(text)))
        is_marked = self._is_marked(text, read)
        in_range = _is_in_range(read)
        value = case([*((mark, exp.null()) for mark in is_marked), (in_range, read)])
        is_absent = binary(exp.And, is_null(read), is_null(text))
        is_readable = [in_range, is_absent, self._is_among(text, MISSING_NUMBER_MARKS)]
        is_invalid = when(any_of([*is_readable, *is_marked]), exp.false(), exp.true())
        number = Number(self._step("number", value), self._step("invalid", is_invalid))
        return number, text, any_of(is_marked)

    def _point(self, feature: Points) -> Code:
        number = self.number
        written = list(map(self._engine.threshold, feature.values))
        is_nearer_below = [
            binary(exp.LTE, binary(exp.Sub, number.value, low), binary(exp.Sub, high, number.value))
            for low, high in pairwise(written)
        ]
        code = _first_that_holds(number.value, is_nearer_below)
        return Code(self._step("code", code), number.is_invalid)

    def _bin(self, feature: Bins) -> Code:
        numbered = enumerate(feature.labels or (), 1)
        labels = with_decomposed({fold(label): code for code, label in numbered if label})
        number, text, is_marked = self._read_number(labels)
        inner_edges = map(self._engine.threshold, feature.edges[1:-1])
        is_below = [binary(exp.LT, number.value, edge) for edge in inner_edges]
        code = _first_that_holds(number.value, is_below)
        if not labels:
            return Code(self._step("code", code), number.is_invalid)
        labelled = when(is_marked, exp.null(), self._engine.look_up(text, labels))
        code = self._step("code", coalesce(labelled, code))
        return Code(code, binary(exp.And, number.is_invalid, is_null(code)))

    def _level(self, feature: Levels, *, has_blank: bool) -> Expression:
        engine = self._engine
        blank = len(feature.levels) + 1

        def code_of(text: str) -> int:
            is_blank = self._marks.match(text) or (has_blank and is_missing(text))
            code = None if is_blank else feature.code(text)
            return blank if code is None else code + 1

        spellings = list(map(as_text, feature.levels))
        text = engine.as_text(self._column)
        if set(map(fold, spellings)) <= {"true", "false"}:
            text = coalesce(*filter(None, [engine.as_truth(self._column), text]))
        text = self._step("text", text)
        exact_codes = {spelling: code_of(spelling) for spelling in [*spellings, *_USUAL_BLANKS]}
        exact = self._step("exact", engine.look_up(text, exact_codes))
        blanks = MISSING_MARKS if has_blank else frozenset()
        tidied = self._folded(text, is_null(exact), [*map(fold, spellings), *blanks])

        number = engine.parsed(tidied) if self._marks.numbers else exp.null()
        is_blank = [is_null(text), self._is_among(tidied, blanks), *self._is_marked(tidied, number)]
        if feature.unpadded_codes:
            other_spelling = self._unpadded_level(feature.unpadded_codes, tidied)
        else:
            # Some levels differ only by zeros or by case, so each rule is tried in its turn.
            codes = {spelling: code + 1 for spelling, code in feature.codes.items()}
            tried = (tidied, without_point_zero(text))
            other_spelling = coalesce(*(engine.look_up(t, with_decomposed(codes)) for t in tried))
        code = coalesce(exact, when(any_of(is_blank), integer(blank), other_spelling))
        return self._step("code", code)

    def _unpadded_level(self, codes: Mapping[str, int], tidied: Expression) -> Expression:
        engine = self._engine
        bare = without_point_zero(tidied)
        if any(map(str.isdecimal, codes)):
            bare = self._step("bare", bare)
            digits = call("NULLIF", engine.without_leading_zeros(bare), string(""))
            is_code = [engine.has_only(bare, "0-9"), binary(exp.NEQ, bare, string(""))]
            bare = when(binary(exp.And, *is_code), coalesce(digits, string("0")), bare)
        return engine.look_up(bare, with_decomposed({text: codes[text] + 1 for text in codes}))


def _is_in_range(number: Expression) -> Expression:
    return binary(exp.LTE, call("ABS", number), double(LARGEST_NUMBER))


def _first_that_holds(number: Expression, conditions: list[Expression]) -> Expression:
    """The place of the condition, from 1, or the place after the last."""
    branches = [(condition, integer(place)) for place, condition in enumerate(conditions, 1)]
    return case([*branches, (negated(is_null(number)), integer(len(conditions) + 1))])
