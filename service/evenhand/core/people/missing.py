"""The values that a user has named as blanks, and the advice to name one."""

import json
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from evenhand.core.arrays import BoolArray, FloatArray, IntArray
from evenhand.core.columns import RawColumn
from evenhand.core.errors import Choice, ChoiceError, InvalidInputError, is_nested, listed
from evenhand.core.people.field_values import ANY_FIELD, FieldValues, as_texts
from evenhand.core.records import Record
from evenhand.core.values import (
    DecimalMark,
    UnreadableValueError,
    as_text,
    comparable,
    find_name,
    fold,
    read_number,
    tidy,
)

_LONGEST_ADVISED = 100


@dataclass(frozen=True)
class Marks:
    """One field's. A number matches however it is written, and text whatever its case."""

    texts: frozenset[str]
    numbers: frozenset[float]

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Marks":
        numbers = (_number(value, None) for value in values)
        return cls(
            frozenset(comparable(as_text(value)) for value in values),
            frozenset(number for number in numbers if number is not None),
        )

    def match(self, value: object, decimal: DecimalMark | None = None) -> bool:
        if type(value) is int or type(value) is float:
            return value in self.numbers
        if not isinstance(value, str | bool):
            return False
        if comparable(as_text(value)) in self.texts:
            return True
        return bool(self.numbers) and _number(value, decimal) in self.numbers

    def rows_in(self, raw: RawColumn) -> BoolArray:
        values, places = raw.distinct()
        rows: BoolArray = np.array([self.match(v, raw.decimal) for v in values], bool)[places]
        return rows


def _number(value: object, decimal: DecimalMark | None) -> float | None:
    with suppress(UnreadableValueError):
        return read_number(value, decimal)
    return None


class MissingValues:
    def __init__(self, *given: FieldValues | None) -> None:
        self._values: dict[str, list[Any]] = {}
        for by_field in filter(None, given):
            for field, values in by_field.items():
                self._values.setdefault(fold(field), []).extend(values)
        self._marks: dict[str, Marks | None] = {}

    def __bool__(self) -> bool:
        return any(self._values.values())

    def of(self, field: str) -> Marks | None:
        if field not in self._marks:
            values = [*self._values.get(ANY_FIELD, ()), *self._values.get(fold(field), ())]
            self._marks[field] = Marks.of(values) if values else None
        return self._marks[field]

    def blanked_column(self, field: str, raw: RawColumn) -> RawColumn:
        marks = self.of(field)
        return raw if marks is None else _BlankedColumn(raw, marks)

    def blanked_record(self, record: Record, fields: Iterable[str]) -> Record:
        blanks: Record = {}
        for field in fields:
            marks = self.of(field)
            if marks is None or (name := find_name(field, record)) is None:
                continue
            if marks.match(record[name]):
                blanks[name] = None
        return record | blanks if blanks else record


class _BlankedColumn(RawColumn):
    def __init__(self, raw: RawColumn, marks: Marks) -> None:
        self._raw = raw
        self._marks = marks
        self.type = raw.type
        self.decimal = raw.decimal

    def plain_numbers(self, labels: Collection[str] = ()) -> FloatArray:
        numbers = self._raw.plain_numbers(labels)
        numbers[np.isin(numbers, list(self._marks.numbers))] = np.nan
        return numbers

    def distinct(self, rows: IntArray | None = None) -> tuple[list[object], IntArray]:
        values, places = self._raw.distinct(rows)
        return [None if self._marks.match(v, self.decimal) else v for v in values], places

    def refusal(self, row: int, value: object, reason: object) -> InvalidInputError:
        return self._raw.refusal(row, value, reason)


def option_for(field: str, values: Iterable[Any]) -> str:
    """`missing`, as a query would have it, in backquotes."""
    return " and ".join(f"`missing={text}`" for text in as_texts({field: list(values)}))


def advising_missing(
    error: InvalidInputError, field: str, values: Sequence[Any]
) -> InvalidInputError:
    """The refusal, with the option that reads these values as blank."""
    texts = [tidy(as_text(value)) for value in values]
    if not texts or any(len(text) > _LONGEST_ADVISED or "`" in text for text in texts):
        return error
    if any(map(is_nested, texts)):
        return error
    stand = "stands" if len(texts) == 1 else "stand"
    advice = f"If {listed(texts)} {stand} for a blank, add {option_for(field, texts)}"
    if (error.pointer or "").startswith("/records/"):
        advice += f', which in JSON is "missing": {_as_json(field, texts)}'
    choice = Choice({"missing": as_texts({field: texts})}, f"Read {listed(texts)} as blank.")
    advised = ChoiceError(f"{error.detail} {advice}.", [choice], is_fix=True)
    advised.pointer = error.pointer
    return advised


def _as_json(field: str, texts: Sequence[str]) -> str:
    return json.dumps({field: texts}, ensure_ascii=False)
