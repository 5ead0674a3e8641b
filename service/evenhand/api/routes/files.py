from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import ConfigDict
from starlette.concurrency import run_in_threadpool

from evenhand.api import examples, replies
from evenhand.api.json_bodies import Json
from evenhand.api.routing import TheService, created, in_turn, new_router
from evenhand.api.uploads import file_body, received_file
from evenhand.app import catalogue, inputs, previews
from evenhand.population.options import LayoutOptions
from evenhand.population.spec import BatchFields
from evenhand.tables.read.options import ReadOptions

router = new_router("files")


class BatchOptions(ReadOptions, BatchFields):
    model_config = ConfigDict(strict=False)  # a query is all text


@router.post(
    "/previews", response_model=replies.Preview, openapi_extra=file_body(examples.RECORDS_FILE)
)
async def preview_file(
    options: Annotated[ReadOptions, Query()], request: Request, service: TheService
) -> Response:
    """The columns that the reader finds in a file, from its first rows. Nothing is stored."""
    async with received_file(request, service.settings) as upload:
        return Json(await in_turn(request, lambda: previews.preview(service, upload.file, options)))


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
    async with received_file(request, service.settings) as upload:
        population = await in_turn(
            request, lambda: inputs.upload_population(service, upload.file, options, upload.name)
        )
    return created(population, "populations")


@router.post(
    "/batches/upload",
    status_code=201,
    response_model=replies.Batch,
    openapi_extra=file_body(examples.RECORDS_FILE),
)
async def upload_batch(
    options: Annotated[BatchOptions, Query()], request: Request, service: TheService
) -> Response:
    """Count a file of records. Only the counts are kept."""
    await run_in_threadpool(catalogue.show, service, "population", options.population_id)
    async with received_file(request, service.settings) as upload:
        batch = await in_turn(
            request,
            lambda: inputs.upload_batch(service, upload.file, options, options, upload.name),
        )
    return created(batch, "batches")
