"""Writing a rewritten table, a piece at a time, in the format that was asked for."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pydantic_core import from_json, to_json

from evenhand.core.arrays import IntArray
from evenhand.core.values import MISSING_NUMBER_MARKS, fold, tidy
from evenhand.serving.fitted import Replacement
from evenhand.tables.files import File
from evenhand.tables.write import media
from evenhand.tables.write.rewrite import Rewrite
from evenhand.tables.write.workbook import write_workbook

Pieces = Iterable[Rewrite]
_FORMULA = r"^(?:[\t\r]|[ \n]*[=+\-@])"
_FORMULA_STARTS = frozenset(b"\t\r \n=+-@")
_USUAL_SEPARATORS = ",;\t|"
_SIGNED_NUMBER = r"^ *[+-][0-9.,$€£% ]*(?:[0-9][eE][+-]?[0-9]+)?$"


class NeedsTextError(Exception):
    """A column of numbers has a row that must keep its text. Write it all again, as text."""

    def __init__(self, column: int) -> None:
        self.column = column


def write_table(
    out: File,
    media_type: str,
    names: Sequence[str],
    pieces: Pieces,
    *,
    escape_formulas: bool,
    separator: str = ",",
) -> None:
    """`names` are those of the source's columns, and then of the added ones."""
    writers: dict[str, Callable[[File, Sequence[str], Pieces], None]] = {
        media.CSV: partial(_write_delimited, separator=separator, escape=escape_formulas),
        media.TSV: partial(_write_delimited, separator="\t", escape=escape_formulas),
        media.JSON: _write_json,
        media.JSON_LINES: _write_json_lines,
        media.PARQUET: _write_parquet,
        media.XLSX: write_workbook,
    }
    writers[media_type](out, names, pieces)


def _write_delimited(
    out: File, names: Sequence[str], pieces: Pieces, *, separator: str, escape: bool
) -> None:
    def write(texts: list[pl.Series], added: Sequence[pl.Series], *, may_quote: bool) -> None:
        frame = pl.DataFrame([*(_for_csv(series, escape) for series in texts), *added])
        quote_style: Literal["necessary", "never"] = "necessary" if may_quote else "never"
        frame.write_csv(out, include_header=False, separator=separator, quote_style=quote_style)

    write([pl.Series(str(place), [name]) for place, name in enumerate(names)], [], may_quote=True)
    for piece in pieces:
        write(piece.texts(), piece.added, may_quote=_may_need_quotes(piece, separator))


def _may_need_quotes(piece: Rewrite, separator: str) -> bool:
    """Searching every cell for what needs quotes takes a third of the time of writing it."""
    # Another separator might be part of an added number or status, or of an escape.
    if piece.chunk.unquoted_with != separator or separator not in _USUAL_SEPARATORS:
        return True
    new_texts = "".join(text for new in piece.replacements.values() for text in new.texts())
    return any(mark in new_texts for mark in (separator, '"', "\r", "\n"))


def _for_csv(cells: pl.Series, escape: bool) -> pl.Series:
    starts = _first_bytes(cells)
    if escape and any(start in starts for start in _FORMULA_STARTS):
        formula = cells.str.contains(_FORMULA)
        if formula.any():
            harmless = ~formula | cells.str.contains(_SIGNED_NUMBER)
            cells = cells.zip_with(harmless.fill_null(True), "'" + cells)
    # Polars writes an empty text as "", and a null as nothing.
    return cells.replace("", None) if 0 in starts else cells


def _write_json(out: File, names: Sequence[str], pieces: Pieces) -> None:
    out.write(b"[")
    for place, line in enumerate(_json_lines(names, pieces)):
        out.write((b",\n" if place else b"\n") + line)
    out.write(b"\n]\n")


def _write_json_lines(out: File, names: Sequence[str], pieces: Pieces) -> None:
    for line in _json_lines(names, pieces):
        out.write(line + b"\n")


def _json_lines(names: Sequence[str], pieces: Pieces) -> Iterator[bytes]:
    for piece in pieces:
        records, fields = piece.chunk.original, names
        if not isinstance(records, list):
            fields = _distinct(names)
            rows = zip(*map(piece.chunk.values, range(piece.chunk.frame.width)), strict=True)
            records = [dict(zip(fields, row, strict=False)) for row in rows]
        origins = range(len(records)) if piece.origins is None else piece.origins.tolist()
        replaced = [(fields[c], r.choices, r.picks.tolist()) for c, r in piece.replacements.items()]
        added = pl.DataFrame(piece.added).iter_rows(named=True)
        for row, (origin, more) in enumerate(zip(origins, added, strict=True)):
            new = {
                name: choices[picks[row]] for name, choices, picks in replaced if picks[row] >= 0
            }
            yield to_json(records[origin] | new | more, inf_nan_mode="null", bytes_mode="base64")


def _write_parquet(out: File, names: Sequence[str], pieces: Pieces) -> None:
    writer = None
    try:
        for piece in pieces:
            table = pa.table(_arrow_columns(piece), names=_distinct(names))
            if isinstance(piece.chunk.original, pa.Table):
                table = _with_metadata(table, piece.chunk.original.schema)
            writer = writer or pq.ParquetWriter(out, table.schema)
            writer.write_table(
                table if table.schema == writer.schema else table.cast(writer.schema)
            )
    finally:
        if writer:
            writer.close()


