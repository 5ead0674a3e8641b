"""Frames, paths and records as request bodies."""

import errno
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, Protocol
from urllib.parse import quote

from evenhand.client.errors import refuse_content_as_path

PARQUET = "application/vnd.apache.parquet"
JSON = "application/json"
EXPORT_MEDIA_TYPES = {".json": JSON, ".zip": "application/zip"}
_LIBRARIES = ("pandas", "polars", "pyarrow", "pyspark")
MEDIA_TYPES = {
    ".csv": "text/csv",
    ".tsv": "text/tab-separated-values",
    ".json": JSON,
    ".jsonl": "application/x-ndjson",
    ".parquet": PARQUET,
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


class Frame(Protocol):
    """A data frame, or an Arrow table or batch."""

    @property
    def columns(self) -> Any: ...


FilePath = str | os.PathLike[str]
Records = Sequence[Mapping[str, Any]]
Table = FilePath | Frame | Records


def library_of(table: Any) -> str:
    """Told without importing any. A subclass counts as its base."""
    packages = (kind.__module__.partition(".")[0] for kind in type(table).__mro__)
    return next((name for name in packages if name in _LIBRARIES), "")


def is_frame(table: Any) -> bool:
    """Whatever else has columns is refused, before anything reads it as a list of records."""
    is_stream = isinstance(table, Iterator) and not library_of(table)
    if is_stream or isinstance(table, str | os.PathLike | Sequence | Mapping):
        return False
    is_known = library_of(table) and _is_whole_table(table)
    if not is_known and (library_of(table) or hasattr(table, "columns") or hasattr(table, "shape")):
        raise TypeError(
            f"A {type(table).__name__} cannot be read. Give a DataFrame that is not lazy, an Arrow "
            "table or batch, or a list of dicts."
        )
    return bool(is_known)


def is_frame_to_send(table: Any) -> bool:
    if library_of(table) == "pyspark":
        raise TypeError(
            "A Spark DataFrame is not sent to the service. Apply the export where the data is, "
            "with `evenhand.load`."
        )
    return is_frame(table)


def _is_whole_table(table: Any) -> bool:
    kinds = {(kind.__module__, kind.__name__) for kind in type(table).__mro__}
    return any(
        name in ("DataFrame", "Table", "RecordBatch") and not module.startswith("pyspark.pandas")
        for module, name in kinds
    )


def column_names(frame: Any) -> list[Any]:
    """An Arrow table's `columns` are its data."""
    library = library_of(frame)
    if library == "pandas":
        return list(frame.columns.to_numpy(object))  # far quicker than to go through the index
    return list(frame.column_names if library == "pyarrow" else frame.columns)


def selected(frame: Any, names: Sequence[Any]) -> Any:
    return frame.select(names) if library_of(frame) == "pyarrow" else frame[list(names)]


def media_type_of(out: Path, media_types: Mapping[str, str] = MEDIA_TYPES) -> str:
    """Also checks that the file can go there, before any work is done for it."""
    if out.suffix.lower() not in media_types:
        raise ValueError(f"The output's name must end in one of {', '.join(media_types)}.")
    if not out.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", str(out.parent))
    return media_types[out.suffix.lower()]


def to_json(document: Any) -> bytes:
    def plain(value: Any) -> Any:
        """NumPy's numbers as numbers; dates and the like as text."""
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return json.dumps(document, default=plain).encode()


@contextmanager
def body_of(table: Any) -> Iterator[IO[bytes]]:
    if isinstance(table, str | os.PathLike):
        refuse_content_as_path(table)
        with Path(table).open("rb") as file:
            # A pipe can be read only once, and a retry needs it again.
            yield file if file.seekable() else io.BytesIO(file.read())
    elif library_of(table) == "pyarrow" and is_frame(table):
        import pyarrow as pa
        import pyarrow.parquet as pq

        pq.write_table(pa.table(table), body := io.BytesIO())
        yield body
    elif hasattr(table, "write_parquet"):
        table.write_parquet(body := io.BytesIO())
        yield body
    elif hasattr(table, "to_parquet"):
        plain = with_plain_types(table).rename(columns=str)
        yield io.BytesIO(plain.to_parquet(index=False) if takes_parquet(table) else _json_of(plain))
    elif isinstance(table, Sequence | Mapping) and not isinstance(table, bytes):
        yield io.BytesIO(to_json(table))
    else:
        raise TypeError(f"Give a path, a DataFrame or a list of dicts, not {type(table).__name__}.")


def is_odd_type(kind: Any) -> bool:
    """Parquet cannot hold mixed objects, intervals or sparse columns, so they go as text."""
    return bool(kind.name.startswith(("object", "category", "interval", "period", "Sparse")))


def as_texts(series: Any) -> Any:
    """A pandas column of an odd type. As an object, a float32 of 0.1 would be 0.10000000149."""
    held = series.dtype
    held = held.categories.dtype if held.name == "category" else getattr(held, "subtype", held)
    is_narrow = held.name in ("float16", "float32") and "interval" not in series.dtype.name
    return series.astype(held if is_narrow else object).astype("string")


def with_plain_types(frame: Any) -> Any:
    plain = frame.copy(deep=False)
    for place, kind in enumerate(frame.dtypes):
        if is_odd_type(kind):
            plain.isetitem(place, as_texts(frame.iloc[:, place]).array)
    return plain


def takes_parquet(frame: Any) -> bool:
    """pandas needs pyarrow for it, which `evenhand-lite` does not bring."""
    return hasattr(frame, "write_parquet") or find_spec("pyarrow") is not None


def _json_of(frame: Any) -> bytes:
    if not len(frame):
        return to_json({name: [] for name in frame.columns})
    # Through its text, a float32 of 0.1 is 0.1 and not 0.10000000149.
    narrow = [name for name, kind in frame.dtypes.items() if kind.name.lower() == "float32"]
    frame = frame.astype(dict.fromkeys(narrow, "string")).astype(dict.fromkeys(narrow, "Float64"))
    return to_json(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def as_paths(table: Any) -> list[Path]:
    are_paths = isinstance(table, list | tuple) and all(
        isinstance(item, str | os.PathLike) for item in table
    )
    return list(map(Path, table)) if are_paths else []


def as_population(table: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """A file of a population's own JSON as that JSON, and a pandas frame with what only pandas
    knows: the labels in its index, and the order of its categories."""
    if isinstance(table, str | os.PathLike) and Path(table).suffix.lower() == ".json":
        with suppress(ValueError, RecursionError):
            document = json.loads(Path(table).read_bytes())
            table = document if isinstance(document, dict) and "tables" in document else table
    elif hasattr(table, "reset_index"):
        if any(table.index.names) or table.index.dtype.kind not in "iu":
            table = table.reset_index(drop=any(name in table for name in table.index.names))
        features = options.get("feature") or table.columns[:1]
        orders = {
            name: list(kind.categories)
            for name, kind in table.dtypes.items()
            if name in ([features] if isinstance(features, str) else features)
            and getattr(kind, "ordered", False)
            and all(isinstance(level, str) and "," not in level for level in kind.categories)
        }
        options = {"order": orders} | options
    return table, options


def present(frame: Any, wanted: Iterable[str]) -> list[Any]:
    names = {name.strip().casefold() for name in wanted}
    return [column for column in column_names(frame) if str(column).strip().casefold() in names]


def narrowed(table: Any, wanted: Sequence[str]) -> Any:
    """Of a frame, only the wanted columns leave the machine. If one is absent, the service gets
    every name and no row, and says which is nearest."""
    if not is_frame_to_send(table):
        return table
    found = present(table, wanted)
    return selected(table, found) if len(found) >= len(set(wanted)) else table[:0]


def projected_dicts(rows: Iterable[Mapping[str, Any]], mode: str) -> list[dict[str, Any]]:
    """The rows of a projection, flattened as a file's are."""
    added = ("status", "index", "weight") if mode == "split" else ("status",)
    return [row["record"] | {f"_{name}": row[name] for name in added} for row in rows]


def decided_dicts(records: Records, rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Each record, with the fields of its decision."""
    return [
        {**record, **{f"_{name}": value for name, value in row.items() if name != "index"}}
        for record, row in zip(records, rows, strict=True)
    ]


def as_list(records: Any) -> list[Any]:
    if isinstance(records, str | os.PathLike):
        raise TypeError(
            "For a file, use the client, and say with `out=` where the result is to go."
        )
    return [records] if isinstance(records, Mapping) else list(records)


def blanked(frame: Any, wanted: Sequence[str]) -> Any:
    """Of the other columns only the names leave the machine, for the report to list."""
    kept = present(frame, wanted)
    others = [name for name in column_names(frame) if name not in kept]
    if library_of(frame) == "pyarrow":
        import pyarrow as pa

        from evenhand.client.arrow import with_columns

        return with_columns(frame, dict.fromkeys(others, pa.nulls(len(frame), pa.bool_())))
    if hasattr(frame, "write_parquet"):
        import polars as pl

        return frame.with_columns(pl.lit(None, pl.Boolean).alias(name) for name in others)
    return frame[kept].reindex(columns=[*kept, *dict.fromkeys(others)])


def naming(table: Any) -> dict[str, str]:
    """The header that tells the service a file's name, for the report."""
    if not isinstance(table, str | os.PathLike):
        return {}
    name = quote(Path(table).name, errors="replace")
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}
