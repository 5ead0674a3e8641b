"""Applying an export in this process, with the service's own code and so its very draws."""

import gzip
import json
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar, cast, get_args, overload

from evenhand.client import frames, tables
from evenhand.client.errors import ApiError, refuse_content_as_path, warn_of
from evenhand.client.options import ByField, Json, Mode, OnInvalid
from evenhand.client.stamps import stamped_dicts
from evenhand.client.tables import FilePath, Frame, Records
from evenhand.core.decision_columns import stale_stamp
from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.people.field_values import FieldValues, as_field_values
from evenhand.serving.archive import ZIP_MAGIC, read_archive
from evenhand.serving.deciding import Decider
from evenhand.serving.fitted import Fitted, refuse_taken_names
from evenhand.serving.formats import read_export, unpack
from evenhand.serving.stamps import stamped
from evenhand.sql.options import DEFAULT_DIALECT, Dialect, QueryOptions

SameFrame = TypeVar("SameFrame", bound=Frame)


def load(export: FilePath | Mapping[str, Any]) -> "LoadedExport":
    """Open an exported map or policy, to apply it with no service.

    A file that was changed is refused: a map's weights are checked against its promise again, and
    a policy against its checksum.

    Args:
        export: What `Client.export` or an `/export` route gave, or the path of a file
            that holds it: JSON, gzipped or not, or the compact zip.

    Returns:
        An object with a map's `project` or a policy's `decide`, which work as the client's do. It
        can be pickled, and shared between threads.

    Raises:
        ValueError: It is not a whole export, or is from a later release.

    Example:
        >>> repair = evenhand.load("map.json")
        >>> repair.project([{"id": "007", "income": 41000}], key="id")
        [{'id': '007', 'income': 39500, '_status': 'ok'}]
    """
    with _refusals():
        is_path = isinstance(export, str | os.PathLike)
        return LoadedExport(read_export(_read(export) if is_path else export))


def _read(path: Any) -> object:
    refuse_content_as_path(path)
    with Path(path).open("rb") as file:
        if file.peek(len(ZIP_MAGIC)).startswith(ZIP_MAGIC):
            return read_archive(file)
        content = file.read()
    try:
        return json.loads(gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content)
    except (ValueError, EOFError, RecursionError, gzip.BadGzipFile, zlib.error):
        raise InvalidInputError(f"{path} is not JSON, or is cut short. Export it again.") from None


def unpickled(kind: str, content: bytes) -> "LoadedExport":
    """Users' pickles name this function, so it must stay here."""
    return LoadedExport(unpack(kind, content))


