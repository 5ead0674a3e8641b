"""A one-sheet xlsx. Written here because the libraries stage rows in named temporary files."""

import math
import re
import zipfile
from collections.abc import Iterable, Sequence
from xml.sax.saxutils import escape

from evenhand.core.errors import LimitError
from evenhand.tables.files import File
from evenhand.tables.read.workbook import EXCEL_ROWS
from evenhand.tables.write.rewrite import Rewrite

_STANDARD = "http://schemas.openxmlformats.org"
_LINKS = f"{_STANDARD}/officeDocument/2006/relationships"
_MAIN = f'xmlns="{_STANDARD}/spreadsheetml/2006/main"'
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_LINK = (
    f'<Relationships xmlns="{_STANDARD}/package/2006/relationships">'
    f'<Relationship Id="rId1" Type="{_LINKS}/{{}}" Target="{{}}"/></Relationships>'
)
_PARTS = {
    "[Content_Types].xml": (
        f'<Types xmlns="{_STANDARD}/package/2006/content-types"><Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>'
        f'<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{_TYPE}.worksheet+xml"/>'
        "</Types>"
    ),
    "_rels/.rels": _LINK.format("officeDocument", "xl/workbook.xml"),
    "xl/_rels/workbook.xml.rels": _LINK.format("worksheet", "worksheets/sheet1.xml"),
    "xl/workbook.xml": (
        f'<workbook {_MAIN} xmlns:r="{_LINKS}"><sheets>'
        '<sheet name="repaired" sheetId="1" r:id="rId1"/></sheets></workbook>'
    ),
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# Only what a spreadsheet would show exactly as it is written: not 007, 1.50 or a 16-digit id.
_NUMBER = re.compile(r"(?=.{1,15}$)(?!-0$)-?(?:0|[1-9][0-9]*)(?:\.[0-9]*[1-9])?")


def write_workbook(out: File, names: Sequence[str], pieces: Iterable[Rewrite]) -> None:
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in _PARTS.items():
            archive.writestr(name, content)
        with archive.open("xl/worksheets/sheet1.xml", "w", force_zip64=True) as sheet:
            sheet.write(f"<worksheet {_MAIN}><sheetData>{_row(names)}".encode())
            written = 1
            for piece in pieces:
                columns = [series.to_list() for series in (*piece.texts(), *piece.added)]
                written += len(columns[0])
                if written > EXCEL_ROWS:
                    raise LimitError(f"A sheet holds {EXCEL_ROWS:,} rows. Ask for CSV or Parquet.")
                sheet.write("".join(map(_row, zip(*columns, strict=True))).encode())
            sheet.write(b"</sheetData></worksheet>")


def _row(values: Sequence[object]) -> str:
    return f"<row>{''.join(map(_cell, values))}</row>"


def _cell(value: object) -> str:
    if value is None or value == "":
        return "<c/>"
    if (isinstance(value, int | float) and math.isfinite(value)) or _NUMBER.fullmatch(str(value)):
        return f"<c><v>{value}</v></c>"
    text = _NOT_XML.sub(lambda odd: f"_x{ord(odd[0]):04X}_", escape(str(value), {"\r": "&#13;"}))
    return f'<c t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