def _with_metadata(table: pa.Table, old: pa.Schema) -> pa.Table:
    """The file's own, such as pandas's index, less what it says of columns whose type changed."""
    kept = {
        place: field.with_name(new.name)
        for place, (field, new) in enumerate(zip(old, table.schema, strict=False))
        if field.type == new.type and (field.nullable or not table.column(place).null_count)
    }
    metadata = dict(old.metadata or {})
    with suppress(KeyError, TypeError, ValueError):
        about, changed = (
            from_json(metadata[b"pandas"]),
            {old[c].name for c in range(len(old)) if c not in kept},
        )
        for column in about["columns"]:
            if column["field_name"] in changed:
                is_number = not pa.types.is_large_string(
                    kind := table.schema.field(column["field_name"]).type
                )
                plain = np.dtype(kind.to_pandas_dtype()).name
                column |= {
                    "pandas_type": plain if is_number else "unicode",
                    "numpy_type": plain,
                    "metadata": None,
                }
        metadata[b"pandas"] = to_json(about)
    fields = [kept.get(place, new) for place, new in enumerate(table.schema)]
    return pa.Table.from_arrays(table.columns, schema=pa.schema(fields, metadata or None))


def _arrow_columns(piece: Rewrite) -> list[Any]:
    original = piece.chunk.original
    if isinstance(original, pa.Table):
        columns = [_taken(column, piece.origins) for column in original.columns]
    elif piece.origins is None:
        columns = [series.to_arrow() for series in piece.chunk.frame]
    else:
        columns = [series.gather(piece.origins).to_arrow() for series in piece.chunk.frame]
    for place, replacement in piece.replacements.items():
        typed = isinstance(original, pa.Table)
        columns[place] = _typed(replacement, piece.text(place), columns[place], marks_matter=typed)
    return columns + [series.to_arrow() for series in piece.added]


def _taken(column: pa.ChunkedArray, rows: IntArray | None) -> Any:
    try:
        return column if rows is None else column.take(rows)
    except pa.ArrowNotImplementedError:  # string views, for one
        values = column.to_pylist()
        return pa.array([values[row] for row in np.asarray(rows).tolist()], column.type)


def _typed(replacement: Replacement, text: pl.Series, old: Any, *, marks_matter: bool) -> Any:
    """`old` is the column as it came, whose value a row keeps if it gets no new one."""
    if replacement.numbers is None:
        boolean = replacement.type == "boolean"
        new = (text.str.to_lowercase() == "true" if boolean else text).to_arrow()
        return new if boolean else _as_text_of_type(new, replacement.texts(), old)
    kept, kind = replacement.picks < 0, pa.float64()
    if replacement.type == "integer":
        whole = [choice for choice in replacement.choices if isinstance(choice, int)]
        held = np.iinfo(old.type.to_pandas_dtype())
        kind = old.type if held.min <= min(whole) and max(whole) <= held.max else pa.int64()
    elif old.type == pa.float32() and all(
        float(str(np.float32(c))) == c for c in replacement.choices if not isinstance(c, str)
    ):
        kind = old.type
    new = pa.array(replacement.numbers, from_pandas=True).cast(kind, safe=False)
    if old.type == kind:
        return pc.if_else(pa.array(kept), old, new)
    unheld = text.filter(kept & np.isnan(replacement.numbers)).drop_nulls().unique().to_list()
    is_text = not (pa.types.is_floating(old.type) or pa.types.is_integer(old.type))
    if is_text and any(
        tidy(cell) if marks_matter else fold(cell) not in MISSING_NUMBER_MARKS for cell in unheld
    ):
        raise NeedsTextError(int(text.name))
    return new


def _as_text_of_type(new: pa.Array, choices: Sequence[str], old: Any) -> Any:
    """A column of categories keeps them in their order, if they include every possible value."""
    if pa.types.is_string(old.type):
        return new.cast(old.type)
    if pa.types.is_dictionary(old.type) and old.type.value_type in (pa.string(), pa.large_string()):
        old = old.combine_chunks() if isinstance(old, pa.ChunkedArray) else old
        added = [choice for choice in choices if choice not in set(old.dictionary.to_pylist())]
        levels = pa.concat_arrays(
            [old.dictionary, pa.array(dict.fromkeys(added), old.type.value_type)]
        )
        # Added categories must not pass for the file's own, which its metadata may list.
        kind = pa.int32() if added else old.type.index_type
        codes = pc.index_in(new, levels.cast(new.type)).cast(kind)
        return pa.DictionaryArray.from_arrays(codes, levels, ordered=old.type.ordered)
    return new


def _distinct(names: Sequence[str]) -> list[str]:
    """JSON and Parquet need names that differ; a repeat becomes `name_2`."""
    taken: dict[str, None] = {}
    for name in names:
        candidates = (f"{name}_{n}" if n > 1 else name for n in range(1, 2 * len(names) + 2))
        taken[next(c for c in candidates if c not in taken and (c == name or c not in names))] = (
            None
        )
    return list(taken)


def _first_bytes(texts: pl.Series) -> bytes:
    """The byte that each cell starts with; 0 stands for an empty cell.

    Read straight from Arrow's memory, they show that most columns need no slower, exact check.
    """
    starts = []
    for chunk in filter(len, texts.get_chunks()):
        array = chunk.to_arrow(compat_level=pl.CompatLevel.newest())
        # A string view is 16 bytes: the length in four, and then the text's start, padded with 0.
        views = np.frombuffer(array.buffers()[1], np.uint8)
        starts.append(views[16 * array.offset + 4 :: 16][: len(array)])
    return np.concatenate(starts).tobytes() if starts else b""
