"""Deciding many JSON records, a block at a time, as a table is decided.

The replies, refusals and warnings are those that the records would get one at a time. Where a table
has other rules, the few records concerned are read by `RecordReader`.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from evenhand.core.columns import RawColumn, RecordColumns, ValueColumn
from evenhand.core.errors import InvalidInputError
from evenhand.core.records import RECORDS_AT_ONCE, Record, field_names, in_blocks
from evenhand.serving.decision_runs import DecisionOptions
from evenhand.serving.fitted import EMPTY, NEAREST, STATUSES
from evenhand.serving.group_model import Curve
from evenhand.serving.record_decisions import undecided_row
from evenhand.serving.record_reader import RecordReader
from evenhand.serving.table_decisions import DecidedBlock, TableDecision

if TYPE_CHECKING:
    from evenhand.serving.deciding import Decider

# Enough for half a million plain decisions. Reasons can be far larger than their records, so the
# blocks past this are decided again when their rows are written.
_MOST_KEPT_BYTES = 16 * 2**20


class BlocksDecision(TableDecision):
    def __init__(
        self, decider: "Decider", records: Sequence[Record], options: DecisionOptions
    ) -> None:
        super().__init__(decider, options)
        self._records = records
        self._reader = RecordReader(decider, records, options)
        sent = [name for name in decider.fields(options) if name not in self._reader.unsent]
        self._names = dict.fromkeys([*sent, *self._reader.other_names])
        self._kept: list[DecidedBlock] = []
        self._far_without_outcome: Counter[str] = Counter()
        present: dict[str, None] = {}
        decided_bytes = 0
        for place, block in enumerate(in_blocks(records)):
            found = self._decide_records(self, place, block)
            self._read_exceptions(block, found)
            present |= dict.fromkeys(field_names(block))
            decided_bytes += _size_of(found)
            if decided_bytes <= _MOST_KEPT_BYTES:
                self._kept.append(found)
        self._conclude(present)

    def rows(self) -> Iterator[dict[str, Any]]:
        for place, found in enumerate(self._kept):
            yield from self._rows_of(place, found)
        if len(self._kept) * RECORDS_AT_ONCE < len(self._records):
            uncounted = TableDecision(self._decider, self._options)
            for place, block in islice(enumerate(in_blocks(self._records)), len(self._kept), None):
                yield from self._rows_of(place, self._decide_records(uncounted, place, block))

    def _decide_records(self, run: TableDecision, place: int, block: list[Record]) -> DecidedBlock:
        try:
            return run.decide(_Block(block, self._names))
        except InvalidInputError:
            # A table is refused by column, and for some values even with `on_invalid=pass`. The
            # reader refuses the first bad record, or else says which are to be passed over.
            unreadable: Record = {self._decider.score: []}  # a list is never a number, nor a blank
            passed = [
                unreadable if self._reader.read(index, record)[0] == "invalid" else record
                for index, record in enumerate(block, place * RECORDS_AT_ONCE)
            ]
        return run.decide(_Block(passed, self._names))

    def _read_exceptions(self, block: list[Record], found: DecidedBlock) -> None:
        reader = self._reader
        # The warning lists features in the order of the records, and a table in that of the terms.
        for row in np.flatnonzero(found.statuses == NEAREST).tolist():
            if len(reader.typical) == len(self._typical):
                break
            reader.read(row, block[row])
        # A table counts far numbers only in the rows that have an outcome.
        if undecided := [block[row] for row in np.flatnonzero(found.statuses >= EMPTY).tolist()]:
            curves = [term for term in self._rule.model.terms if isinstance(term, Curve)]
            reader.count_far(undecided, curves, self._far_without_outcome)

    def _conclude(self, present: Collection[str]) -> None:
        """What can be told only from all the records. `present` are their fields."""
        reader = self._reader
        self._typical = reader.typical
        for curve in self._decider.curves_ending_in(cell for cell, _ in self.traffic):
            self._far[curve.name] += self._far_without_outcome[curve.name]
        if reader.has_percentages or (self._scale and self._scale.percentages):
            self._scale = reader.scale_of_scores()  # with those of the records passed over
        self._absent = self._decider.absent_features(present) if "nearest" in self.statuses else []
        if "missing" in self.statuses:
            reader.refuse_absent_score()

    def _rows_of(self, place: int, found: DecidedBlock) -> list[dict[str, Any]]:
        start = place * RECORDS_AT_ONCE
        columns = zip(
            found.statuses.tolist(),
            found.outcomes.tolist(),
            found.outcomes_before.tolist(),
            found.adjustments.tolist(),
            strict=True,
        )
        rows = [
            {
                "index": index,
                "status": STATUSES[status],
                "outcome": outcome,
                "outcome_before": before,
                "adjustments": adjustments,
            }
            for index, (status, outcome, before, adjustments) in enumerate(columns, start)
        ]
        if found.baselines is not None and found.reasons is not None:
            names = self._rule.model.feature_names
            by_row = found.reasons.swapaxes(0, 1).tolist()
            for row, baseline, reasons in zip(rows, found.baselines.tolist(), by_row, strict=True):
                row["baseline"] = baseline
                row["reasons"] = dict(zip(names, reasons, strict=True))
        for offset in np.flatnonzero(found.statuses >= EMPTY).tolist():
            status = rows[offset]["status"]
            rows[offset] = undecided_row(start + offset, status, explain=self._options.explain)
        return rows


class _Block:
    """It has the request's fields, for one that these records lack is blank, and not absent."""

    def __init__(self, records: Sequence[Record], names: Collection[str]) -> None:
        self._columns = RecordColumns(records)
        self.names = names

    def __len__(self) -> int:
        return len(self._columns)

    def column(self, name: str) -> RawColumn:
        return ValueColumn(name, self._columns.values(name))


def _size_of(found: DecidedBlock) -> int:
    return sum(array.nbytes for array in vars(found).values() if array is not None)
