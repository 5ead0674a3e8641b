"""Projection of a file, a chunk at a time, with the same outcomes as for JSON records."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from evenhand.errors import InvalidInputError
from evenhand.repair.cells import IntArray, distinct_cells
from evenhand.repair.columns import INVALID, MISSING, Column, read_column
from evenhand.repair.draws import PADDING, key_text
from evenhand.repair.features import Bins, Fit, Levels
from evenhand.repair.projector import ProjectionOptions, Projector
from evenhand.tables.rewrite import Replacement, Rewrite
from evenhand.tables.source import Chunk, Source

STATUSES = ("ok", "nearest", "missing", "invalid")
_OK, _NEAREST, _MISSING, _INVALID = range(4)
_CELLS_PER_PIECE = 1_000_000


class FileProjection:
    def __init__(self, projector: Projector, source: Source, options: ProjectionOptions) -> None:
        self._projector, self._source, self._options = projector, source, options
        self._lottery = projector.lottery(options)
        self._columns = [source.column(name) for name in projector.names]
        self._key = None if options.key is None else source.column(options.key)
        self._done = 0
        self.statuses: Counter[str] = Counter()
        self.rounded = 0
        self.traffic = np.zeros(len(projector.repair.setting.source.cells), np.int64)
        self.added_names = ["_status", "_index", "_weight"] if self._splits else ["_status"]
        if taken := [name for name in self.added_names if name in source.columns]:
            raise InvalidInputError(
                f"The file has a column `{taken[0]}` already, and the reply adds one. Rename it."
            )

    @property
    def _splits(self) -> bool:
        return self._options.mode == "split"

    def pieces(self, chunks: Iterator[Chunk]) -> Iterator[Rewrite]:
        for chunk in chunks:
            lenient = self._options.on_invalid == "pass"
            columns = [
                read_column(feature, self._source, chunk, column, pass_invalid=lenient)
                for feature, column in zip(self._projector.features, self._columns, strict=True)
            ]
            statuses, cells = self._place(columns)
            if self._splits:
                yield from self._split(chunk, columns, statuses, cells)
            else:
                tickets = self._tickets(chunk, statuses)
                drawn = self._projector.wheel.spin_all(cells, tickets)
                yield self._rewrite(chunk, columns, statuses, None, drawn)
            self._count(columns, statuses)
            self.traffic += np.bincount(cells[statuses < _MISSING], minlength=len(self.traffic))
            self._done += len(chunk)

    def _place(self, columns: Sequence[Column]) -> tuple[IntArray, IntArray]:
        """Each row's status and source cell. The cell means nothing if the row is unchanged."""
        codes = np.array([column.codes for column in columns])
        distinct, places = distinct_cells(np.maximum(codes, 0).T)
        placed = [self._projector.place(tuple(cell)) for cell in distinct.tolist()]
        cells, own = np.array(placed, np.int64).reshape(-1, 2).T
        beyond = np.any([column.fits == Fit.BEYOND for column in columns], axis=0)
        statuses = np.where(beyond | (own[places] == 0), _NEAREST, _OK)
        worst = codes.min(axis=0)
        statuses[worst == MISSING], statuses[worst == INVALID] = _MISSING, _INVALID
        return statuses, cells[places]

    def _tickets(self, chunk: Chunk, statuses: IntArray) -> IntArray:
        """Also marks as invalid the rows that need a key and have none."""
        if self._key is None:
            keys = pl.int_range(self._done, self._done + len(chunk), eager=True).cast(pl.String)
        else:
            keys = _key_texts(chunk, self._key)
            keyless = np.flatnonzero((keys == "").to_numpy() & (statuses < _MISSING))
            if len(keyless) and self._options.on_invalid == "error":
                reason = "cannot be a key. Give every row one, or drop `key`"
                raise self._source.bad_cell(chunk.rows[keyless[0]], self._key, None, reason)
            statuses[keyless] = _INVALID
        return self._lottery.tickets(keys.cast(pl.Binary).to_list(), len(chunk))

    def _split(
        self, chunk: Chunk, columns: Sequence[Column], statuses: IntArray, cells: IntArray
    ) -> Iterator[Rewrite]:
        weights = self._projector.repair.solution.weights
        repaired = statuses < _MISSING
        counts = np.where(repaired, np.diff(weights.indptr)[cells], 1)
        # A row can have thousands of outcomes, so pieces are cut by their output.
        piece_of = np.cumsum(counts) // max(_CELLS_PER_PIECE // chunk.frame.width, 1)
        for rows in np.split(np.arange(len(chunk)), np.flatnonzero(np.diff(piece_of)) + 1):
            origins = np.repeat(rows, counts[rows])
            within = np.arange(len(origins)) - np.searchsorted(origins, origins)
            entries = weights.indptr[cells[origins]] + within
            shares = np.where(repaired[origins], weights.data[entries], 1.0)
            more = [pl.Series("_index", origins + self._done), pl.Series("_weight", shares)]
            targets = weights.indices[entries].astype(np.int64)
            yield self._rewrite(chunk, columns, statuses, origins, targets, more)

    def _rewrite(
        self,
        chunk: Chunk,
        columns: Sequence[Column],
        statuses: IntArray,
        origins: IntArray | None,
        targets: IntArray,
        more: Sequence[pl.Series] = (),
    ) -> Rewrite:
        rows = slice(None) if origins is None else origins
        cells, unchanged = self._projector.repair.setting.target.cells, statuses[rows] >= _MISSING
        replacements = {
            self._columns[place]: self._replacement(
                place,
                Column(column.codes[rows], column.fits[rows], column.numbers[rows]),
                np.where(unchanged, -1, cells[:, place][targets]),
            )
            for place, column in enumerate(columns)
        }
        status = pl.Series("_status", STATUSES).gather(statuses[rows])
        return Rewrite(chunk, origins, replacements, [status, *more])

    def _replacement(self, place: int, old: Column, codes: IntArray) -> Replacement:
        feature, options = self._projector.target_features[place], self._options
        choices, picks = feature.outputs, codes
        if isinstance(feature, Bins):
            if options.keep_unmoved:
                codes = np.where((codes == old.codes) & (old.fits != Fit.BEYOND), -1, codes)
            picks = np.where((old.fits == Fit.LABEL) & (codes >= 0), codes + len(choices), codes)
            choices = choices + feature.output_labels
        # A typed format needs one type for the whole column, so it is judged by the first chunk.
        kind = self._source.first.frame.dtypes[self._columns[place]]
        comma = kind == pl.String and self._source.decimal(self._columns[place]) == ","
        textual = options.on_invalid == "pass" or (isinstance(feature, Bins) and feature.labels)
        if isinstance(feature, Levels) or (textual and not kind.is_numeric()):
            return Replacement(choices, picks, None, False, comma)
        numbers = np.where(codes >= 0, feature.positions[codes], old.numbers)
        whole = kind.is_integer() and all(isinstance(output, int) for output in feature.outputs)
        return Replacement(choices, picks, numbers, whole, comma)

    def _count(self, columns: Sequence[Column], statuses: IntArray) -> None:
        counts = np.bincount(statuses, minlength=len(STATUSES)).tolist()
        self.statuses += Counter(dict(zip(STATUSES, counts, strict=True)))
        worst = np.max([column.fits for column in columns], axis=0)
        self.rounded += int(((worst == Fit.ROUNDED) & (statuses < _MISSING)).sum())


def _key_texts(chunk: Chunk, column: int) -> pl.Series:
    """`draws.key_text`, for a column. A row with no key has the empty text."""
    series = chunk.frame.to_series(column)
    if series.dtype.is_float():
        return pl.Series([key_text(value) or "" for value in series.to_list()], dtype=pl.String)
    keys = chunk.text(column).fill_null("").str.strip_chars(PADDING)
    if keys.str.ends_with(".0").any():
        keys = keys.str.replace(r"^(-?[0-9]+)\.0$", "${1}")
    return keys
