from typing import Annotated

from fastapi import Query, Response

from evenhand.api import check_replies, examples
from evenhand.api.routes.maps import MapReference
from evenhand.api.routing import TheService, new_router
from evenhand.api.writing import Json
from evenhand.app import audits, drift
from evenhand.repair.audit.people import AuditSpec

router = new_router("checks")


@router.post("/audits", response_model=check_replies.Audit)
def run_audit(
    spec: Annotated[AuditSpec, examples.example(examples.AUDIT)], service: TheService
) -> Response:
    """Measure fairness and accuracy on records whose group is known. Nothing is stored.

    Each `…_interval` is a 95% interval. What was not asked for, or is undefined, is null.
    """
    return Json(audits.audit(service, spec))


@router.get("/maps/{map_id}/drift", response_model=check_replies.Drift)
def get_drift(
    map_id: MapReference,
    service: TheService,
    batch_id: Annotated[
        str | None, Query(description="Default: the records projected in the last 24 hours.")
    ] = None,
) -> Response:
    """Have the records moved from what the map was made for, beyond sampling noise?"""
    return Json(drift.drift(service, map_id, batch_id))
