"""Projecting through a map and deciding by a policy, for JSON records and for files."""

import asyncio
import json
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from evenhand.api.contract import examples, replies
from evenhand.api.entry.admission import held_by
from evenhand.api.reading.json_bodies import Json, streamed
from evenhand.api.reading.negotiation import Accept, wished_types
from evenhand.api.reading.queries import options_given, suggesting, validated, with_options
from evenhand.api.reading.uploads import file_body, received_file
from evenhand.api.routes.maps import MapReference
from evenhand.api.routes.policies import PolicyReference
from evenhand.api.routes.routing import TheService, in_turn, new_router, service_of
from evenhand.api.routes.warnings_header import warnings_header
from evenhand.app.applying import apply_to_records, apply_to_upload
from evenhand.app.registry import Loaded
from evenhand.app.service import Service
from evenhand.core.errors import NotAcceptableError
from evenhand.core.people.options import MissingField
from evenhand.core.records import Record, limit_records
from evenhand.core.schema import Name, Strict
from evenhand.evaluation.decisions import DecisionSpec, decide
from evenhand.tables.applying import Output
from evenhand.tables.files import blocks, scratch_file
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.write import media

router = new_router()
# So few take less time than the hop to a thread would.
_FEW_RECORDS = 32


class ProjectionFields(Strict):
    mode: Literal["sample", "split"] = "sample"
    """`sample`: one outcome, drawn by the weights. `split`: every outcome, with its weight."""
    key: Name | None = None
    """The field that identifies a person, who then always gets the same outcome."""
    seed: Annotated[int, Field(ge=-(2**63), le=2**64 - 1)] | None = None
    """With `key`, default 0. Alone, the draw depends on the row's position."""
    on_invalid: Literal["error", "pass"] = "error"
    """`pass` returns a record that cannot be read unchanged, as `invalid`."""
    keep_unmoved: bool = False
    """Keep the value of a record that stays in its bin. Gives up parity inside the bin."""


class DecisionFields(MissingField):
    explain: bool = False
    """Also give each feature's part in the adjustment."""
    on_invalid: Literal["error", "pass"] = "error"
    """`pass` gives a record that cannot be read no outcome, and the status `invalid`."""


class ProjectionRequest(ProjectionFields):
    records: Annotated[list[Record], Field(fail_fast=True)]

    @property
    def is_quick(self) -> bool:
        return self.mode == "sample" and len(self.records) <= _FEW_RECORDS


class DecisionRequest(DecisionFields):
    records: Annotated[list[Record], Field(fail_fast=True)]

    @property
    def is_quick(self) -> bool:
        return len(self.records) <= _FEW_RECORDS


class WriteOptions(ReadOptions):
    escape_formulas: bool = True
    """In CSV and TSV, put `'` before a cell that a spreadsheet would run as a formula."""
    keep_separator: bool = False
    """In CSV, use the separator that the file came with, and not a comma."""
    stamp: bool = False
    """Add `_policy_id` or `_map_id`, so that each row says what it went through."""


class ProjectionFileOptions(WriteOptions, ProjectionFields):
    model_config = ConfigDict(strict=False)  # a query is all text


@with_options(DecisionFields)
class DecisionFileOptions(WriteOptions):
    pass


def _file_reply(about: str, example: str) -> dict[str, Any]:
    return {
        "response_class": Response,
        "response_description": about,
        "responses": {200: {"content": {media_type: {} for media_type in media.SUFFIXES}}},
        "openapi_extra": file_body(example),
    }


@router.post("/maps/{map_id}/project", response_model=replies.Projected, tags=["projection"])
async def project_records(
    map_id: MapReference,
    body: Annotated[ProjectionRequest, examples.example(examples.PROJECTION)],
    request: Request,
) -> Response:
    """Repair records. Other fields come back untouched, rows in order, and nothing is stored."""
    return await _apply_to_records(request, "map", map_id, body)


@router.post(
    "/maps/{map_id}/project/file",
    tags=["files"],
    **_file_reply("The repaired table", examples.RECORDS_FILE),
)
async def project_file(
    map_id: MapReference,
    options: Annotated[ProjectionFileOptions, Query()],
    request: Request,
    accept: Accept = "*/*",
) -> Response:
    """Repair a whole file: the same table, with `_status` (for `split`, `_index` and `_weight`).

    `Accept` picks the format; the default is Parquet for Parquet, and otherwise CSV. The headers
    `Evenhand-Map-Id`, `Evenhand-Rows-In`, `Evenhand-Rows-Out`, `Evenhand-Statuses` and
    `Evenhand-Warnings` (the last two in JSON) say the rest.
    """
    return await _apply_to_file(request, "map", map_id, options, options, accept, "repaired")


