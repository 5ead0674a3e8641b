"""A chunk with some cells replaced and some columns added, ready to be written in any format."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.serving.fitted import Changes, Coded, Replacement
from evenhand.tables.read.source import Chunk, ChunkColumns, Source


@dataclass(frozen=True)
class Rewrite:
    source: Source
    chunk: Chunk
    origins: NDArray[np.int64] | None
    """Per output row, its row in the chunk. None if they are the same."""
    replacements: Mapping[int, Replacement]
    added: Sequence[pl.Series]

    @classmethod
    def of(cls, block: ChunkColumns, changes: Changes, as_text: Collection[int] = ()) -> "Rewrite":
        replacements = {block.source.column(name): new for name, new in changes.replaced.items()}
        for column in as_text:
            replacements[column] = replace(replacements[column], type="text", numbers=None)
        added = [_series(name, column) for name, column in changes.added.items()]
        return cls(block.source, block.chunk, changes.origins, replacements, added)

    def text(self, column: int) -> pl.Series:
        series = self.chunk.text(column)
        if self.origins is not None:
            series = series.gather(self.origins)
        if (replacement := self.replacements.get(column)) is None:
            return series
        texts = pl.Series(series.name, replacement.texts(), pl.String)
        kept = replacement.picks < 0
        if not kept.any():
            return texts.gather(replacement.picks)
        return series.zip_with(pl.Series(kept), texts.gather(np.maximum(replacement.picks, 0)))

    def texts(self) -> list[pl.Series]:
        return [self.text(column) for column in range(self.chunk.frame.width)]


def _series(name: str, column: Coded | IntArray | FloatArray) -> pl.Series:
    if isinstance(column, Coded):
        # A pick of -1 takes the last choice, which is null.
        return pl.Series(name, [*column.choices, None]).gather(column.picks)
    return pl.Series(name, column, nan_to_null=True)
