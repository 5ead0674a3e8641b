"""What the service, and `evenhand.load`, know of anything that is fitted and applied to records.

Storage, caching, aliases, export and file streaming use this interface and nothing more.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.columns import Columns, ColumnType
from evenhand.core.errors import InvalidInputError
from evenhand.core.features import Scalar
from evenhand.core.notices import Notice
from evenhand.core.records import Record
from evenhand.core.values import as_text

Options_contra = TypeVar("Options_contra", contravariant=True)

Document = Mapping[str, Any]

STATUSES = ("ok", "nearest", "missing", "invalid")
OK, NEAREST, EMPTY, UNREADABLE = range(4)
_ID = re.compile("[a-z]{3}_[0-9a-f]{1,60}")


@dataclass(frozen=True)
class Coded:
    """A column of few different values."""

    choices: Sequence[Scalar]
    picks: IntArray
    """Per row, the index of its value in `choices`, or -1 if it gets none."""


@dataclass(frozen=True)
class Replacement(Coded):
    """New values for a column. A row that gets none keeps its old value."""

    type: ColumnType
    """One type that holds every value which the column can ever get, for typed formats."""
    numbers: FloatArray | None
    """If that type is numeric: each row's number, new or old, or NaN."""
    decimal_comma: bool
    """Whether the column writes 1,5, so that new numbers must be written so too."""
    plain_choices: int
    """How many of the choices are values. Any after them are labels of bins."""

    def texts(self) -> list[str]:
        """The choices as a text file holds them."""
        return [
            as_text(c).replace(".", ",")
            if self.decimal_comma and isinstance(c, float)
            else as_text(c)
            for c in self.choices
        ]


@dataclass(frozen=True)
class Changes:
    """What to do to some rows of a table."""

    origins: IntArray | None
    """Per output row, the input row that it comes from. None if they are the same."""
    replaced: Mapping[str, Replacement]
    added: Mapping[str, Coded | IntArray | FloatArray]


class Run(Protocol):
    """What became of the records of one request."""

    @property
    def statuses(self) -> Mapping[str, int]: ...

    @property
    def notices(self) -> list[Notice]: ...

    @property
    def traffic(self) -> Iterable[tuple[int, int]]:
        """Pairs of a cell and a number of records, from which drift is measured."""


class RecordsRun(Run, Protocol):
    """Every record is read on creation, so that no error can follow the first row."""

    def rows(self) -> Iterator[dict[str, Any]]: ...


class TableRun(Run, Protocol):
    """Takes a table a block at a time. Its totals are whole once the last block is done."""

    @property
    def added_names(self) -> Sequence[str]: ...

    def changes(self, block: Columns) -> Iterator[Changes]: ...


class Fitted(Protocol[Options_contra]):
    kind: ClassVar[str]

    @property
    def id(self) -> str | None:
        """The id under which it was first stored, which its exports and their imports keep."""

    @property
    def checksum(self) -> str:
        """The same for its exports and their imports, in every release."""

    @property
    def feature_names(self) -> Sequence[str]: ...

    @property
    def size_in_bytes(self) -> int:
        """Roughly how much memory it holds."""

    def fields(self, options: Options_contra) -> list[str]:
        """The fields that it reads from a record."""

    def apply_to_records(
        self, records: Sequence[Record], options: Options_contra
    ) -> RecordsRun: ...

    def apply_to_table(self, options: Options_contra) -> TableRun: ...

    def pack(self) -> bytes:
        """As the database holds it."""

    def export(self) -> dict[str, Any]:
        """As versioned JSON. Long lists may still be arrays."""


def refuse_taken_names(run: TableRun, names: Collection[str]) -> None:
    if taken := [name for name in run.added_names if name in names]:
        raise InvalidInputError(
            f"The table has a column `{taken[0]}` already, and the reply adds one. Rename it."
        )


def require_of_export(kind: str, holds: bool, field: str, rule: str) -> None:
    if not holds:
        raise InvalidInputError(
            f"This is not a whole {kind}: `{field}` must {rule}. Export it again.", f"/{field}"
        )


def checked_id(kind: str, stated: object) -> str | None:
    """An id is written into queries and files, and an export may have been edited."""
    is_id = stated is None or (isinstance(stated, str) and _ID.fullmatch(stated) is not None)
    require_of_export(kind, is_id, "id", "be as it was exported")
    return None if stated is None else str(stated)
