"""Applying a policy: from a record's score and features to its outcome, and the reasons for it.

A few JSON records go through plain Python, and many, or a table, through arrays.
"""

from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate
from typing import Any, ClassVar

from evenhand.core.people.field_values import by_known_field
from evenhand.core.people.missing import MissingValues
from evenhand.core.records import (
    Record,
)
from evenhand.core.values import (
    find_name,
    fold,
    looks_misspelt,
    require_name,
)
from evenhand.serving.block_decisions import BlocksDecision
from evenhand.serving.decision_runs import DecisionOptions
from evenhand.serving.fitted import RecordsRun
from evenhand.serving.group_model import Curve
from evenhand.serving.policies import Policy
from evenhand.serving.policy_format import export_checksum, export_policy, pack_policy
from evenhand.serving.record_decisions import RecordsDecision
from evenhand.serving.table_decisions import TableDecision

# Up to about this many records, setting up arrays takes longer than they save.
_MOST_IN_PLAIN_PYTHON = 100


class Decider:
    """A policy that is ready to serve."""

    kind: ClassVar[str] = "policy"

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.id = policy.id
        self.rule = policy.rule
        self.feature_names = policy.rule.model.feature_names
        self.score = policy.rule.score
        self.intercepts: list[float] = self.rule.model.intercepts.tolist()
        self.coefficients: list[list[float]] = self.rule.coefficients.tolist()
        self.sizes = [len(shares) for shares in policy.baseline.shares]
        # Traffic is counted in one run of cells for the score, and then one for each term.
        self.starts = list(accumulate(self.sizes, initial=0))
        self.missing = MissingValues(self.rule.missing)
        # For each curve, the cells at its ends, which hold any number that is far beyond them.
        self._end_cells = {
            cell: term
            for place, term in enumerate(self.rule.model.terms, 1)
            if isinstance(term, Curve)
            for cell in (self.starts[place], self.starts[place] + len(term.knots) - 1)
        }

    @property
    def checksum(self) -> str:
        return export_checksum(self.policy)

    @property
    def size_in_bytes(self) -> int:
        return 10_000 + 200 * sum(term.values.size for term in self.rule.model.terms)

    def fields(self, options: DecisionOptions) -> list[str]:
        return [self.score, *self.rule.model.feature_names]

    def apply_to_records(self, records: Sequence[Record], options: DecisionOptions) -> RecordsRun:
        if len(records) <= _MOST_IN_PLAIN_PYTHON:
            return RecordsDecision(self, records, options)
        return BlocksDecision(self, records, options)

    def apply_to_table(self, options: DecisionOptions) -> TableDecision:
        return TableDecision(self, options)

    def pack(self) -> bytes:
        return pack_policy(self.policy)

    def export(self) -> dict[str, Any]:
        return export_policy(self.policy)

    def curves_ending_in(self, cells: Iterable[int]) -> Iterable[Curve]:
        """Only of these can a number that was counted in the cells be far beyond the knots."""
        ends = self._end_cells
        return {ends[cell].name: ends[cell] for cell in cells if cell in ends}.values()

    def missing_values(self, options: DecisionOptions, present: Collection[str]) -> MissingValues:
        """The policy's own, and those of this request."""
        if not options.missing:
            return self.missing
        names = {fold(name): name for name in (*present, *self.fields(options))}
        given = by_known_field("missing", options.missing, names.values())
        return MissingValues(self.rule.missing, given)

    def absent_features(self, present: Collection[str]) -> list[str]:
        """Features that no record has are taken as typical, but a near miss is a mistake."""
        wanted = [self.score, *self.rule.model.feature_names]
        absent = [name for name in wanted[1:] if find_name(name, present) is None]
        spare = [name for name in present if find_name(name, wanted) is None] if absent else []
        for name in absent:
            if looks_misspelt(name, spare):
                require_name(name, spare, "field", "/records")
        return absent