class LoadedExport:
    """A map or a policy in this process. `evenhand.load` makes one."""

    def __init__(self, fitted: Fitted[Any]) -> None:
        self._fitted = fitted

    def __reduce__(self) -> tuple[Any, ...]:
        # The database's format, which every later release reads.
        return unpickled, (self._fitted.kind, self._fitted.pack())

    @property
    def id(self) -> str | None:
        """The id under which it was first stored, or None if release 0.1 or 0.2 made it."""
        return self._fitted.id

    @cached_property
    def checksum(self) -> str:
        """Its checksum, as the service's history has it."""
        return self._fitted.checksum

    @property
    def features(self) -> list[str]:
        """The names of the features that it reads."""
        return list(self._fitted.feature_names)

    @property
    def score(self) -> str | None:
        """The name of a policy's score. A map has none."""
        return self._fitted.score if isinstance(self._fitted, Decider) else None

    @overload
    def project(
        self,
        records: SameFrame,
        *,
        mode: Mode = ...,
        key: str | None = ...,
        seed: int | None = ...,
        on_invalid: OnInvalid = ...,
        keep_unmoved: bool = ...,
        stamp: bool = ...,
    ) -> SameFrame: ...
    @overload
    def project(
        self,
        records: Records | Json,
        *,
        mode: Mode = ...,
        key: str | None = ...,
        seed: int | None = ...,
        on_invalid: OnInvalid = ...,
        keep_unmoved: bool = ...,
        stamp: bool = ...,
    ) -> list[Json]: ...
    def project(
        self,
        records: Any,
        *,
        mode: Mode = "sample",
        key: str | None = None,
        seed: int | None = None,
        on_invalid: OnInvalid = "error",
        keep_unmoved: bool = False,
        stamp: bool = False,
    ) -> Any:
        """Repair records, exactly as the service would.

        Args:
            records: A pandas, polars or Spark frame, an Arrow table or batch, a list of dicts, or
                one dict.
            mode: "sample" draws one outcome for each record. "split" gives every outcome, with
                `_index` and `_weight`.
            key: The field that identifies a person, who then always gets the same outcome.
            seed: With `key`, another set of draws. Alone, it ties the draw to the row's position.
            on_invalid: "pass" returns a record that cannot be read unchanged.
            keep_unmoved: Keep the value of a record that stays in its bin.
            stamp: Add `_map_id`, this map's `id`.

        Returns:
            The repaired records with `_status`: a frame for a frame, and dicts for dicts.

        Raises:
            ValueError: A record or an option cannot be read. It is also the `ApiError` that the
                service would have caused.

        Example:
            >>> evenhand.load("map.json").project(applicants, key="id")
        """
        self._require("map", "project")
        with _refusals():
            options = _ProjectionOptions(mode, key, seed, on_invalid, keep_unmoved)
            if tables.library_of(records) == "pyspark" and mode == "sample" and key is None:
                raise InvalidInputError(
                    "On Spark a map needs `key`, the column that identifies a person. Without it, "
                    "a task that is run again would draw again.",
                    "/key",
                )
            if tables.is_frame(records):
                return _apply_to_frame(self._fitted, records, options, self._stamp(stamp))
            rows = tables.projected_dicts(_apply_to_dicts(self._fitted, records, options), mode)
            return stamped_dicts(rows, "map", self._stamp(stamp))

    @overload
    def decide(
        self,
        records: SameFrame,
        *,
        explain: bool = ...,
        missing: ByField = ...,
        on_invalid: OnInvalid = ...,
        stamp: bool = ...,
    ) -> SameFrame: ...
    @overload
    def decide(
        self,
        records: Records | Json,
        *,
        explain: bool = ...,
        missing: ByField = ...,
        on_invalid: OnInvalid = ...,
        stamp: bool = ...,
    ) -> list[Json]: ...
    def decide(
        self,
        records: Any,
        *,
        explain: bool = False,
        missing: ByField | None = None,
        on_invalid: OnInvalid = "error",
        stamp: bool = False,
    ) -> Any:
        """Give each record its outcome, exactly as the service would.

        Args:
            records: A pandas, polars or Spark frame, an Arrow table or batch, a list of dicts, or
                one dict.
            explain: Also give each feature's part in the adjustment.
            missing: Values to read as blank, besides those that the policy keeps.
            on_invalid: "pass" gives a record that cannot be read no outcome.
            stamp: Add `_policy_id`, this policy's `id`.

        Returns:
            The records with `_outcome`, `_outcome_before` and `_status`, as `Client.decide` does.

        Raises:
            ValueError: A record or an option cannot be read. It is also an `ApiError`.

        Example:
            >>> evenhand.load("policy.json").decide({"p_repay": 0.47, "age": 33})[0]["_outcome"]
            1
        """
        self._require("policy", "decide")
        with _refusals():
            options = _DecisionOptions(
                explain, on_invalid, None if missing is None else as_field_values(missing)
            )
            if tables.is_frame(records):
                return _apply_to_frame(self._fitted, records, options, self._stamp(stamp))
            listed = tables.as_list(records)
            rows = tables.decided_dicts(listed, _apply_to_dicts(self._fitted, listed, options))
            return stamped_dicts(rows, "policy", self._stamp(stamp))

    def to_sql(
        self,
        table: str,
        *,
        dialect: Dialect = DEFAULT_DIALECT,
        columns: Mapping[str, str] | None = None,
        missing: ByField | None = None,
        stamp: bool = False,
    ) -> str:
        """Write a policy as one `SELECT`, which decides as `on_invalid="pass"` does.

        Args:
            table: The exact name of a table or a view, after its schema and a dot if need be.
            dialect: "duckdb", "postgres", "sqlite" or "spark".
            columns: The table's name for the score or a feature, where it differs.
            missing: Values to read as blank, besides those that the policy keeps.
            stamp: Add `_policy_id`, this policy's `id`.

        Returns:
            A query for the table's columns, `_outcome`, `_outcome_before`, `_status` and the
            adjustments.

        Raises:
            ValueError: A name cannot be written in that dialect. It is also an `ApiError`.

        Example:
            >>> duckdb.sql(evenhand.load("policy.json").to_sql("applicants", dialect="duckdb"))
        """
        self._require("policy", "to_sql")
        _require_extra("sqlglot", "sql")
        from evenhand.sql.policies import policy_query

        pairs = [f"{field}:{column}" for field, column in (columns or {}).items()]
        blanks = None if missing is None else as_field_values(missing)
        with _refusals():
            options = QueryOptions(table, dialect, pairs, blanks, self._stamp(stamp) is not None)
            return policy_query(cast(Decider, self._fitted).policy, self.id, options)

    def _stamp(self, is_wanted: bool) -> str | None:
        _require_choice("stamp", is_wanted, (False, True))
        if is_wanted and self.id is None:
            raise InvalidInputError(
                f"Release 0.1 or 0.2 made this {self._fitted.kind}, so its export has no id to "
                "stamp. Keep its `checksum` with the results instead: the history has that too.",
                "/stamp",
            )
        return self.id if is_wanted else None

    def _require(self, kind: str, method: str) -> None:
        if self._fitted.kind != kind:
            raise TypeError(f"`{method}` is for a {kind}, and this is a {self._fitted.kind}.")


