"""Applying a map: from a record's values to its source cell, and on to its outcomes.

A few JSON records are fastest in plain Python, and a table is fastest in arrays, so each has a
class. They share the `Projector`, and tests hold their outcomes equal.
"""

from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.cells import distinct_cells
from evenhand.core.columns import (
    INVALID,
    MISSING,
    Column,
    Columns,
    ColumnType,
    RawColumn,
    read_column,
)
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.features import Bins, Feature, Fit, Levels
from evenhand.core.notices import Notice, notice
from evenhand.core.records import (
    Record,
    bad_value,
    count_notices,
    field_names,
    field_value,
    has_field,
    read_field,
    refuse_absent_fields,
)
from evenhand.core.values import as_text, find_name, fold, key_text, require_name
from evenhand.serving.draws import Hasher, Sampler
from evenhand.serving.fitted import (
    EMPTY,
    NEAREST,
    OK,
    STATUSES,
    UNREADABLE,
    Changes,
    Coded,
    Replacement,
)
from evenhand.serving.map_format import export_map, map_checksum, pack_map
from evenhand.serving.maps import FittedMap

_MOST_REMEMBERED_CELLS = 50_000
# In traffic, the cell of a record that is missing, invalid or outside the map.
UNPLACED = -1
# Among so many keys, one that a fifth of them share is no person's.
_FEWEST_KEYS, _MOST_KEYS_COMPARED = 50, 2000
_CELLS_PER_PIECE = 1_000_000


class ProjectionOptions(Protocol):
    mode: Literal["sample", "split"]
    key: str | None
    seed: int | None
    on_invalid: Literal["error", "pass"]
    keep_unmoved: bool


class Projector:
    """A map that is ready to serve."""

    kind: ClassVar[str] = "map"

    def __init__(self, repair: FittedMap) -> None:
        problem = repair.problem
        self.map = repair
        self.id = repair.id
        self.features, self.target_features = problem.source.features, problem.target.features
        self.feature_names = problem.feature_names
        self.target_cells: list[list[int]] = problem.target.cells.tolist()
        self.sampler = Sampler(repair.weights)
        self._rows = {tuple(cell): row for row, cell in enumerate(problem.source.cells.tolist())}
        self._nearest: dict[tuple[int, ...], int] = {}
        self._positions = [feature.positions for feature in self.features]
        self._last_keyed: tuple[object, Hasher] | None = None

    @property
    def checksum(self) -> str:
        return map_checksum(self.map)

    @property
    def size_in_bytes(self) -> int:
        """A value, a column and a cumulative weight per entry, and Python objects per cell."""
        cells = len(self._rows) + len(self.target_cells)
        return 20 * len(self.map.weights.data) + 100 * cells * (4 + len(self.features))

    def fields(self, options: ProjectionOptions) -> list[str]:
        return [*self.feature_names, *filter(None, [options.key])]

    def apply_to_records(
        self, records: Sequence[Record], options: ProjectionOptions
    ) -> "RecordsProjection":
        return RecordsProjection(self, records, options)

    def apply_to_table(self, options: ProjectionOptions) -> "TableProjection":
        return TableProjection(self, options)

    def pack(self) -> bytes:
        return pack_map(self.map)

    def export(self) -> dict[str, Any]:
        return export_map(self.map)

    def place(self, codes: tuple[int, ...]) -> tuple[int, bool]:
        """The source cell for these codes, and whether it is their own or only the nearest."""
        row = self._rows.get(codes)
        if row is not None:
            return row, True
        row = self._nearest.get(codes)
        if row is None:
            start = np.array([[of[code] for of, code in zip(self._positions, codes, strict=True)]])
            problem = self.map.problem
            row = int(problem.distances_from(start, problem.source).argmin())
            if len(self._nearest) < _MOST_REMEMBERED_CELLS:
                self._nearest[codes] = row
        return row, False

    def place_all(self, columns: Sequence[Column]) -> tuple[IntArray, IntArray]:
        """Each row's status and source cell. The cell means nothing if the row is unchanged."""
        codes = np.array([column.codes for column in columns])
        distinct, places = distinct_cells(np.maximum(codes, 0).T)
        placed = [self.place(tuple(cell)) for cell in distinct.tolist()]
        cells, is_exact = np.array(placed, np.int64).reshape(-1, 2).T
        beyond = np.any([column.fits == Fit.BEYOND for column in columns], axis=0)
        statuses = np.where(beyond | (is_exact[places] == 0), NEAREST, OK)
        worst = codes.min(axis=0)
        statuses[worst == MISSING], statuses[worst == INVALID] = EMPTY, UNREADABLE
        return statuses, cells[places]

    def hasher(self, options: ProjectionOptions) -> Hasher:
        if options.key is None:
            return Hasher(self.feature_names, keyed=False, seed=options.seed)
        asked = options.key, options.seed
        if (last := self._last_keyed) and last[0] == asked:
            return last[1]
        if fold(options.key) in map(fold, self.feature_names):
            raise InvalidInputError(
                f"The key {quoted(options.key)} is a repaired feature, so equal records would all "
                "land together and parity would be lost. Use a field that identifies the person.",
                "/key",
            )
        self._last_keyed = last = asked, Hasher(self.feature_names, keyed=True, seed=options.seed)
        return last[1]


