"""A chunk with some cells replaced and some columns added, ready to be written in any format."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.limits import MIB
from evenhand.serving.fitted import Changes, Coded, Replacement
from evenhand.tables.read.source import Chunk, ChunkColumns, Source

_BYTES_PER_PIECE = 16 * MIB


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


def cut_by_bytes(chunk: Chunk, changes: Iterable[Changes]) -> Iterator[Changes]:
    """A long row that is repeated for each of its outcomes must not be repeated all at once."""
    row_bytes = cache(chunk.row_bytes)
    for whole in changes:
        if whole.origins is None:
            yield whole
            continue
        piece_of = np.cumsum(row_bytes()[whole.origins]) // _BYTES_PER_PIECE
        cuts = np.flatnonzero(np.diff(piece_of)) + 1
        for start, stop in pairwise([0, *cuts.tolist(), len(whole.origins)]):
            rows = slice(start, stop)
            yield Changes(
                whole.origins[rows],
                {name: _part(column, rows) for name, column in whole.replaced.items()},
                {name: _part(column, rows) for name, column in whole.added.items()},
            )


def _part(column: Any, rows: slice) -> Any:
    if isinstance(column, Replacement) and column.numbers is not None:
        return replace(column, picks=column.picks[rows], numbers=column.numbers[rows])
    return replace(column, picks=column.picks[rows]) if isinstance(column, Coded) else column[rows]


def _series(name: str, column: Coded | IntArray | FloatArray) -> pl.Series:
    if isinstance(column, Coded):
        # A pick of -1 takes the last choice, which is null.
        return pl.Series(name, [*column.choices, None]).gather(column.picks)
    return pl.Series(name, column, nan_to_null=True)
