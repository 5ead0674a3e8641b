"""A whole file of which most columns will be read, as a fit's are."""

import io
from collections.abc import Collection

import numpy as np
import polars as pl

from evenhand.core.arrays import IntArray
from evenhand.core.cancellation import checkpoint
from evenhand.core.columns import RawColumn
from evenhand.core.values import fold
from evenhand.tables.read.source import Chunk, ChunkColumns, Source

_COPIES_WHILE_READ = 10


class PackedColumns:
    """Each column is kept compressed until it is read. In a frame, a cell of text takes 16 bytes
    at the least, and polars does not give that memory back."""

    def __init__(self, source: Source, names: Collection[str]) -> None:
        """Only the columns with these names keep their values."""
        self._source = source
        folded = set(map(fold, names))
        places = [place for place, name in enumerate(source.columns) if fold(name) in folded]
        self._pieces: dict[int, list[bytes]] = {place: [] for place in places}
        self._unpacked_sizes = dict.fromkeys(places, 0)
        self._rows: list[IntArray] = []
        self._length = 0
        self._packed_size = 0
        self._largest_chunk = 0

    @property
    def names(self) -> list[str]:
        return self._source.columns

    @property
    def memory(self) -> int:
        """In bytes: what is kept, and what it takes to read a chunk or a column."""
        largest = max([self._largest_chunk, *self._unpacked_sizes.values()])
        return self._packed_size + _COPIES_WHILE_READ * largest

    def __len__(self) -> int:
        return self._length

    def add(self, chunk: Chunk) -> None:
        for place, pieces in self._pieces.items():
            series = chunk.frame.to_series(place)
            pieces.append(_packed(series))
            self._packed_size += len(pieces[-1])
            self._unpacked_sizes[place] += int(series.estimated_size())
        self._rows.append(chunk.rows)
        self._packed_size += chunk.rows.nbytes
        self._largest_chunk = max(self._largest_chunk, int(chunk.frame.estimated_size()))
        self._length += len(chunk)

    def column(self, name: str) -> RawColumn:
        checkpoint()
        # The column, and any other that its name could mean.
        unpacked = {
            str(place): pl.concat(pl.read_ipc_stream(piece) for piece in pieces).to_series()
            for place, pieces in self._pieces.items()
            if fold(self.names[place]) == fold(name)
        }
        blank = pl.repeat(None, len(self), eager=True)
        places = map(str, range(len(self.names)))
        frame = pl.DataFrame({place: unpacked.get(place, blank) for place in places})
        return ChunkColumns(self._source, Chunk(frame, np.concatenate(self._rows))).column(name)


def _packed(series: pl.Series) -> bytes:
    file = io.BytesIO()
    # The oldest layout has only this column's text, where a view may refer to a whole block's.
    series.to_frame().write_ipc_stream(
        file, compression="zstd", compat_level=pl.CompatLevel.oldest()
    )
    return file.getvalue()
