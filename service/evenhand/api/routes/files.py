import json
import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Annotated

from fastapi import Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import ConfigDict
from starlette.concurrency import run_in_threadpool

from evenhand.api import replies
from evenhand.api.json_bodies import Json
from evenhand.api.routes.maps import MapReference
from evenhand.api.routes.projection import ProjectionFields
from evenhand.api.routing import TheService, created, new_router
from evenhand.api.uploads import file_body, in_turn, received_file
from evenhand.app import catalogue, inputs, previews
from evenhand.app.applying import apply_to_upload
from evenhand.core.errors import NotAcceptableError
from evenhand.core.schema import Name
from evenhand.population.options import LayoutOptions
from evenhand.tables.applying import Output
from evenhand.tables.files import File, blocks, scratch_file
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.write import media

router = new_router("files")

_RECORDS = "id,score,age\n007,1,23\n008,2,41\n"


class BatchOptions(ReadOptions):
    population_id: Name
    weight: Name | None = None
    """The column that holds each record's weight."""
    name: Name | None = None


class FileOptions(ReadOptions, ProjectionFields):
    model_config = ConfigDict(strict=False)  # a query is all text

    escape_formulas: bool = True
    """In CSV and TSV, put `'` before a cell that a spreadsheet would run as a formula."""


@router.post("/previews", response_model=replies.Preview, openapi_extra=file_body(_RECORDS))
async def preview_file(
    options: Annotated[ReadOptions, Query()], request: Request, service: TheService
) -> Response:
    """The columns that the reader finds in a file, from its first rows. Nothing is stored."""
    async with received_file(request, service.settings) as file:
        return Json(await in_turn(request, lambda: previews.preview(service, file, options)))


@router.post(
    "/populations/upload",
    status_code=201,
    response_model=replies.Population,
    openapi_extra=file_body("age,A,B\nUnder 25,120,300\n25 to 44,280,400\n45+,600,300\n"),
)
async def upload_population(
    options: Annotated[LayoutOptions, Query()], request: Request, service: TheService
) -> Response:
    """Read a population from a table as it was published.

    Wide (a feature, then a column per group) needs no options. Long needs `group`, `count` and
    `feature`. One row per person needs `group` and `feature`, and is reduced to counts at once.
    """
    async with received_file(request, service.settings) as file:
        population = await in_turn(
            request, lambda: inputs.upload_population(service, file, options)
        )
    return created(population, "populations")


@router.post(
    "/batches/upload",
    status_code=201,
    response_model=replies.Batch,
    openapi_extra=file_body(_RECORDS),
)
async def upload_batch(
    options: Annotated[BatchOptions, Query()], request: Request, service: TheService
) -> Response:
    """Count a file of records. Only the counts are kept."""
    await run_in_threadpool(catalogue.show, service, "population", options.population_id)
    about = options.population_id, options.weight, options.name
    async with received_file(request, service.settings) as file:
        batch = await in_turn(request, lambda: inputs.upload_batch(service, file, options, *about))
    return created(batch, "batches")


@router.post(
    "/maps/{map_id}/project/file",
    response_class=Response,
    response_description="The repaired table",
    responses={200: {"content": {media_type: {} for media_type in media.SUFFIXES}}},
    openapi_extra=file_body(_RECORDS),
)
async def project_file(
    map_id: MapReference,
    options: Annotated[FileOptions, Query()],
    request: Request,
    service: TheService,
    accept: Annotated[str, Header(include_in_schema=False)] = "*/*",
) -> Response:
    """Repair a whole file: the same table, with `_status` (for `split`, `_index` and `_weight`).

    `Accept` picks the format; the default is Parquet for Parquet, and otherwise CSV. The headers
    `Evenhand-Map-Id`, `Evenhand-Statuses` and `Evenhand-Warnings` (both JSON) say the rest.
    """
    media_type = _negotiate(accept)
    loaded = await run_in_threadpool(service.registry.get, "map", map_id)
    with ExitStack() as cleanup:
        out = cleanup.enter_context(scratch_file())
        async with received_file(request, service.settings) as file:
            output = Output(out, media_type, options.escape_formulas)
            done = await in_turn(
                request, lambda: apply_to_upload(service, loaded, file, options, output)
            )
        cleanup.pop_all()
    request.app.state.metrics.count_records(done.run.statuses)
    headers = {
        "Content-Length": str(out.tell()),
        "Content-Disposition": f'attachment; filename="repaired.{media.SUFFIXES[done.media_type]}"',
        "Evenhand-Map-Id": loaded.id,
        "Evenhand-Statuses": json.dumps(done.run.statuses),
        "Evenhand-Warnings": json.dumps(done.notices).replace("\x7f", "\\u007f"),
    }
    return StreamingResponse(_drain(out), headers=headers, media_type=done.media_type)


def _drain(file: File) -> Iterator[bytes]:
    with file:
        yield from blocks(file)


def _negotiate(accept: str) -> str | None:
    """The best format that the client takes, or None if it leaves the choice open."""
    offers = []
    for offer in (accept.lower().strip() or "*/*").split(","):
        quality = re.search(r";\s*q=([01](?:\.[0-9]*)?)", offer)
        name = offer.partition(";")[0].strip()
        offers.append((float(quality[1]) if quality else 1, "*" not in name, name))
    for wish, _, name in sorted(offers, key=lambda offer: offer[:2], reverse=True):
        if wish and name in ("*/*", "application/*", "application/octet-stream"):
            return None
        if wish and (known := media.OTHER_NAMES.get(name, name)) in media.SUFFIXES:
            return known
    raise NotAcceptableError(f"`Accept` must allow one of {', '.join(media.SUFFIXES)}.")
