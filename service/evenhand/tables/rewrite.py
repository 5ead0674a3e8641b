"""A chunk with some cells replaced and some columns added, ready to be written in any format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from evenhand.tables.source import Chunk
from evenhand.tables.values import as_text


@dataclass(frozen=True)
class Replacement:
    choices: Sequence[str | bool | int | float]
    picks: NDArray[np.int64]
    """Per output row, the index of its new value in `choices`, or -1 to keep the old one."""
    numbers: NDArray[np.float64] | None
    """If the column is numeric throughout: each output row's number, or NaN."""
    whole: bool
    """Whether every number that the column can ever get is whole."""
    decimal_comma: bool
    """Whether the file writes 1,5, so that new numbers must be written so too."""

    def over(self, old: pl.Series) -> pl.Series:
        """The column as text."""
        written = [
            as_text(c).replace(".", ",")
            if self.decimal_comma and isinstance(c, float)
            else as_text(c)
            for c in self.choices
        ]
        texts = pl.Series(old.name, written, pl.String)
        kept = self.picks < 0
        if not kept.any():
            return texts.gather(self.picks)
        return old.zip_with(pl.Series(kept), texts.gather(np.maximum(self.picks, 0)))


@dataclass(frozen=True)
class Rewrite:
    chunk: Chunk
    origins: NDArray[np.int64] | None
    """Per output row, its row in the chunk. None if they are the same."""
    replacements: Mapping[int, Replacement]
    added: Sequence[pl.Series]

    def text(self, column: int) -> pl.Series:
        series = self.chunk.text(column)
        if self.origins is not None:
            series = series.gather(self.origins)
        return self.replacements[column].over(series) if column in self.replacements else series

    def texts(self) -> list[pl.Series]:
        return [self.text(column) for column in range(self.chunk.frame.width)]
