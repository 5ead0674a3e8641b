"""Projection of JSON records. Plain Python, which for one record beats any array."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from evenhand.errors import InvalidInputError
from evenhand.notices import Notice
from evenhand.repair.draws import key_text
from evenhand.repair.features import Bins, Fit
from evenhand.repair.projector import ProjectionOptions, Projector
from evenhand.repair.records import (
    Record,
    bad_value,
    field_names,
    field_value,
    has_field,
    read_field,
    tally_notices,
)
from evenhand.tables.names import find_name, looks_misspelt, require_name


class Placed(NamedTuple):
    """A record that has been read. `cell` is -1 if it comes back unchanged."""

    status: str
    cell: int = -1
    fields: Sequence[str] = ()
    readings: Sequence[tuple[int, Fit]] = ()
    ticket: int = 0


class Projection:
    """Reads every record on creation, so that no error can follow the first row."""

    def __init__(
        self, projector: Projector, records: Sequence[Record], options: ProjectionOptions
    ) -> None:
        self._projector, self._records, self._options = projector, records, options
        self._lottery = projector.lottery(options)
        self.statuses: dict[str, int] = {}
        self._rounded = 0
        self.placed = [self._try_to_place(index, record) for index, record in enumerate(records)]
        if "missing" in self.statuses:
            self._refuse_absent_features()

    @property
    def notices(self) -> list[Notice]:
        return tally_notices(self.statuses | {"rounded": self._rounded})

    def rows(self) -> Iterator[dict[str, Any]]:
        projector, split = self._projector, self._options.mode == "split"
        for index, (record, placed) in enumerate(zip(self._records, self.placed, strict=True)):
            status = placed.status
            if placed.cell < 0:
                yield {"index": index, "weight": 1.0, "status": status, "record": record}
                continue
            if split:
                outcomes = projector.outcomes(placed.cell)
            else:
                outcomes = [(projector.wheel.spin(placed.cell, placed.ticket), 1.0)]
            for column, weight in outcomes:
                repaired = self._repaired(record, placed, projector.target_cells[column])
                yield {"index": index, "weight": weight, "status": status, "record": repaired}

    def _try_to_place(self, index: int, record: Record) -> Placed:
        try:
            placed = self._place(index, record)
        except InvalidInputError:
            if self._options.on_invalid == "error":
                raise
            placed = Placed("invalid")
        self.statuses[placed.status] = self.statuses.get(placed.status, 0) + 1
        return placed

    def _place(self, index: int, record: Record) -> Placed:
        fields, readings, worst = [], [], Fit.EXACT
        for feature in self._projector.features:
            field = feature.name if feature.name in record else find_name(feature.name, record)
            if field is not None and (reading := read_field(feature, record[field], index)):
                fields.append(field)
                readings.append(reading)
                worst = max(worst, reading[1])
        if len(readings) < len(self._projector.features):
            return Placed("missing")
        ticket = self._ticket(index, record) if self._options.mode == "sample" else 0
        cell, own = self._projector.place(tuple([code for code, _ in readings]))
        self._rounded += worst == Fit.ROUNDED
        status = "ok" if own and worst != Fit.BEYOND else "nearest"
        return Placed(status, cell, fields, readings, ticket)

    def _ticket(self, index: int, record: Record) -> int:
        key = self._options.key
        if key is None:
            return self._lottery.ticket(str(index))
        value = field_value(record, key)
        text = key_text(value)
        if text is None:
            raise bad_value(index, key, value, self._no_key(key))
        return self._lottery.ticket(text)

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

    def _refuse_absent_features(self) -> None:
        """Some clients omit empty fields, but a field that is misspelt, or that no record of many
        has, would leave every record unrepaired."""
        names = self._projector.names
        for name in names:
            if not has_field(self._records, name):
                spare = [f for f in field_names(self._records) if find_name(f, names) is None]
                expected = len(self._records) > 1 and self._options.on_invalid == "error"
                if expected or looks_misspelt(name, spare):
                    require_name(name, spare, "field", "/records")
