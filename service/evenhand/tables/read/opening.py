"""The one reader behind every file route. It goes by the file's bytes, never its name or type."""

import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager

from evenhand.core.errors import InvalidInputError
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice
from evenhand.tables.files import GZIP_MAGIC, File, as_utf8, gunzip, start_of
from evenhand.tables.read.delimited import read_delimited
from evenhand.tables.read.header_rows import ROWS_LOOKED_AT, further_header_rows
from evenhand.tables.read.headerless import refuse_if_headerless
from evenhand.tables.read.json_table import read_json_table
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.read.parquet import read_parquet
from evenhand.tables.read.source import Source
from evenhand.tables.read.workbook import read_workbook

_LOOKS_LIKE_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*(?:[{\[]|\]\s*$))')
_AS_CSV = "Save the table as CSV or xlsx"
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": (
        "an old .xls workbook, or one with a password",
        "Open it in Excel or LibreOffice, and save it as xlsx or CSV with no password",
    ),
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": (
        "an OpenDocument (.ods) file",
        "Open it in LibreOffice, and save it as xlsx or CSV",
    ),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": (
        "a Stata (.dta) file",
        "Convert it with `export delimited` in Stata, or with "
        "`pandas.read_stata(path).to_csv(out)`",
    ),
    rb"\$FL[23]": (
        "an SPSS (.sav) file",
        "Convert it with Save As, CSV in SPSS or PSPP, or with "
        "`pandas.read_spss(path).to_csv(out)`",
    ),
    rb".{0,80}SPSS PORT FILE": (
        "an SPSS portable (.por) file",
        "Convert it with Save As, CSV in SPSS or PSPP, or with `pyreadstat.read_por`",
    ),
    rb"HEADER RECORD\*{7}|\x00{12}\xc2\xea\x81": (
        "a SAS file",
        "Convert it with `pandas.read_sas(path).to_csv(out)`",
    ),
    # It may open with any of its keywords.
    rb'(?:\xef\xbb\xbf)?\s*(?:[A-Z][A-Z-]{3,}(?:\[\w+\])? ?= ?(?:"[^"]*"|\w+) ?;\s*)'
    rb"(?:[A-Z][A-Z-]{3,}|$)": (
        "a PX (PC-Axis) file",
        "Download the table as CSV or xlsx, or convert it with PxEdit or the `pyaxis` package",
    ),
    rb"%PDF-": ("a PDF", _AS_CSV),
    rb"(?i:<!doctype|<html)": ("a web page", _AS_CSV),
    rb"(?i:<\?xml)": ("XML", _AS_CSV),
    re.escape(GZIP_MAGIC): ("gzipped more than twice", _AS_CSV),
}


@contextmanager
def open_table(
    file: File,
    options: ReadOptions,
    wanted: Collection[str],
    limits: Limits,
    notices: list[Notice],
    *,
    as_grid: bool = False,
    row_for_row: bool = False,
) -> Iterator[Source]:
    """`wanted` are columns that the caller expects, which help to find the header.

    With `as_grid`, a sheet or a text file gives all its rows, titles and header too, under columns
    with no names. With `row_for_row`, a typed file's rows are all taken for records unless the
    options say otherwise, since the caller may line the result up with a frame.
    """
    with ExitStack() as cleanup:
        for _ in range(2):  # a .gz may be sent with Content-Encoding: gzip
            if start_of(file, 2) == GZIP_MAGIC:
                file = gunzip(file, limits, cleanup)
        start = start_of(file, 128)
        for signature, (what, remedy) in _NOT_READ.items():
            if re.match(signature, start, re.DOTALL):
                raise InvalidInputError(f"The file is {what}, which is not read. {remedy}.")
        if start.startswith(b"PAR1\x15") or (start.startswith(b"PAR1") and b"\0" in start[:16]):
            source = read_parquet(file, limits)
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            source = read_workbook(file, options, wanted, limits, notices, cleanup, as_grid=as_grid)
        else:
            file = as_utf8(file, options.encoding, notices, cleanup)
            if _LOOKS_LIKE_JSON.match(start_of(file, 4096)):
                source = read_json_table(file, limits)
            else:
                source = read_delimited(file, options, wanted, limits, notices, as_grid=as_grid)
        if options.sheet and source.kind != "workbook":
            raise InvalidInputError("`sheet` is for workbooks, and this file is not one.")
        if options.column and source.kind in ("json", "parquet"):
            raise InvalidInputError("This file names its own columns. Leave out `column`.")
        source.given_decimal = options.decimal
        if source.kind in ("json", "parquet") and not as_grid:
            source = _without_header_rows(source, options, notices, row_for_row=row_for_row)
        if not options.column:
            refuse_if_headerless(source, wanted)
        yield source


def _without_header_rows(
    source: Source, options: ReadOptions, notices: list[Notice], *, row_for_row: bool
) -> Source:
    """A frame that was read from a file with several header rows starts with the later ones."""
    count = (options.header_rows or 1) - 1
    if options.header_rows is None and not row_for_row:
        top = source.first.slice(0, ROWS_LOOKED_AT)
        columns = [top.text(column).to_list() for column in range(len(source.columns))]
        count = further_header_rows(list(zip(*columns, strict=True)), notices)
    return source.from_row(count) if count else source
