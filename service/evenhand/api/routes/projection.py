from typing import Annotated, Any

from fastapi import Request, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from evenhand.api import examples, replies
from evenhand.api.metrics import Metrics
from evenhand.api.routes.maps import MapReference
from evenhand.api.routing import TheService, new_router
from evenhand.api.writing import Json, streamed
from evenhand.app.hot_maps import HotMap
from evenhand.app.service import Service
from evenhand.repair.decisions import DecisionSpec, decide
from evenhand.repair.projection import Projection
from evenhand.repair.projector import ProjectionOptions
from evenhand.repair.records import Record, limit_records

router = new_router("projection")

# So few take less time than the hop to a thread would.
_FEW_RECORDS = 32


class ProjectionRequest(ProjectionOptions):
    records: Annotated[list[Record], Field(fail_fast=True)]


@router.post("/maps/{map_id}/project", response_model=replies.Projected)
async def project_records(
    map_id: MapReference,
    body: Annotated[ProjectionRequest, examples.example(examples.PROJECTION)],
    request: Request,
    service: TheService,
) -> Response:
    """Repair records. Other fields come back untouched, rows in order, and nothing is stored."""
    hot = service.hot_maps.peek(map_id) or await run_in_threadpool(service.hot_maps.get, map_id)
    if is_quick(body):
        return Json(project(service, request.app.state.metrics, hot, body))
    return streamed(await run_in_threadpool(project, service, request.app.state.metrics, hot, body))


@router.post("/decisions", response_model=replies.Decisions)
def decide_records(
    spec: Annotated[DecisionSpec, examples.example(examples.DECISIONS)], service: TheService
) -> Response:
    """The paper's rule: select a record if the mean score of its `split` rows reaches a threshold.

    Unlike `sample` and `split` themselves, this keeps no parity promise.
    """
    limit_records(len(spec.rows), service.settings)
    return Json(decide(spec))


def is_quick(body: ProjectionRequest) -> bool:
    return body.mode == "sample" and len(body.records) <= _FEW_RECORDS


def project(
    service: Service, metrics: Metrics, hot: HotMap, body: ProjectionRequest
) -> dict[str, Any]:
    """The reply. Unless it is a quick one, its rows are made as they are written."""
    limit_records(len(body.records), service.settings)
    projection = Projection(hot.projector, body.records, body)
    metrics.count_records(projection.statuses)
    service.traffic.count(hot.id, [(one.cell, 1) for one in projection.placed if one.cell >= 0])
    rows = list(projection.rows()) if is_quick(body) else projection.rows()
    return {"map_id": hot.id, "rows": rows, "warnings": projection.notices}
