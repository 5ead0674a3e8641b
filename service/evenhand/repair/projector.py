"""A map made ready for projection: from a record's codes to a source cell, and on to outcomes."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from evenhand.errors import InvalidInputError, quoted
from evenhand.repair.draws import Lottery, Wheel
from evenhand.repair.setting import RepairMap
from evenhand.repair.spec import Name, Strict
from evenhand.tables.values import fold

_MOST_REMEMBERED_CELLS = 50_000


class ProjectionOptions(Strict):
    mode: Literal["sample", "split"] = "sample"
    """`sample`: one outcome, drawn by the weights. `split`: every outcome, with its weight."""
    key: Name | None = None
    """The field that identifies a person, who then always gets the same outcome."""
    seed: Annotated[int, Field(ge=-(2**63), le=2**64 - 1)] | None = None
    """With `key`, default 0. Alone, the draw depends on the row's position."""
    on_invalid: Literal["error", "pass"] = "error"
    """`pass` returns a record that cannot be read unchanged, as `invalid`."""
    keep_unmoved: bool = False
    """Keep the value of a record that stays in its bin. Gives up parity inside the bin."""


class Projector:
    def __init__(self, repair: RepairMap) -> None:
        self.repair = repair
        self.features = repair.setting.source.features
        self.names = repair.setting.feature_names
        self.target_features = repair.setting.target.features
        self.target_cells: list[list[int]] = repair.setting.target.cells.tolist()
        self.wheel = Wheel(repair.solution.weights)
        cells = repair.setting.source.cells.tolist()
        self._rows = {tuple(cell): row for row, cell in enumerate(cells)}
        self._nearest: dict[tuple[int, ...], int] = {}
        self._positions = [feature.positions for feature in self.features]
        self._last_keyed: tuple[object, Lottery] | None = None
        self._folded_names = set(map(fold, self.names))

    @property
    def size_in_bytes(self) -> int:
        """Roughly: a value, a column and a stop per weight, and Python objects per cell."""
        cells = len(self._rows) + len(self.target_cells)
        return 20 * self.repair.solution.weights.nnz + 100 * cells * (4 + len(self.features))

    def place(self, codes: tuple[int, ...]) -> tuple[int, bool]:
        """The source cell for these codes, and whether it is their own or only the nearest."""
        row = self._rows.get(codes)
        if row is not None:
            return row, True
        row = self._nearest.get(codes)
        if row is None:
            start = np.array([[of[code] for of, code in zip(self._positions, codes, strict=True)]])
            setting = self.repair.setting
            row = int(setting.distances_from(start, setting.source).argmin())
            if len(self._nearest) < _MOST_REMEMBERED_CELLS:
                self._nearest[codes] = row
        return row, False

    def outcomes(self, row: int) -> list[tuple[int, float]]:
        weights = self.repair.solution.weights
        entries = slice(weights.indptr[row], weights.indptr[row + 1])
        columns, values = weights.indices[entries].tolist(), weights.data[entries].tolist()
        return list(zip(columns, values, strict=True))

    def lottery(self, options: ProjectionOptions) -> Lottery:
        if options.key is None:
            return Lottery(self.names, keyed=False, seed=options.seed)
        asked = options.key, options.seed
        if (last := self._last_keyed) and last[0] == asked:
            return last[1]
        if fold(options.key) in self._folded_names:
            raise InvalidInputError(
                f"The key {quoted(options.key)} is a repaired feature, so equal records would all "
                "land together and parity would be lost. Use a field that identifies the person.",
                "/key",
            )
        self._last_keyed = last = asked, Lottery(self.names, keyed=True, seed=options.seed)
        return last[1]
