"""A column that says which map or policy a table went through."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from evenhand.core.columns import Columns
from evenhand.core.decision_columns import stamp_column
from evenhand.core.notices import Notice
from evenhand.serving.fitted import Changes, Coded, TableRun


def stamped(run: TableRun, kind: str, fitted_id: str | None) -> TableRun:
    """With no id, the run is left as it is."""
    return run if fitted_id is None else _StampedRun(run, stamp_column(kind), fitted_id)


class _StampedRun:
    def __init__(self, run: TableRun, column: str, fitted_id: str) -> None:
        self._run = run
        self._column = column
        self._id = fitted_id
        self.added_names = [*run.added_names, column]

    @property
    def statuses(self) -> Mapping[str, int]:
        return self._run.statuses

    @property
    def notices(self) -> list[Notice]:
        return self._run.notices

    @property
    def traffic(self) -> Iterable[tuple[int, int]]:
        return self._run.traffic

    def changes(self, block: Columns) -> Iterator[Changes]:
        for changes in self._run.changes(block):
            rows = len(block if changes.origins is None else changes.origins)
            stamp = Coded([self._id], np.zeros(rows, np.int64))
            yield replace(changes, added={**changes.added, self._column: stamp})
