"""JSON records of which most fields will be read, as a fit's are."""

import marshal
from collections.abc import Collection, Sequence
from itertools import islice

from evenhand.core.columns import RawColumn, RecordColumns, ValueColumn
from evenhand.core.errors import InvalidInputError
from evenhand.core.records import Record, in_blocks

# A gathered field costs time and a byte even in the records that lack it.
_MOST_GATHERED = 64


class GatheredColumns:
    """`RecordColumns`, but the first record's fields are all gathered in one pass.

    The records of a large body are packed, and every pass unpacks them whole. The columns are kept
    packed in their turn, since Python objects would take six times the memory.
    """

    def __init__(self, records: Sequence[Record]) -> None:
        self._ungathered = RecordColumns(records)
        self._names: dict[str, None] = {}
        self._pieces: dict[str, list[bytes]] = {}
        for place, block in enumerate(in_blocks(records)):
            if place == 0:
                self._pieces = {name: [] for name in islice(block[0], _MOST_GATHERED)}
            self._gather(RecordColumns(block))

    @property
    def names(self) -> Collection[str]:
        return self._names

    def __len__(self) -> int:
        return len(self._ungathered)

    def column(self, name: str) -> RawColumn:
        if name not in self._pieces:
            return self._ungathered.column(name)
        values: list[object] = []
        for piece in self._pieces[name]:
            values += marshal.loads(piece)  # only ever what `_gather` has dumped
        return ValueColumn(name, values)

    def _gather(self, block: RecordColumns) -> None:
        self._names |= dict.fromkeys(block.names)
        for name in list(self._pieces):
            try:
                self._pieces[name].append(marshal.dumps(block.values(name)))
            except InvalidInputError:
                # A record spells it in two ways, which is a fault only if the field is read.
                del self._pieces[name]