@dataclass
class _ProjectionOptions:
    mode: Mode
    key: str | None
    seed: int | None
    on_invalid: OnInvalid
    keep_unmoved: bool

    def __post_init__(self) -> None:
        _require_choice("mode", self.mode, get_args(Mode))
        _require_choice("on_invalid", self.on_invalid, get_args(OnInvalid))
        _require_choice("keep_unmoved", self.keep_unmoved, (False, True))
        if self.key is not None and not (isinstance(self.key, str) and self.key):
            raise InvalidInputError("`key` takes the name of one field.", "/key")
        if self.seed is not None:
            whole = hasattr(self.seed, "__index__") and not isinstance(self.seed, bool)
            if not (whole and -(2**63) <= self.seed < 2**64):
                raise InvalidInputError("`seed` takes a whole number of up to 64 bits.", "/seed")


@dataclass
class _DecisionOptions:
    explain: bool
    on_invalid: OnInvalid
    missing: FieldValues | None

    def __post_init__(self) -> None:
        _require_choice("explain", self.explain, (False, True))
        _require_choice("on_invalid", self.on_invalid, get_args(OnInvalid))


def _require_choice(option: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        listing = " or ".join(map(repr, choices))
        raise InvalidInputError(f"`{option}` is {listing}, not {quoted(value)}.", f"/{option}")


def _require_extra(module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise ImportError(f"This needs {module}. Install `evenhand-lite[{extra}]`.", name=module)


def _apply_to_frame(fitted: Fitted[Any], frame: Any, options: object, stamp: str | None) -> Any:
    if stamp is None:
        warn_of(stale_stamp(fitted.kind, tables.column_names(frame)))
    run = stamped(fitted.apply_to_table(options), fitted.kind, stamp)
    refuse_taken_names(run, fitted.fields(options))
    library = tables.library_of(frame)
    # Each of these modules loads its library.
    if library == "pyspark":
        for module in ("pyarrow", "sqlglot"):
            _require_extra(module, "spark")
        from evenhand.client import spark

        changed = spark.applied(fitted, options, stamp, frame)
    elif library == "pyarrow":
        from evenhand.client import arrow

        changed = arrow.applied(run, frame)
    else:
        changed = frames.with_changes(frame, list(run.changes(frames.FrameColumns(frame))))
    warn_of(run.notices)
    return changed


def _apply_to_dicts(fitted: Fitted[Any], records: Any, options: object) -> Iterator[Json]:
    # Through JSON, so that NumPy's numbers, dates and NaN are what the service would see.
    sent = tables.to_json(tables.as_list(records))
    listed = json.loads(sent, parse_constant=lambda name: None if name == "NaN" else float(name))
    for index, record in enumerate(listed):
        if not isinstance(record, dict):
            raise InvalidInputError(f"Record {index} is not a dict.", f"/records/{index}")
    run = fitted.apply_to_records(listed, options)
    warn_of(run.notices)
    return run.rows()


class _RefusalError(ApiError, ValueError):
    """Code that catches the service's refusals catches these too."""


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except InvalidInputError as error:
        faults = [{"pointer": error.pointer, "detail": error.detail}] if error.pointer else []
        raise _RefusalError(
            {
                "type": f"urn:evenhand:problem:{error.code}",
                "title": "Unprocessable Entity",
                "status": 422,
                "detail": error.detail,
                "errors": faults,
            }
        ) from None