class Placed(NamedTuple):
    """A record that has been read. `cell` is -1 if it comes back unchanged."""

    status: str
    cell: int = -1
    fields: Sequence[str] = ()
    readings: Sequence[tuple[int, Fit]] = ()


class RecordsProjection:
    def __init__(
        self, projector: Projector, records: Sequence[Record], options: ProjectionOptions
    ) -> None:
        self._projector, self._records, self._options = projector, records, options
        self._hasher = projector.hasher(options)
        self.statuses: dict[str, int] = {}
        self._rounded = 0
        # Equal placings share one object, so that a record costs 16 bytes here and not 400.
        self._placed: list[Placed] = []
        self._hashes = array("q")
        self._per_cell: dict[int, int] = {}
        distinct: dict[Placed, Placed] = {}
        for index, record in enumerate(records):
            placed, hashed = self._try_to_place(index, record)
            self._placed.append(distinct.setdefault(placed, placed))
            self._hashes.append(hashed)
            cell = placed.cell if placed.status == "ok" else UNPLACED
            self._per_cell[cell] = self._per_cell.get(cell, 0) + 1
        if "missing" in self.statuses:
            refuse_absent_fields(
                projector.feature_names, projector.feature_names, records, options.on_invalid
            )

    @property
    def notices(self) -> list[Notice]:
        found = count_notices(self.statuses | {"rounded": self._rounded})
        if len(self._placed) >= _FEWEST_KEYS:
            found += _shared_key_warning(
                list(islice(filter(None, self._hashes), _MOST_KEYS_COMPARED))
            )
        return found

    @property
    def traffic(self) -> Iterable[tuple[int, int]]:
        return self._per_cell.items()

    def rows(self) -> Iterator[dict[str, Any]]:
        projector, split = self._projector, self._options.mode == "split"
        for index, (record, placed) in enumerate(zip(self._records, self._placed, strict=True)):
            status = placed.status
            if placed.cell < 0:
                yield {"index": index, "weight": 1.0, "status": status, "record": record}
                continue
            if split:
                columns, weights = projector.map.weights.row(placed.cell)
                outcomes = list(zip(columns.tolist(), weights.tolist(), strict=True))
            else:
                outcomes = [(projector.sampler.sample(placed.cell, self._hashes[index]), 1.0)]
            for column, weight in outcomes:
                repaired = self._repaired(record, placed, projector.target_cells[column])
                yield {"index": index, "weight": weight, "status": status, "record": repaired}

    def _try_to_place(self, index: int, record: Record) -> tuple[Placed, int]:
        try:
            placed, hashed = self._place(index, record)
        except InvalidInputError:
            if self._options.on_invalid == "error":
                raise
            placed, hashed = Placed("invalid"), 0
        self.statuses[placed.status] = self.statuses.get(placed.status, 0) + 1
        return placed, hashed

    def _place(self, index: int, record: Record) -> tuple[Placed, int]:
        fields, readings, worst = [], [], Fit.EXACT
        for feature in self._projector.features:
            field = feature.name if feature.name in record else find_name(feature.name, record)
            if field is not None and (reading := read_field(feature, record[field], index)):
                fields.append(field)
                readings.append(reading)
                worst = max(worst, reading[1])
        if len(readings) < len(self._projector.features):
            return Placed("missing"), 0
        hashed = self._hash(index, record) if self._options.mode == "sample" else 0
        cell, is_exact = self._projector.place(tuple([code for code, _ in readings]))
        self._rounded += worst == Fit.ROUNDED
        status = "ok" if is_exact and worst != Fit.BEYOND else "nearest"
        return Placed(status, cell, tuple(fields), tuple(readings)), hashed

    def _hash(self, index: int, record: Record) -> int:
        key = self._options.key
        if key is None:
            return self._hasher.hash(str(index))
        value = field_value(record, key)
        text = key_text(value)
        if text is None:
            raise bad_value(index, key, value, self._no_key(key))
        return self._hasher.hash(text)

    def _no_key(self, key: str) -> str:
        if self._options.on_invalid == "error" and not has_field(self._records, key):
            require_name(key, field_names(self._records), "key field", "/key")
        return "cannot be a key. Give every record text or a number there, or drop `key`"

    def _repaired(self, record: Record, placed: Placed, codes: list[int]) -> Record:
        repaired = record.copy()
        for feature, field, (origin, fit), code in zip(
            self._projector.target_features, placed.fields, placed.readings, codes, strict=True
        ):
            if not isinstance(feature, Bins):
                repaired[field] = feature.outputs[code]
            elif not (self._options.keep_unmoved and code == origin and fit != Fit.BEYOND):
                outputs = feature.output_labels if fit == Fit.LABEL else feature.outputs
                repaired[field] = outputs[code]
        return repaired


