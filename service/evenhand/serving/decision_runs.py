"""What is counted while records are decided, and the warnings that follow from it."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, Protocol

from evenhand.core.errors import listed
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.people.field_values import FieldValues
from evenhand.core.people.suspect_numbers import ScaleCounts
from evenhand.serving.ranges import FEWEST_IN_A_CORNER, range_warnings

if TYPE_CHECKING:
    from evenhand.serving.deciding import Decider


class DecisionOptions(Protocol):
    explain: bool
    on_invalid: Literal["error", "pass"]

    @property
    def missing(self) -> FieldValues | None: ...


class DecisionRun:
    """What both forms keep count of."""

    def __init__(self, decider: "Decider", options: DecisionOptions) -> None:
        self._decider = decider
        self._rule = decider.rule
        self._baseline = decider.policy.baseline
        self._options = options
        self.statuses: dict[str, int] = {}
        self._typical: dict[str, None] = {}
        self._absent: list[str] = []
        self._far: Counter[str] = Counter()
        self._scale: ScaleCounts | None = None

    def _counts_of(self, place: int) -> Sequence[int]:
        """The records in each slot of the score (0), or of a term."""
        raise NotImplementedError

    @property
    def notices(self) -> list[Notice]:
        found: list[Notice] = []
        if count := self.statuses.get("missing"):
            detail = f"{counted(count, 'record')} had no score, and so no outcome."
            found.append(notice("missing", detail))
        if count := self.statuses.get("invalid"):
            detail = (
                f"{counted(count, 'record')} had a value that could not be read, and no outcome."
            )
            found.append(notice("invalid", detail))
        if count := self.statuses.get("nearest"):
            detail = (
                f"{counted(count, 'record')} had a missing, rare or unknown value of "
                f"{listed(list(self._typical))}, which was taken as typical."
            )
            found.append(notice("nearest", detail))
        if self._absent:
            detail = (
                f"No record has {listed(self._absent)}. The promise does not hold for decisions "
                "that are made without a feature, so send it."
            )
            found.append(notice("feature-absent", detail))
        decided = self.statuses.get("ok", 0) + self.statuses.get("nearest", 0)
        if self._far or decided >= FEWEST_IN_A_CORNER:
            found += range_warnings(self._decider.policy, self._far, decided, self._counts_of)
        if self._scale is not None and self._scale.percentages:
            found += self._scale.warnings(self._rule.score, self._rule.given_cut_offs, serious=True)
        return found
