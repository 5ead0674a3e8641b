"""An xlsx sheet, a row at a time, as text."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import datetime, time
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from evenhand.core.errors import Choice, ChoiceError, EvenhandError, InvalidInputError, quoted
from evenhand.core.limits import MIB, Limits
from evenhand.core.notices import Notice, notice
from evenhand.core.values import as_text, require_name
from evenhand.tables.files import File, too_large_unpacked
from evenhand.tables.read.delimited import LONGEST_ROW_BYTES
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.read.source import (
    Chunk,
    Source,
    cell_too_long,
    limit_cells,
    limit_columns,
    limit_rows,
)
from evenhand.tables.read.surroundings import (
    HEAD_ROWS,
    find_header,
    refuse_if_empty,
    squared,
    without_notes,
)

if TYPE_CHECKING:
    from openpyxl import Workbook

EXCEL_ROWS = 1_048_576
_ROWS_PER_CHUNK = 5000
_CELL_TYPES = re.compile(
    r"(?P<boolean>true|false)|(?P<date>\d{4}-\d\d-\d\d(?: \d\d:\d\d:\d\d(?:\.\d+)?)?)|"
    r"(?P<time>\d\d:\d\d:\d\d(?:\.\d+)?)"
)

# It warns of styles and extensions that it drops, none of which is read here.
warnings.filterwarnings("ignore", module="openpyxl")


def read_workbook(
    file: File,
    options: ReadOptions,
    wanted: Collection[str],
    limits: Limits,
    notices: list[Notice],
    cleanup: ExitStack,
    *,
    as_grid: bool,
) -> Source:
    from openpyxl import load_workbook  # slow to load, and many services never see a workbook

    def opened(*, data_only: bool) -> "Workbook":
        book = load_workbook(file, read_only=True, data_only=data_only, keep_links=False)
        return cleanup.enter_context(closing(book))

    with _damage():
        has_formulas = _inspect(file, limits)
        book = opened(data_only=True)
        name = _choose_sheet(book, options.sheet, limits, notices)
        formulas = opened(data_only=False)[name] if has_formulas else None
    source = Source("workbook", [], iter(()))
    rows = _rows(book[name], formulas, options.decimal, limits, source)
    head = list(islice(rows, HEAD_ROWS))
    refuse_if_empty(head)
    columns, skipped = ([], 0) if as_grid else find_header(head, wanted, options, notices)
    # A sheet does not mark where a row ends, so the data may reach past the last name.
    width = max(len(columns), *map(len, head[skipped:]), 1)

    def chunks() -> Iterator[Chunk]:
        body, first = chain(head[skipped:], rows), skipped + 1
        while taken := list(islice(body, _ROWS_PER_CHUNK)):
            chunk = squared(
                [row and row + [""] * (width - len(row)) for row in taken], first, width
            )
            limit_rows(first + len(taken) - 1, limits)
            limit_cells(chunk, limits)
            yield chunk
            first += len(taken)

    columns += [""] * (width - len(columns))
    body = chunks() if as_grid else without_notes(chunks(), skipped, columns, wanted, notices)
    return replace(source, columns=columns, _chunks=body)


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (EvenhandError, MemoryError):
        raise
    except Exception:  # the library lets through whatever its XML and zip layers raise
        raise InvalidInputError(
            "The file is a zip, but not a whole xlsx workbook. Save it again as xlsx or CSV; "
            "if it is an archive, send the file inside it."
        ) from None


def _inspect(file: File, limits: Limits) -> bool:
    """Refuse what would not fit in memory, before parsing; and say whether there are formulas."""
    formulas = False
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > limits.max_workbook_bytes:
            raise too_large_unpacked(limits.max_workbook_bytes, "MAX_WORKBOOK_BYTES")
        for part in parts:
            if part.filename.endswith((".xml", ".rels")):
                # Rows and shared strings are parsed one at a time, and all else whole.
                unbroken, tail = 0, b""
                with archive.open(part) as content:
                    while block := content.read(MIB):
                        broken = b"row>" in block or b"si>" in block
                        unbroken = 0 if broken else unbroken + len(block)
                        if unbroken > LONGEST_ROW_BYTES:
                            raise cell_too_long(1, limits)
                        formulas, tail = formulas or b"f>" in tail + block, block[-1:]
    return formulas


def _choose_sheet(book: "Workbook", name: str | None, limits: Limits, notices: list[Notice]) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if name is not None:
        return require_name(name, titles, "sheet")
    if len(titles) == 1:
        return titles[0]
    widths = {
        sheet.title: [sum(map(bool, row)) for row in islice(_rows(sheet, None, None, limits), 100)]
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }
    tables = [title for title, sizes in widths.items() if sum(size > 1 for size in sizes) > 1]
    tables = tables or [title for title, sizes in widths.items() if any(sizes)] or titles[:1]
    if len(tables) > 1:
        names = ", ".join(map(quoted, tables[:12]))
        raise ChoiceError(
            f"The workbook has tables on {names}. Choose one with `sheet=`.",
            (Choice({"sheet": title}, f"Read the sheet {quoted(title)}.") for title in tables),
        )
    detail = (
        f"Read the sheet {quoted(tables[0])}, the only one with a table. `sheet` picks another."
    )
    notices.append(notice("sheet-chosen", detail))
    return tables[0]


def _rows(
    sheet: Any, formulas: Any, decimal: str | None, limits: Limits, source: Source | None = None
) -> Iterator[list[str]]:
    with _damage():
        # The size that a sheet declares is often wrong.
        for opened in filter(None, (sheet, formulas)):
            opened.reset_dimensions()
        written = formulas.iter_rows(values_only=True) if formulas else None
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if number > EXCEL_ROWS:
                raise ValueError("more rows than a sheet can have")
            row = ["" if cell.value is None else _text(cell, decimal) for cell in cells]
            if source:
                _note_types(source, number, cells)
            if written:
                # A formula that was never calculated has no value, and must not pass for empty.
                pairs = zip(row, cells, next(written), strict=True)
                row = [
                    str(f) if f and c.value is None and c.data_type == "n" else t
                    for t, c, f in pairs
                ]
            while row and not row[-1]:
                row.pop()
            limit_columns(len(row), limits)
            yield row


def _note_types(source: Source, row: int, cells: Sequence[Any]) -> None:
    for column, cell in enumerate(cells):
        if cell.data_type in ("b", "d"):
            formats = source.cell_formats.setdefault(column, {})
            formats.setdefault(cell_type(_text(cell, None)) or "", cell.number_format)
        elif cell.data_type == "s" and cell_type(cell.value or ""):
            source.text_cells.add((row, column))


def cell_type(text: str) -> str | None:
    """The type of cell that is read as such a text, other than a number."""
    found = _CELL_TYPES.fullmatch(text)
    return found and found.lastgroup


def _text(cell: Any, decimal: str | None) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # an id shown as 007
    text = as_text(value)
    return text.replace(".", ",") if decimal == "," and isinstance(value, float) else text
