"""JSON records, read against features."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from evenhand.core.errors import InvalidInputError, LimitError, quoted
from evenhand.core.features import Feature, Reading
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.values import (
    UnreadableValueError,
    find_name,
    looks_misspelt,
    read_number,
    require_name,
)

Record = dict[str, Any]

RECORDS_AT_ONCE = 4096

_HAPPENINGS = {
    "missing": "had an empty feature, and came back unchanged",
    "invalid": "had a value that could not be read, and came back unchanged",
    "nearest": "lay beyond a feature's range or in a combination that the map lacks, and went by "
    "the nearest cell; the promise does not cover that",
    "rounded": "had a number that lies between two of its feature's known values, and was read as "
    "the nearer one; with `bins`, every number has a place",
    "skipped": "had an empty feature or weight, and did not count",
    "skipped-invalid": "had a value that could not be read, and did not count",
    "beyond-range": "lay beyond a feature's range, and counted in the nearest cell",
}


def count_notices(counts: Mapping[str, int]) -> list[Notice]:
    return [
        notice(code, f"{counted(count, 'record')} {_HAPPENINGS[code]}.")
        for code, count in counts.items()
        if count and code != "ok"
    ]


def limit_records(count: int, most: int) -> None:
    if count > most:
        raise LimitError(
            f"There are {count:,} records; the limit is {most:,} a request "
            "(EVENHAND_MAX_RECORDS). Send them in parts, or as a file.",
            "/records",
        )


def field_names(records: Sequence[Record]) -> Collection[str]:
    return dict.fromkeys(chain.from_iterable(records))


def in_blocks(records: Iterable[Record]) -> Iterator[list[Record]]:
    """Each is long enough for arrays to pay, and short enough to hold unpacked."""
    remaining = iter(records)
    while block := list(islice(remaining, RECORDS_AT_ONCE)):
        yield block


def has_field(records: Sequence[Record], name: str) -> bool:
    return any(find_name(name, record) is not None for record in records)


def field_value(record: Mapping[str, Any], name: str) -> Any:
    found = name if name in record else find_name(name, record)
    return None if found is None else record[found]


def bad_value(index: int, name: str, value: object, reason: object) -> InvalidInputError:
    escaped = name.replace("~", "~0").replace("/", "~1")
    return InvalidInputError(
        f"In record {index}, field {quoted(name)}: {quoted(value)} {reason}.",
        f"/records/{index}/{escaped}",
    )


def read_field(feature: Feature, value: object, index: int) -> Reading:
    try:
        return feature.read(value)
    except UnreadableValueError as error:
        raise bad_value(index, feature.name, value, error) from None


def refuse_absent_fields(
    names: Sequence[str], known: Sequence[str], records: Sequence[Record], on_invalid: str
) -> None:
    """Some clients omit empty fields, but a field that is misspelt, or that no record of many has,
    would leave every record without a result. `known` are all the fields that are read."""
    for name in names:
        if not has_field(records, name):
            spare = [field for field in field_names(records) if find_name(field, known) is None]
            if (len(records) > 1 and on_invalid == "error") or looks_misspelt(name, spare):
                require_name(name, spare, "field", "/records")


def record_number(record: Record, name: str, index: int) -> float | None:
    value = record.get(name)
    if (type(value) is int or type(value) is float) and -1e15 < value < 1e15:
        return value  # the commonest case, first
    value = field_value(record, name)
    try:
        return read_number(value)
    except UnreadableValueError as error:
        raise bad_value(index, name, value, error) from None
