"""The one reader behind every file route. It goes by the file's bytes, never its name or type."""

import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager

from evenhand.core.errors import InvalidInputError
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice
from evenhand.tables.files import GZIP_MAGIC, File, as_utf8, gunzip, start_of
from evenhand.tables.read.delimited import read_delimited
from evenhand.tables.read.json_table import read_json_table
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.read.parquet import read_parquet
from evenhand.tables.read.source import Source
from evenhand.tables.read.workbook import read_workbook

_LOOKS_LIKE_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*(?:[{\[]|\]\s*$))')
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF-": "a PDF",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
    GZIP_MAGIC: "gzipped more than twice",
}


@contextmanager
def open_table(
    file: File, options: ReadOptions, wanted: Collection[str], limits: Limits, notices: list[Notice]
) -> Iterator[Source]:
    """`wanted` are columns that the caller expects, which help to find the header."""
    with ExitStack() as cleanup:
        for _ in range(2):  # a .gz may be sent with Content-Encoding: gzip
            if start_of(file, 2) == GZIP_MAGIC:
                file = gunzip(file, limits, cleanup)
        start = start_of(file, 16)
        for magic, what in _NOT_TABLES.items():
            if start.lower().startswith(magic.lower()):
                raise InvalidInputError(f"The file is {what}. Save the table as CSV or xlsx.")
        if start.startswith(b"PAR1\x15") or (start.startswith(b"PAR1") and b"\0" in start):
            source = read_parquet(file, limits)
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            source = read_workbook(file, options, wanted, limits, notices, cleanup)
        else:
            file = as_utf8(file, options.encoding, notices, cleanup)
            if _LOOKS_LIKE_JSON.match(start_of(file, 4096)):
                source = read_json_table(file, limits)
            else:
                source = read_delimited(file, options, wanted, limits, notices)
        if options.sheet and source.kind != "workbook":
            raise InvalidInputError("`sheet` is for workbooks, and this file is not one.")
        if options.column and source.kind in ("json", "parquet"):
            raise InvalidInputError("This file names its own columns. Leave out `column`.")
        source.given_decimal = options.decimal
        yield source
