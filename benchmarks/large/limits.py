"""Each default limit, just under and just over, with the server's memory capped by the kernel."""

import gzip
import json
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, product, repeat
from pathlib import Path
from typing import NamedTuple

import openpyxl

from benchmarks.common import print_table
from benchmarks.large.maps import ZIP, write_banded_map
from benchmarks.large.measuring import JSON, Bench, bench
from evenhand.api.reading.json_bodies import json_chunks
from evenhand.core.limits import Limits
from evenhand.serving.archive import read_archive
from tests.support.samples import table

LIMITS = Limits.model_construct()
PROJECT, FILE, BATCH = (
    "/v1/maps/{map}/project",
    "/v1/maps/{map}/project/file",
    "/v1/batches/upload?population_id={population}",
)


class Case(NamedTuple):
    path: str
    header: str
    write: Callable[[Bench, Path, int], object]
    """Writes a body at the limit if it is given 0, and past it if 1."""
    cap_megabytes: int = 700


def _text(make: Callable[[int], Iterable[bytes]]) -> Callable[[Bench, Path, int], None]:
    def write(_rig: Bench, path: Path, over: int) -> None:
        with path.open("wb") as file:
            file.writelines(make(over))

    return write


def _json(make: Callable[[int], object]) -> Callable[[Bench, Path, int], None]:
    return _text(lambda over: [json.dumps(make(over), separators=(",", ":")).encode()])


