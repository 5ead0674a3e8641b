"""The client: one method for each thing that users do."""

import json
import os
import secrets
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar, overload
from urllib.parse import quote

import httpx

from evenhand.client import tables
from evenhand.client.errors import EvenhandWarning
from evenhand.client.options import Json, as_query, given
from evenhand.client.tables import FilePath, Frame, Records, Table
from evenhand.client.transport import Transport
from evenhand.client.waiting import WAIT, result_of

# An id, an `@alias`, or the reply that holds the id.
Reference = str | Mapping[str, Any]
SameFrame = TypeVar("SameFrame", bound=Frame)
_JSON = {"Content-Type": "application/json"}


class Client:
    """Replies are the service's own JSON, as dicts. `**options` go by the names in `/docs`.

    `url` and `api_key` default to EVENHAND_URL and EVENHAND_API_KEY.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = 600,
        retries: int = 3,
        progress: bool = True,
    ) -> None:
        url = url or os.environ.get("EVENHAND_URL") or "http://127.0.0.1:8000"
        api_key = api_key or os.environ.get("EVENHAND_API_KEY")
        http = httpx.Client(
            base_url=url if "://" in url else f"http://{url}",
            headers={"Authorization": f"Bearer {api_key.strip()}"} if api_key else {},
            timeout=httpx.Timeout(timeout, connect=5),
            # A proxy that is set for the web must not get the records of a local service.
            mounts=dict.fromkeys(("all://127.0.0.1", "all://localhost")),
        )
        self._transport, self._progress = Transport(http, retries), progress

    def create_population(self, table: Table | Mapping[str, Any], **options: Any) -> Json:
        """From a table, read as `options` say, or from the JSON of `POST /v1/populations`."""
        table, options = tables.as_population(table, options)
        if isinstance(table, Mapping) and "tables" in table:
            return self._post("/v1/populations", {**table, **options}, repeatable=False)
        return self._upload("/v1/populations/upload", table, options, repeatable=False)

    def create_batch(self, population: Reference, records: Table, **options: Any) -> Json:
        query = {"population_id": _id(population), **options}
        return self._upload("/v1/batches/upload", records, query, repeatable=False)

    def fit(self, population: Reference, records: Table | None = None, **options: Any) -> Json:
        """Make a map for these records, wait for it, and return it."""
        return self._solve("/v1/maps", population, records, options)

    def frontier(self, population: Reference, records: Table | None = None, **options: Any) -> Json:
        """What each of `parity={"kind": ..., "values": [...]}` would cost."""
        return self._solve("/v1/frontiers", population, records, options)

    @overload
    def project(
        self, repair: Reference, records: FilePath, *, out: FilePath, **options: Any
    ) -> Path: ...
    @overload
    def project(self, repair: Reference, records: SameFrame, **options: Any) -> SameFrame: ...
    @overload
    def project(self, repair: Reference, records: Records | Json, **options: Any) -> list[Json]: ...

    def project(self, repair: Reference, records: Any, **options: Any) -> Any:
        """The records, repaired and with `_status`: a frame for a frame, dicts for dicts, and for
        a path the file `out`, in the format that its suffix names."""
        if isinstance(records, str | os.PathLike) or "out" in options:
            if "out" not in options:
                raise TypeError("Say with `out=` where the repaired file is to go.")
            return self._project_to_file(repair, records, Path(options.pop("out")), options)
        if hasattr(records, "columns"):
            found, key = self.get_map(repair), options.get("key")
            wanted = [*found["spec"]["features"], *filter(None, [key])]
            with tables.body_of(tables.narrowed(records, wanted)) as body:
                reply = self._send_file(found, body, tables.PARQUET, options, httpx.Response.read)
            return tables.merged(records, reply, key)
        listed = [records] if isinstance(records, Mapping) else records
        answer = self._post(f"{_path(repair)}/project", {"records": listed, **options})
        _warn(answer["warnings"])
        added = ("status", "index", "weight") if options.get("mode") == "split" else ("status",)
        return [row["record"] | {f"_{name}": row[name] for name in added} for row in answer["rows"]]

    def audit(self, records: Table, *, group: str, **options: Any) -> Json:
        """Fairness and accuracy on records whose group is known."""
        if options.get("map_id") is not None:
            options["map_id"] = _id(options["map_id"])
        return self._upload("/v1/audits/upload", records, {"group": group, **options})

    def get_map(self, repair: Reference) -> Json:
        return dict(self._transport.json("GET", _path(repair)))

    def list_maps(self) -> Iterator[Json]:
        """Newest first."""
        page = {"next_cursor": ""}
        while (cursor := page["next_cursor"]) is not None:
            found = page = self._transport.json("GET", "/v1/maps", params={"cursor": cursor})
            yield from found["items"]

    def report(self, repair: Reference) -> str:
        """The auditor's report: one HTML page."""
        return self._transport.send("GET", f"{_path(repair)}/report", httpx.Response.read).decode()

    def request(self, method: str, path: str, **request: Any) -> Any:
        """Any other route, with httpx's keywords. Returns its JSON."""
        return self._transport.json(method, path, repeatable=method.upper() == "GET", **request)

    def close(self) -> None:
        self._transport.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _post(self, path: str, body: Json, *, repeatable: bool = True) -> Json:
        request: Json = {"content": tables.to_json(body), "headers": _JSON | WAIT}
        return dict(self._transport.json("POST", path, repeatable=repeatable, **request))

    def _upload(self, path: str, table: Any, options: Json, *, repeatable: bool = True) -> Json:
        with tables.body_of(table) as body:
            request: Json = {"content": body, "params": as_query(options)}
            return dict(self._transport.json("POST", path, repeatable=repeatable, **request))

    def _solve(self, path: str, population: Reference, records: Any, options: Json) -> Json:
        body = {"population_id": _id(population), **given(options)}
        if records is not None:
            if hasattr(records, "columns"):
                known = self._transport.json("GET", f"/v1/populations/{quote(_id(population))}")
                few = tables.narrowed(records, [feature["name"] for feature in known["features"]])
                records = few if len(few) else records
            batch = self.create_batch(population, records)
            _warn(batch["warnings"])
            body["batch_ids"] = [*body.get("batch_ids", []), batch["id"]]
        return result_of(self._transport, self._post(path, body), show=self._progress)

    def _send_file(
        self, repair: Reference, body: Any, accept: str, options: Json, take: Any
    ) -> Any:
        def taken(reply: httpx.Response) -> Any:
            return take(reply), json.loads(reply.headers["evenhand-warnings"])

        request: Json = {
            "content": body,
            "params": as_query(options),
            "headers": {"Accept": accept},
        }
        result, notices = self._transport.send(
            "POST", f"{_path(repair)}/project/file", taken, **request
        )
        _warn(notices)
        return result

    def _project_to_file(self, repair: Reference, records: Table, out: Path, options: Json) -> Path:
        accept = tables.media_type_of(out)
        # It takes its name only when it is whole, so a failure never costs an existing file.
        partial = out.with_name(f".{out.name}.{secrets.token_hex(4)}")

        def save(reply: httpx.Response) -> None:
            with partial.open("wb") as file:
                file.writelines(reply.iter_bytes())

        try:
            with tables.body_of(records) as body:
                self._send_file(repair, body, accept, options, save)
            return partial.replace(out)
        finally:
            partial.unlink(missing_ok=True)


def _id(reference: Reference) -> str:
    return reference if isinstance(reference, str) else str(reference["id"])


def _path(repair: Reference) -> str:
    return f"/v1/maps/{quote(_id(repair), safe='@')}"


def _warn(notices: list[Json]) -> None:
    for found in notices:
        warnings.warn(found["detail"], EvenhandWarning, stacklevel=4)
