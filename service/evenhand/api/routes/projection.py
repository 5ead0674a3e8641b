from typing import Annotated, Literal

from fastapi import Request, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from evenhand.api import examples, replies
from evenhand.api.json_bodies import Json, streamed
from evenhand.api.routes.maps import MapReference
from evenhand.api.routing import TheService, new_router
from evenhand.app.applying import apply_to_records
from evenhand.core.records import Record, limit_records
from evenhand.core.schema import Name, Strict
from evenhand.evaluation.decisions import DecisionSpec, decide

router = new_router("projection")
_MOST_UNSTREAMED = 32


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


class ProjectionRequest(ProjectionFields):
    records: Annotated[list[Record], Field(fail_fast=True)]


@router.post("/maps/{map_id}/project", response_model=replies.Projected)
async def project_records(
    map_id: MapReference,
    body: Annotated[ProjectionRequest, examples.example(examples.PROJECTION)],
    request: Request,
    service: TheService,
) -> Response:
    """Repair records. Other fields come back untouched, rows in order, and nothing is stored."""
    loaded = await run_in_threadpool(service.registry.get, "map", map_id)
    run = await run_in_threadpool(apply_to_records, service, loaded, body.records, body)
    request.app.state.metrics.count_records(run.statuses)
    reply = {"map_id": loaded.id, "rows": run.rows(), "warnings": run.notices}
    if body.mode == "sample" and len(body.records) <= _MOST_UNSTREAMED:
        return Json(reply | {"rows": list(run.rows())})
    return streamed(reply)


@router.post("/decisions", response_model=replies.Decisions)
def decide_records(
    spec: Annotated[DecisionSpec, examples.example(examples.DECISIONS)], service: TheService
) -> Response:
    """The paper's rule: select a record if the mean score of its `split` rows reaches a threshold.

    Unlike `sample` and `split` themselves, this keeps no parity promise.
    """
    limit_records(len(spec.rows), service.settings.max_records)
    return Json(decide(spec))