def _filled(start: bytes, item: bytes, end: bytes, size: int) -> Iterator[bytes]:
    """Exactly `size` bytes: as many items as fit, and then spaces."""
    count, spare = divmod(size - len(start) - len(end), len(item))
    blocks = repeat(item * 1000, count // 1000)
    return chain([start], blocks, [item * (count % 1000), end, b" " * spare])


def _csv(size: int) -> Iterator[bytes]:
    return _filled(b"score,note\n", b"1," + b"x" * 997 + b"\n", b"1,x", size)


def _nested(depth: int) -> object:
    return [_nested(depth - 1)] if depth else 0


def _population(groups: int = 2, features: int = 1) -> object:
    counts = {f"g{n}": [1, n + 1] for n in range(groups)}
    return {
        "tables": [
            table([f"f{n}" for n in range(features)], [[0] * features, [1] * features], **counts)
        ]
    }


def _cells(count: int) -> object:
    cells = list(product(range(1001), range(1000)))[:count]
    return {"tables": [table(["x", "y"], cells, A=[1] * count, B=[2] * count)]}


def _gzipped(_rig: Bench, path: Path, over: int) -> None:
    with gzip.open(path, "wb", compresslevel=1) as file:
        file.writelines(_csv(LIMITS.max_decompressed_bytes + over))


def _workbook(rig: Bench, path: Path, over: int) -> None:
    book = openpyxl.Workbook()
    book.active.append(["score", "note"])
    book.save(rig.folder / "empty.xlsx")
    row = b'<row><c><v>1</v></c><c t="inlineStr"><is><t>' + b"x" * 900 + b"</t></is></c></row>"
    with (
        zipfile.ZipFile(rig.folder / "empty.xlsx") as old,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        parts = {name: old.read(name) for name in old.namelist()}
        start, _, end = parts.pop(sheet := "xl/worksheets/sheet1.xml").partition(b"</sheetData>")
        for name, content in parts.items():
            new.writestr(name, content)
        size = LIMITS.max_workbook_bytes + over - sum(map(len, parts.values()))
        with new.open(sheet, "w") as member:
            member.writelines(_filled(start, row, b"</sheetData>" + end, size))


def _map_as_json(rig: Bench, path: Path, over: int) -> None:
    """The largest map that can be stored is under this limit. Spaces take it over."""
    if not over:
        write_banded_map(rig, 10_000, 4980, path)
        with path.open("rb") as file:
            export = read_archive(file)
        with path.open("wb") as file:
            file.writelines(json_chunks(export))
    with path.open("ab") as file:
        file.write(b" " * (LIMITS.max_import_bytes + 1 - path.stat().st_size) * over)


CASES = {
    "MAX_BODY_BYTES": Case(
        PROJECT,
        JSON,
        _text(
            lambda over: _filled(
                b'{"records":[',
                b'{"score":1,"note":"' + b"x" * 60 + b'"},',
                b"{}]}",
                LIMITS.max_body_bytes + over,
            )
        ),
    ),
    "MAX_RECORDS": Case(
        PROJECT, JSON, _json(lambda over: {"records": [{"score": 1}] * (LIMITS.max_records + over)})
    ),
    "MAX_NESTING": Case(
        PROJECT,
        JSON,
        _json(
            lambda over: {"records": [{"score": 1, "a": _nested(LIMITS.max_nesting - 3 + over)}]}
        ),
    ),
    "MAX_GROUPS": Case(
        "/v1/populations", JSON, _json(lambda over: _population(groups=LIMITS.max_groups + over))
    ),
    "MAX_FEATURES": Case(
        "/v1/populations",
        JSON,
        _json(lambda over: _population(features=LIMITS.max_features + over)),
    ),
    "MAX_TABLE_CELLS": Case(
        "/v1/populations", JSON, _json(lambda over: _cells(LIMITS.max_table_cells + over))
    ),
    "MAX_CELLS": Case(
        "/v1/maps/import",
        ZIP,
        lambda rig, path, over: write_banded_map(rig, LIMITS.max_cells + over, 9, path),
        2000,
    ),
    "a stored map": Case(
        "/v1/maps/import",
        ZIP,
        lambda rig, path, over: write_banded_map(rig, 10_000, 4980 + 20 * over, path),
        5000,
    ),
    "MAX_IMPORT_BYTES": Case("/v1/maps/import", JSON, _map_as_json, 5000),
    "MAX_COLUMNS": Case(
        FILE,
        "",
        _text(
            lambda over: [
                b",".join([b"score", *(b"c%d" % n for n in range(LIMITS.max_columns - 1 + over))]),
                *repeat(b"\n1" + b",x" * (LIMITS.max_columns - 1 + over), 5000),
            ]
        ),
    ),
    "MAX_CELL_LENGTH": Case(
        FILE,
        "",
        _text(
            lambda over: [
                b"score,note",
                *repeat(b"\n1," + b"x" * (LIMITS.max_cell_length + over), 1000),
            ]
        ),
    ),
    "MAX_FILE_ROWS": Case(
        BATCH,
        "",
        _text(lambda over: _filled(b"score\n", b"1\n", b"", 4 + 2 * (LIMITS.max_file_rows + over))),
    ),
    "MAX_FILE_BYTES": Case(BATCH, "", _text(lambda over: _csv(LIMITS.max_file_bytes + over))),
    "MAX_DECOMPRESSED_BYTES": Case(BATCH, "", _gzipped),
    "MAX_WORKBOOK_BYTES": Case(BATCH, "", _workbook),
}


def run() -> None:
    rows = []
    for name, case in CASES.items():
        row = [name, f"{case.cap_megabytes:,} MB"]
        with bench() as rig:
            path = case.path.format(
                map=rig.small["id"], population=rig.small["spec"]["population_id"]
            )
            for over in (0, 1):
                case.write(rig, body := rig.folder / "body", over)
                if not over:
                    rig.cap_memory(case.cap_megabytes * 10**6)
                found = rig.measure(partial(rig.curl, path, body, *filter(None, [case.header])))
                row.append(
                    f"{found.status} in {found.seconds:.1f} s, {found.peak_bytes / 1e6:,.0f} MB"
                )
                if (found.status < 300) == over or found.status >= 500:
                    row[-1] += f" WRONG: {rig.reply.read_bytes()[:300]!r}"
        rows.append(row)
    print_table(["limit", "cap above rest", "at the limit", "just past it"], rows)