@router.post("/policies/{policy_id}/decide", response_model=replies.Decided, tags=["policies"])
async def decide_by_policy(
    policy_id: PolicyReference,
    body: Annotated[DecisionRequest, examples.example(examples.DECIDE)],
    request: Request,
) -> Response:
    """Give each record its outcome. The same record always gets the same, and nothing is stored."""
    return await _apply_to_records(request, "policy", policy_id, body)


@router.post(
    "/policies/{policy_id}/decide/file",
    tags=["policies"],
    **_file_reply("The table, with outcomes", examples.SCORED_FILE),
)
async def decide_file(
    policy_id: PolicyReference,
    options: Annotated[DecisionFileOptions, Query()],
    request: Request,
    accept: Accept = "*/*",
) -> Response:
    """Decide a whole file: the same table, with `_outcome`, `_outcome_before` and `_status`.

    `explain` adds `_adjustment`, `_baseline` and a `_reason_` column for each feature. Formats and
    headers are as for `/project/file`, with `Evenhand-Policy-Id`.
    """
    fields = validated(DecisionFields, options_given(options, DecisionFields))
    with suggesting(request):
        return await _apply_to_file(
            request, "policy", policy_id, fields, options, accept, "decided"
        )


@router.post("/decisions", response_model=replies.Decisions, tags=["projection"])
def decide_records(
    spec: Annotated[DecisionSpec, examples.example(examples.DECISIONS)], service: TheService
) -> Response:
    """The paper's rule: select a record if the mean score of its `split` rows reaches a threshold.

    Unlike `sample` and `split` themselves, this keeps no parity promise.
    """
    limit_records(len(spec.rows), service.settings.max_records)
    return streamed(decide(spec))


async def _apply_to_records(
    request: Request, kind: str, reference: str, body: ProjectionRequest | DecisionRequest
) -> Response:
    service = await service_of(request)
    loaded = await _loaded(service, kind, reference)
    run = await run_in_threadpool(apply_to_records, service, loaded, body.records, body)
    request.app.state.metrics.count_records(kind, run.statuses)
    reply = {f"{kind}_id": loaded.id, "rows": run.rows(), "warnings": run.notices}
    return Json(reply | {"rows": list(run.rows())}) if body.is_quick else streamed(reply)


async def _apply_to_file(
    request: Request,
    kind: str,
    reference: str,
    fields: Strict,
    options: WriteOptions,
    accept: str,
    stem: str,
) -> Response:
    service, media_type = await service_of(request), _negotiate(accept)
    loaded = await _loaded(service, kind, reference)
    out = Output(
        held_by(request).enter_context(scratch_file()),
        media_type,
        options.escape_formulas,
        options.keep_separator,
        loaded.id if options.stamp else None,
    )
    async with received_file(request, service.settings) as upload:
        done = await in_turn(
            request, lambda: apply_to_upload(service, loaded, upload.file, fields, options, out)
        )
    request.app.state.metrics.count_records(kind, done.run.statuses)
    headers = {
        "Content-Length": str(out.file.tell()),
        "Content-Disposition": f'attachment; filename="{stem}.{media.SUFFIXES[done.media_type]}"',
        f"Evenhand-{kind.title()}-Id": loaded.id,
        "Evenhand-Rows-In": str(done.rows_in),
        "Evenhand-Rows-Out": str(done.rows_out),
        "Evenhand-Statuses": json.dumps(done.run.statuses),
        "Evenhand-Warnings": warnings_header(done.notices),
    }
    return StreamingResponse(blocks(out.file), headers=headers, media_type=done.media_type)


async def _loaded(service: Service, kind: str, reference: str) -> Loaded:
    """Requests that wait for a large map hold no thread, so they delay no others."""
    if loaded := service.registry.peek(kind, reference):
        return loaded
    load = await run_in_threadpool(service.registry.request, kind, reference)
    return await asyncio.shield(asyncio.wrap_future(load))


def _negotiate(accept: str) -> str | None:
    """The best format that the client takes, or None if it leaves the choice open."""
    for name in wished_types(accept):
        if name in ("*/*", "application/*", "application/octet-stream"):
            return None
        if (known := media.OTHER_NAMES.get(name, name)) in media.SUFFIXES:
            return known
    raise NotAcceptableError(f"`Accept` must allow one of {', '.join(media.SUFFIXES)}.")
