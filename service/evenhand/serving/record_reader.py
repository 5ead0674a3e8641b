"""Reading JSON records for a policy, one at a time. This settles what is refused, and how."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

from evenhand.core.columns import RecordColumns, read_numbers
from evenhand.core.errors import InvalidInputError
from evenhand.core.people.reader import BlankedColumns, advising_on_texts
from evenhand.core.people.suspect_numbers import ScaleCounts
from evenhand.core.records import (
    Record,
    field_names,
    field_value,
    record_number,
    refuse_absent_fields,
)
from evenhand.core.values import has_percent_sign
from evenhand.serving.decision_runs import DecisionOptions
from evenhand.serving.group_model import Curve

if TYPE_CHECKING:
    from evenhand.serving.deciding import Decider

_ORDINARY = 1e15

# A record's status and score, and for each term its slot and its logits.
Reading = tuple[str, float | None, Sequence[tuple[int, list[float] | None]]]


class RecordReader:
    def __init__(
        self, decider: "Decider", records: Sequence[Record], options: DecisionOptions
    ) -> None:
        self._decider = decider
        self._records = records
        self._options = options
        model = decider.rule.model
        self.unsent: Collection[str] = ()
        """The features that no record has. They are sought only if a blank would count."""
        if model.names_with_blanks and records:
            first = records[0]
            if not all(name in first for name in model.names_with_blanks):
                self.unsent = decider.absent_features(field_names(records))
                model = model.without_blanks(self.unsent)
        self._terms = model.terms
        self.other_names = field_names(records) if options.missing else ()
        """The records' fields, if `missing` may name one that the policy does not read."""
        self._missing = decider.missing_values(options, self.other_names)
        self._blanked_fields = decider.fields(options) if self._missing else ()
        self.has_percentages = False
        self.typical: dict[str, None] = {}
        """The features that were taken as typical, in the order in which that first happened."""

    def read(self, index: int, record: Record) -> Reading:
        score = self._decider.score
        if self._blanked_fields:
            record = self._missing.blanked_record(record, self._blanked_fields)
        try:
            given = record.get(score)
            # The commonest case, first.
            if type(given) is not float or not -_ORDINARY < given < _ORDINARY:
                given = record_number(record, score, index)
                self.has_percentages |= has_percent_sign(field_value(record, score))
            readings = [term.read(record, index) for term in self._terms]
        except InvalidInputError as error:
            if self._options.on_invalid == "error":
                raise self._advised(error, record) from None
            return "invalid", None, ()
        if given is None:
            return "missing", None, ()
        status = "ok"
        for place, (_, logits) in enumerate(readings):
            if logits is None and len(names := self._terms[place].names) == 1:
                status = "nearest"
                self.typical[names[0]] = None
        return status, given, readings

    def count_far(
        self, records: Sequence[Record], curves: Iterable[Curve], far: Counter[str]
    ) -> None:
        """Adds to `far` the numbers that lie far beyond these curves' knots."""
        for curve in curves:
            low, high = curve.far_beyond
            for record in records:
                try:
                    if self._blanked_fields:
                        record = self._missing.blanked_record(record, curve.names)
                    number = record_number(record, curve.name, 0)
                except InvalidInputError:
                    continue
                if number is not None and not low < number < high:
                    far[curve.name] += 1

    def scale_of_scores(self) -> ScaleCounts:
        columns = BlankedColumns(RecordColumns(self._records), self._missing)
        scores = read_numbers(columns.column(self._decider.score), pass_invalid=True)
        scale = ScaleCounts()
        scale.add(scores.numbers, scores.are_percentages)
        return scale

    def refuse_absent_score(self) -> None:
        known = self._decider.fields(self._options)
        refuse_absent_fields([self._decider.score], known, self._records, self._options.on_invalid)

    def _advised(self, error: InvalidInputError, record: Record) -> InvalidInputError:
        """With the option that would read the record, if a word stands among its numbers."""
        numeric = [self._decider.score, *(t.name for t in self._terms if isinstance(t, Curve))]
        for name in numeric:
            try:
                record_number(record, name, 0)
            except InvalidInputError:
                return advising_on_texts(error, [field_value(record, name)])
        return error
