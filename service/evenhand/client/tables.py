"""Frames, paths and records as request bodies, and back."""

import errno
import io
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Protocol

PARQUET = "application/vnd.apache.parquet"
MEDIA_TYPES = {
    ".csv": "text/csv",
    ".tsv": "text/tab-separated-values",
    ".json": "application/json",
    ".jsonl": "application/x-ndjson",
    ".parquet": PARQUET,
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


class Frame(Protocol):
    """A pandas or a polars DataFrame."""

    @property
    def columns(self) -> Any: ...


FilePath = str | os.PathLike[str]
Records = Sequence[Mapping[str, Any]]
Table = FilePath | Frame | Records


def media_type_of(out: Path) -> str:
    """Also checks that the file can go there, before any work is done for it."""
    if out.suffix.lower() not in MEDIA_TYPES:
        raise ValueError(f"The output's name must end in one of {', '.join(MEDIA_TYPES)}.")
    if not out.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", str(out.parent))
    return MEDIA_TYPES[out.suffix.lower()]


def to_json(document: Any) -> bytes:
    def plain(value: Any) -> Any:
        """NumPy's numbers as numbers; dates and the like as text."""
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return json.dumps(document, default=plain).encode()


@contextmanager
def body_of(table: Any) -> Iterator[IO[bytes]]:
    if isinstance(table, str | os.PathLike):
        with Path(table).open("rb") as file:
            # A pipe can be read only once, and a retry needs it again.
            yield file if file.seekable() else io.BytesIO(file.read())
    elif hasattr(table, "write_parquet"):
        table.write_parquet(body := io.BytesIO())
        yield body
    elif hasattr(table, "to_parquet"):
        yield io.BytesIO(_plain(table).rename(columns=str).to_parquet(index=False))
    elif isinstance(table, Sequence | Mapping) and not isinstance(table, bytes):
        yield io.BytesIO(to_json(table))
    else:
        raise TypeError(f"Give a path, a DataFrame or a list of dicts, not {type(table).__name__}.")


def _plain(frame: Any) -> Any:
    """Parquet cannot hold mixed objects, intervals or sparse columns, so they go as text."""
    odd = ("object", "category", "interval", "period", "Sparse")
    names = [name for name, kind in frame.dtypes.items() if kind.name.startswith(odd)]
    return frame.astype(dict.fromkeys(names, object)).astype(dict.fromkeys(names, "string"))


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


def narrowed(frame: Any, wanted: Sequence[str]) -> Any:
    """Only the wanted columns leave the machine. If one is absent, the service gets every name and
    no row, and says which is nearest."""
    names = {name.strip().casefold() for name in wanted}
    found = [column for column in frame.columns if str(column).strip().casefold() in names]
    return frame[found] if len(found) >= len(names) else frame.head(0)


def merged(frame: Any, repaired: bytes, key: str | None) -> Any:
    """The caller's own frame, with its index and types, and the repaired columns put in."""
    if hasattr(frame, "write_parquet"):
        import polars as pl

        new = pl.read_parquet(io.BytesIO(repaired))
        rows = frame[new["_index"]] if "_index" in new.columns else frame
        return rows.with_columns(new.drop(key or [], strict=False))
    import pandas as pd

    columns = pd.read_parquet(io.BytesIO(repaired)).drop(columns=key or [], errors="ignore")
    rows = (frame.iloc[columns["_index"]] if "_index" in columns else frame).copy()
    own_names = {str(name): name for name in frame.columns}
    for name, column in columns.items():
        rows[own_names.get(name, name)] = column.array
    return rows
