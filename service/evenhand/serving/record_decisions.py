"""Deciding JSON records."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import mul
from typing import TYPE_CHECKING, Any

import numpy as np

from evenhand.core.columns import (
    MISSING,
    RecordColumns,
    read_numbers,
)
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
from evenhand.core.values import (
    has_percent_sign,
)
from evenhand.serving.decision_runs import DecisionOptions, DecisionRun
from evenhand.serving.group_model import Curve, group_chances_of_one

if TYPE_CHECKING:
    from evenhand.serving.deciding import Decider

_RECORDS_AT_ONCE = 4096
_ORDINARY = 1e15

# A record's status and score, and for each term its slot and its logits.
_Reading = tuple[str, float | None, Sequence[tuple[int, list[float] | None]]]
_ToExplain = tuple[dict[str, Any], float, list[list[float] | None]]


class RecordsDecision(DecisionRun):
    def __init__(
        self, decider: "Decider", records: Sequence[Record], options: DecisionOptions
    ) -> None:
        super().__init__(decider, options)
        self._records = records
        self._per_cell: defaultdict[int, int] = defaultdict(int)
        model = self._rule.model
        if records and not all(name in records[0] for name in model.names_with_blanks):
            model = model.without_blanks(decider.absent_features(field_names(records)))
        self._terms = model.terms
        self._missing = decider.missing_values(
            options, field_names(records) if options.missing else ()
        )
        self._fields = decider.fields(options) if self._missing else ()
        self._has_percentages = False
        # Past the first few, records are read again when their rows are written, and not held.
        self._first: list[_Reading] = []
        for index, record in enumerate(records):
            reading = self._count(self._read(index, record))
            if index < _RECORDS_AT_ONCE:
                self._first.append(reading)
        if not self._per_cell.keys().isdisjoint(decider.end_cells):
            self._count_far_features()
        if self._has_percentages:
            self._scale = ScaleCounts()
            raw = BlankedColumns(RecordColumns(records), self._missing).column(decider.score)
            scores = read_numbers(raw, pass_invalid=True)
            self._scale.add(scores.numbers, scores.are_percentages)
        if "nearest" in self.statuses:
            self._absent = decider.absent_features(field_names(records))
        if "missing" in self.statuses:
            refuse_absent_fields(
                [decider.score], decider.fields(options), records, options.on_invalid
            )

    @property
    def traffic(self) -> Iterable[tuple[int, int]]:
        return self._per_cell.items()

    def rows(self) -> Iterator[dict[str, Any]]:
        yield from self._decided(enumerate(self._first))
        if len(self._records) > _RECORDS_AT_ONCE:
            later = islice(enumerate(self._records), _RECORDS_AT_ONCE, None)
            while piece := list(islice(later, _RECORDS_AT_ONCE)):
                yield from self._decided((pair[0], self._read(*pair)) for pair in piece)

    def _counts_of(self, place: int) -> Sequence[int]:
        cells = range(*self._decider.starts[place : place + 2])
        return [self._per_cell.get(cell, 0) for cell in cells]

    def _count_far_features(self) -> None:
        ends = self._decider.end_cells
        for curve in {
            ends[cell].name: ends[cell] for cell in ends.keys() & self._per_cell
        }.values():
            low, high = curve.far_beyond
            for record in self._records:
                if self._fields:
                    record = self._missing.blanked_record(record, curve.names)
                try:
                    number = record_number(record, curve.name, 0)
                except InvalidInputError:
                    continue
                if number is not None and not low < number < high:
                    self._far[curve.name] += 1

    def _advised(self, error: InvalidInputError, record: Record) -> InvalidInputError:
        """With the option that would read the record, if a word stands among its numbers."""
        numeric = [self._rule.score, *(t.name for t in self._terms if isinstance(t, Curve))]
        for name in numeric:
            try:
                record_number(record, name, 0)
            except InvalidInputError:
                return advising_on_texts(error, [field_value(record, name)])
        return error

    def _read(self, index: int, record: Record) -> _Reading:
        terms = self._terms
        if self._fields:
            record = self._missing.blanked_record(record, self._fields)
        try:
            given = record.get(self._decider.score)
            # The commonest case, first.
            if type(given) is not float or not -_ORDINARY < given < _ORDINARY:
                given = record_number(record, self._decider.score, index)
                self._has_percentages |= has_percent_sign(field_value(record, self._decider.score))
            readings = [term.read(record, index) for term in terms]
        except InvalidInputError as error:
            if self._options.on_invalid == "error":
                raise self._advised(error, record) from None
            return "invalid", None, ()
        if given is None:
            return "missing", None, ()
        status = "ok"
        for term, (_, logits) in zip(terms, readings, strict=True):
            if logits is None and len(term.names) == 1:
                status, self._typical[term.names[0]] = "nearest", None
        return status, given, readings

    def _count(self, reading: _Reading) -> _Reading:
        status, given, readings = reading
        per_cell = self._per_cell
        starts = self._decider.starts
        baseline = self._baseline
        self.statuses[status] = self.statuses.get(status, 0) + 1
        if given is None:
            per_cell[starts[1] - 1] += 1
            return reading
        per_cell[bisect_right(baseline.score_edges, given)] += 1
        for place, (slot, _) in enumerate(readings, 1):
            per_cell[starts[place + 1] - 1 if slot == MISSING else starts[place] + slot] += 1
        if not baseline.score_range[0] <= given <= baseline.score_range[1]:
            self._far[self._rule.score] += 1
        return reading

    def _decided(self, readings: Iterable[tuple[int, _Reading]]) -> list[dict[str, Any]]:
        rows, to_explain = [], []
        for index, (status, given, terms) in readings:
            if given is None:
                blank = ["outcome", "outcome_before", "adjustments"]
                blank += ["baseline", "reasons"] if self._options.explain else []
                rows.append({"index": index, "status": status, **dict.fromkeys(blank)})
                continue
            score = self._rule.sign * given
            logits = [of_term for _, of_term in terms]
            rows.append(self._decide(index, status, score, logits))
            to_explain.append((rows[-1], score, logits))
        if self._options.explain and to_explain:
            self._explain(to_explain)
        return rows

    def _decide(
        self, index: int, status: str, score: float, logits: list[list[float] | None]
    ) -> dict[str, Any]:
        decider = self._decider
        rule = self._rule
        known = zip(decider.intercepts, *filter(None, logits), strict=True)
        chances = group_chances_of_one(list(map(sum, known)))
        unbounded = [sum(map(mul, chances, by_group)) for by_group in decider.coefficients]
        if rule.outcome_chances is not None:
            factor = float(rule.outcome_chances.at(score))
            unbounded = [factor * adjustment + rule.constant for adjustment in unbounded]
        adjustments = rule.effective_of_one(score, unbounded)
        pairs = zip(adjustments, rule.cut_offs, strict=True)
        return {
            "index": index,
            "status": status,
            "outcome": sum([score + adjustment >= cut_off for adjustment, cut_off in pairs]),
            "outcome_before": bisect_right(rule.cut_offs, score),
            "adjustments": [rule.sign * adjustments[place] + 0.0 for place in rule.order],
        }

    def _explain(self, to_explain: Sequence[_ToExplain]) -> None:
        rule = self._rule
        rows, scores, by_row = zip(*to_explain, strict=True)
        nothing = [0.0] * len(self._decider.intercepts)
        by_term = [
            np.array([logits or nothing for logits in term]) for term in zip(*by_row, strict=True)
        ]
        shown = np.array([row["adjustments"] for row in rows])
        adjustments = rule.sign * shown[:, np.argsort(rule.order)]
        typical, parts = rule.reasons(np.array(scores), by_term, adjustments)
        baselines = rule.as_shown(typical).tolist()
        reasons_by_row = rule.as_shown(parts).swapaxes(0, 1).tolist()
        for row, baseline, reasons in zip(rows, baselines, reasons_by_row, strict=True):
            row["baseline"] = baseline
            row["reasons"] = dict(zip(rule.model.feature_names, reasons, strict=True))
