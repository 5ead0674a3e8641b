"""Deciding a few JSON records, in plain Python."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import add, mul
from typing import TYPE_CHECKING, Any

import numpy as np

from evenhand.core.columns import MISSING
from evenhand.core.records import Record, field_names
from evenhand.serving.decision_runs import DecisionOptions, DecisionRun
from evenhand.serving.group_model import group_chances_of_one
from evenhand.serving.record_reader import Reading, RecordReader

if TYPE_CHECKING:
    from evenhand.serving.deciding import Decider

_ToExplain = tuple[dict[str, Any], float, list[list[float] | None]]


def undecided_row(index: int, status: str, *, explain: bool) -> dict[str, Any]:
    blank = ["outcome", "outcome_before", "adjustments"]
    blank += ["baseline", "reasons"] if explain else []
    return {"index": index, "status": status, **dict.fromkeys(blank)}


class RecordsDecision(DecisionRun):
    def __init__(
        self, decider: "Decider", records: Sequence[Record], options: DecisionOptions
    ) -> None:
        super().__init__(decider, options)
        self._per_cell: defaultdict[int, int] = defaultdict(int)
        reader = RecordReader(decider, records, options)
        self._readings = [reader.read(index, record) for index, record in enumerate(records)]
        for reading in self._readings:
            self._count(reading)
        self._typical = reader.typical
        reader.count_far(records, decider.curves_ending_in(self._per_cell), self._far)
        if reader.has_percentages:
            self._scale = reader.scale_of_scores()
        if "nearest" in self.statuses:
            self._absent = decider.absent_features(field_names(records))
        if "missing" in self.statuses:
            reader.refuse_absent_score()

    @property
    def traffic(self) -> Iterable[tuple[int, int]]:
        return self._per_cell.items()

    def rows(self) -> Iterator[dict[str, Any]]:
        rows = []
        to_explain = []
        for index, (status, given, terms) in enumerate(self._readings):
            if given is None:
                rows.append(undecided_row(index, status, explain=self._options.explain))
                continue
            score = self._rule.sign * given
            logits = [of_term for _, of_term in terms]
            rows.append(self._decide(index, status, score, logits))
            to_explain.append((rows[-1], score, logits))
        if self._options.explain and to_explain:
            self._explain(to_explain)
        return iter(rows)

    def _counts_of(self, place: int) -> Sequence[int]:
        cells = range(*self._decider.starts[place : place + 2])
        return [self._per_cell.get(cell, 0) for cell in cells]

    def _count(self, reading: Reading) -> None:
        status, given, readings = reading
        per_cell = self._per_cell
        starts = self._decider.starts
        baseline = self._baseline
        self.statuses[status] = self.statuses.get(status, 0) + 1
        if given is None:
            per_cell[starts[1] - 1] += 1
            return
        per_cell[bisect_right(baseline.score_edges, given)] += 1
        for place, (slot, _) in enumerate(readings, 1):
            per_cell[starts[place + 1] - 1 if slot == MISSING else starts[place] + slot] += 1
        if not baseline.score_range[0] <= given <= baseline.score_range[1]:
            self._far[self._rule.score] += 1

    def _decide(
        self, index: int, status: str, score: float, logits: list[list[float] | None]
    ) -> dict[str, Any]:
        decider = self._decider
        rule = self._rule
        known = zip(decider.intercepts, *filter(None, logits), strict=True)
        # From Python 3.12, `sum` rounds in another way than a table's sums do.
        chances = group_chances_of_one([reduce(add, parts) for parts in known])
        unbounded = [reduce(add, map(mul, chances, by_group)) for by_group in decider.coefficients]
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