class TableProjection:
    def __init__(self, projector: Projector, options: ProjectionOptions) -> None:
        self._projector, self._options = projector, options
        self._hasher = projector.hasher(options)
        self._done = self._rounded = 0
        self._per_cell = np.zeros(len(projector.map.problem.source.cells) + 1, np.int64)
        self._key_warnings: list[Notice] = []
        self.statuses: Counter[str] = Counter()
        self.added_names = ["_status", "_index", "_weight"][: 3 if options.mode == "split" else 1]

    @property
    def notices(self) -> list[Notice]:
        return count_notices({**self.statuses, "rounded": self._rounded}) + self._key_warnings

    @property
    def traffic(self) -> Iterable[tuple[int, int]]:
        counts = enumerate(self._per_cell.tolist(), UNPLACED)
        return [(cell, count) for cell, count in counts if count]

    def changes(self, block: Columns) -> Iterator[Changes]:
        projector, options = self._projector, self._options
        raws = [block.column(name) for name in projector.feature_names]
        key = None if options.key is None else block.column(options.key)
        columns = [
            read_column(feature, raw, pass_invalid=options.on_invalid == "pass")
            for feature, raw in zip(projector.features, raws, strict=True)
        ]
        statuses, cells = projector.place_all(columns)
        if options.mode == "split":
            pieces = self._every_outcome(statuses, cells, len(block.names))
        else:
            drawn = projector.sampler.sample_all(cells, self._hashes(key, statuses))
            pieces = iter([(None, drawn, {})])
        target_cells = projector.map.problem.target.cells
        for origins, targets, added in pieces:
            row_statuses = statuses if origins is None else statuses[origins]
            replaced = {
                name: self._replacement(
                    projector.target_features[place],
                    raws[place],
                    columns[place],
                    origins,
                    np.where(row_statuses >= EMPTY, -1, target_cells[:, place][targets]),
                )
                for place, name in enumerate(projector.feature_names)
            }
            yield Changes(origins, replaced, {"_status": Coded(STATUSES, row_statuses), **added})
        self._count(columns, statuses, cells)

    def _hashes(self, key: RawColumn | None, statuses: IntArray) -> IntArray:
        """Also marks as invalid the rows that need a key and have none."""
        if key is None:
            positions = range(self._done, self._done + len(statuses))
            return self._hasher.hash_all(map(b"%d".__mod__, positions), len(statuses))
        keys = key.keys()
        if not all(keys):
            keyless = np.flatnonzero(np.array([not text for text in keys]) & (statuses < EMPTY))
            if len(keyless) and self._options.on_invalid == "error":
                reason = "cannot be a key. Give every row one, or drop `key`"
                raise key.refusal(int(keyless[0]), None, reason)
            statuses[keyless] = UNREADABLE
        hashes = self._hasher.hash_all(keys, len(keys))
        self._key_warnings = self._key_warnings or _shared_key_warning(hashes[statuses < EMPTY])
        return hashes

    def _every_outcome(
        self, statuses: IntArray, cells: IntArray, width: int
    ) -> Iterator[tuple[IntArray | None, IntArray, dict[str, IntArray | FloatArray]]]:
        """Per piece of output: each row's origin, its target cell, and the added columns."""
        weights, repaired = self._projector.map.weights, statuses < EMPTY
        counts = np.where(repaired, np.diff(weights.indptr)[cells], 1)
        # A row can have thousands of outcomes, so pieces are cut by their output.
        piece_of = np.cumsum(counts) // max(_CELLS_PER_PIECE // width, 1)
        for rows in np.split(np.arange(len(cells)), np.flatnonzero(np.diff(piece_of)) + 1):
            origins = np.repeat(rows, counts[rows])
            within = np.arange(len(origins)) - np.searchsorted(origins, origins)
            entries = weights.indptr[cells[origins]] + within
            shares = np.where(repaired[origins], weights.data[entries], 1.0)
            targets = weights.indices[entries].astype(np.int64)
            yield origins, targets, {"_index": origins + self._done, "_weight": shares}

    def _replacement(
        self,
        feature: Feature,
        raw: RawColumn,
        old: Column,
        origins: IntArray | None,
        codes: IntArray,
    ) -> Replacement:
        kind = self._output_type(feature, raw.type)
        if isinstance(feature, Levels) and kind in ("integer", "float"):
            old = replace(old, numbers=raw.plain_numbers())
        old = old if origins is None else old.take(origins)
        choices, picks, numbers = feature.outputs, codes, None
        if isinstance(feature, Bins):
            if self._options.keep_unmoved:
                codes = np.where((codes == old.codes) & (old.fits != Fit.BEYOND), -1, codes)
            picks = np.where((old.fits == Fit.LABEL) & (codes >= 0), codes + len(choices), codes)
            choices = choices + feature.output_labels
        if kind in ("integer", "float"):
            new = np.array(feature.outputs, np.float64)[codes]
            numbers = np.where(codes >= 0, new, old.numbers)
        return Replacement(choices, picks, kind, numbers, raw.decimal == ",", len(feature.outputs))

    def _output_type(self, feature: Feature, given: ColumnType) -> ColumnType:
        """A column keeps its type where every value that it can get fits that type."""
        kinds = set(map(type, feature.outputs))
        if given in ("integer", "float") and kinds <= {int, float}:
            return "integer" if given == "integer" and kinds == {int} else "float"
        if isinstance(feature, Levels):
            truths = {as_text(level).lower() for level in feature.levels} <= {"true", "false"}
            return "boolean" if given == "boolean" and truths else "text"
        labelled = isinstance(feature, Bins) and feature.labels
        return "text" if labelled or self._options.on_invalid == "pass" else "float"

    def _count(self, columns: Sequence[Column], statuses: IntArray, cells: IntArray) -> None:
        counts = np.bincount(statuses, minlength=len(STATUSES)).tolist()
        self.statuses += Counter(dict(zip(STATUSES, counts, strict=True)))
        worst, repaired = np.max([column.fits for column in columns], axis=0), statuses < EMPTY
        self._rounded += int(((worst == Fit.ROUNDED) & repaired).sum())
        self._per_cell += np.bincount(
            np.where(statuses == OK, cells, UNPLACED) + 1, minlength=len(self._per_cell)
        )
        self._done += len(statuses)


def _shared_key_warning(hashes: Sequence[int] | IntArray) -> list[Notice]:
    counts = np.unique(hashes[:_MOST_KEYS_COMPARED], return_counts=True)[1]
    if counts.sum() < _FEWEST_KEYS or counts.max() * 5 <= counts.sum():
        return []
    detail = (
        f"{counts.max() / counts.sum():.0%} of the records share one key, and so one draw, which "
        "undoes parity. Unless they are one person's, use a field that identifies the person."
    )
    return [notice("key-is-shared", detail)]
