from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import ConfigDict
from starlette.concurrency import run_in_threadpool

from evenhand.api.contract import examples, replies
from evenhand.api.reading.json_bodies import Json
from evenhand.api.reading.uploads import file_body, received_file, received_files
from evenhand.api.routes.routing import TheService, created, in_turn, new_router
from evenhand.app import catalogue, inputs, previews
from evenhand.app.service import Service
from evenhand.core.errors import InvalidInputError
from evenhand.population.options import LayoutOptions
from evenhand.population.spec import BatchFields
from evenhand.population.upload import NamedFile
from evenhand.tables.read.options import ReadOptions

router = new_router("files")


class BatchOptions(ReadOptions, BatchFields):
    model_config = ConfigDict(strict=False)  # a query is all text


@asynccontextmanager
async def _received_tables(request: Request, service: Service) -> AsyncIterator[list[NamedFile]]:
    async with received_files(request, service.settings, "file") as uploads:
        if not uploads:
            raise InvalidInputError("Send a file, with a file name, in the form field `file`.")
        yield [NamedFile(upload.name, upload.file) for upload in uploads]


@router.post(
    "/previews", response_model=replies.Preview, openapi_extra=file_body(examples.RECORDS_FILE)
)
async def preview_file(
    options: Annotated[LayoutOptions, Query()], request: Request, service: TheService
) -> Response:
    """The columns in a file's first rows, and the queries that read it as a population.

    Nothing is stored.
    """
    async with _received_tables(request, service) as files:
        return Json(await in_turn(request, lambda: previews.preview(service, files, options)))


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

    A table that has one reading needs no options. Otherwise the 422 has `suggestions`, each a
    query to send in place of the last. One row per person needs `group` and `feature`, and is
    reduced to counts at once. Several multipart `file` parts are one group each.
    """
    async with _received_tables(request, service) as files:
        population = await in_turn(
            request, lambda: inputs.upload_population(service, files, options)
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
