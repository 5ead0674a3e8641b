"""Deciding a table, a block of rows at a time, in arrays."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray, edges_reached
from evenhand.core.columns import (
    INVALID,
    MISSING,
    Columns,
    RawColumn,
    ValueColumn,
    read_numbers,
)
from evenhand.core.decision_columns import decision_columns
from evenhand.core.people.reader import BlankedColumns, numbers_or_refusal
from evenhand.core.people.suspect_numbers import ScaleCounts
from evenhand.serving.decision_runs import DecisionOptions, DecisionRun
from evenhand.serving.fitted import EMPTY, NEAREST, OK, STATUSES, UNREADABLE, Changes, Coded
from evenhand.serving.group_model import Located, slot_counts

if TYPE_CHECKING:
    from evenhand.serving.deciding import Decider


@dataclass(frozen=True)
class DecidedBlock:
    """Where a row has no outcome, as its status says, its other values mean nothing."""

    statuses: IntArray
    outcomes: IntArray
    outcomes_before: IntArray
    adjustments: FloatArray
    """(rows, cut-offs), in the user's scale and order, as are the next two."""
    baselines: FloatArray | None = None
    reasons: FloatArray | None = None
    """(features, rows, cut-offs)."""


class TableDecision(DecisionRun):
    def __init__(self, decider: "Decider", options: DecisionOptions) -> None:
        super().__init__(decider, options)
        self._per_cell = np.zeros(decider.starts[-1], np.int64)
        self.added_names = decision_columns(decider.policy.description.spec, options.explain)

    @property
    def traffic(self) -> Iterable[tuple[int, int]]:
        return [(cell, count) for cell, count in enumerate(self._per_cell.tolist()) if count]

    def changes(self, block: Columns) -> Iterator[Changes]:
        found = self.decide(block)
        decided = found.statuses < EMPTY
        choices = range(len(self._rule.cut_offs) + 1)
        columns: list[Coded | FloatArray] = [
            Coded(choices, np.where(decided, found.outcomes, -1)),
            Coded(choices, np.where(decided, found.outcomes_before, -1)),
            Coded(STATUSES, found.statuses),
        ]
        if found.baselines is not None and found.reasons is not None:
            for by_cut_off in (found.adjustments, found.baselines, *found.reasons):
                columns.extend(np.where(decided, by_cut_off.T, np.nan))
        yield Changes(None, {}, dict(zip(self.added_names, columns, strict=True)))

    def decide(self, block: Columns) -> DecidedBlock:
        """Also adds the block to the totals."""
        rule = self._rule
        lenient = self._options.on_invalid == "pass"
        block = BlankedColumns(block, self._decider.missing_values(self._options, block.names))
        raw = block.column(self._decider.score)
        given = read_numbers(raw, pass_invalid=True) if lenient else numbers_or_refusal(raw)
        self._absent = self._decider.absent_features(block.names)
        model = rule.model.without_blanks(self._absent)
        located = model.locate(_WithEmptyColumns(block, self._absent), pass_invalid=lenient)
        statuses = self._statuses(given.codes, located)
        self._count(given.numbers, located, statuses)
        self._scale = self._scale or ScaleCounts()
        self._scale.add(given.numbers, given.are_percentages)

        scores = rule.sign * np.nan_to_num(given.numbers)
        adjustments = rule.adjustments(scores, model.logits(located))
        outcomes = rule.outcomes(scores, adjustments)
        found = DecidedBlock(statuses, outcomes, rule.outcomes(scores), rule.as_shown(adjustments))
        if not self._options.explain:
            return found
        typical, parts = rule.reasons(scores, model.logits_by_term(located), adjustments)
        return replace(found, baselines=rule.as_shown(typical), reasons=rule.as_shown(parts))

    def _counts_of(self, place: int) -> Sequence[int]:
        counts: list[int] = self._per_cell[slice(*self._decider.starts[place : place + 2])].tolist()
        return counts

    def _statuses(self, score_codes: IntArray, located: Sequence[Located]) -> IntArray:
        unreadable = np.any(
            [score_codes == INVALID, *(rows.slots == INVALID for rows in located)], axis=0
        )
        statuses = np.where(unreadable, UNREADABLE, np.where(score_codes == MISSING, EMPTY, OK))
        decided = statuses == OK
        for term, rows in zip(self._rule.model.terms, located, strict=True):
            if len(term.names) == 1 and (typical := decided & rows.typical).any():
                statuses[typical] = NEAREST
                self._typical[term.names[0]] = None
        return statuses

    def _count(self, scores: FloatArray, located: Sequence[Located], statuses: IntArray) -> None:
        counts = np.bincount(statuses, minlength=len(STATUSES)).tolist()
        self.statuses = Counter(self.statuses) + Counter(dict(zip(STATUSES, counts, strict=True)))
        decided = statuses < EMPTY
        baseline = self._baseline
        low, high = baseline.score_range
        self._far[self._rule.score] += int((decided & ((scores < low) | (scores > high))).sum())
        for term, rows in zip(self._rule.model.terms, located, strict=True):
            if rows.far is not None:
                self._far[term.names[0]] += int(np.count_nonzero(decided & rows.far))
        slots = np.where(decided, edges_reached(baseline.score_edges, scores), -1)
        rows_decided = slice(None) if decided.all() else decided
        runs = [slots, *(rows.slots[rows_decided] for rows in located)]
        self._per_cell += np.concatenate(list(map(slot_counts, runs, self._decider.sizes)))


class _WithEmptyColumns:
    def __init__(self, block: Columns, empty: Collection[str]) -> None:
        self._block, self._empty, self.names = block, empty, block.names

    def __len__(self) -> int:
        return len(self._block)

    def column(self, name: str) -> RawColumn:
        if name in self._empty:
            return ValueColumn(name, [None] * len(self))
        return self._block.column(name)
