from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.responses import HTMLResponse

from evenhand.api.contract import examples, replies
from evenhand.api.reading.json_bodies import Json
from evenhand.api.reading.negotiation import Accept, wished_types
from evenhand.api.reading.queries import options_given, suggesting, validated, with_options
from evenhand.api.reading.uploads import Upload, file_body, received_file
from evenhand.api.routes.maps import MapReference
from evenhand.api.routes.routing import TheService, html_page, in_turn, new_router
from evenhand.app import audits, drift
from evenhand.app.maps import load_projector, show_map
from evenhand.app.service import Service
from evenhand.evaluation.audit.spec import AuditFields, AuditSpec
from evenhand.tables.files import sha256_of
from evenhand.tables.read.options import ReadOptions
from evenhand.web.report import AuditedFile, render_audit_report, render_map_report

router = new_router("checks")
_AUDIT_REPLY: dict[str, Any] = {
    "response_model": replies.Audit,
    "response_description": "The audit, as JSON or rendered as a page",
    # With one schema for both, a generated client need not tell an audit from a string.
    "responses": {
        200: {"content": {"text/html": {"schema": {"$ref": "#/components/schemas/Audit"}}}}
    },
}


@with_options(AuditFields)
class AuditOptions(ReadOptions):
    pass


@router.post("/audits", **_AUDIT_REPLY)
def run_audit(
    spec: Annotated[AuditSpec, examples.example(examples.AUDIT)],
    service: TheService,
    accept: Accept = "*/*",
) -> Response:
    """Measure fairness and accuracy by group, or by group probabilities. Nothing is stored.

    Each `…_interval` is a 95% interval. What was not asked for, or is undefined, is null.
    With `Accept: text/html`, the reply is a printable report.
    """
    return _audit_reply(service, audits.audit_records(service, spec), accept)


@router.post(
    "/audits/upload", openapi_extra=file_body("sex,hired\nF,1\nF,0\nM,1\n"), **_AUDIT_REPLY
)
async def run_audit_of_file(
    options: Annotated[AuditOptions, Query()],
    request: Request,
    service: TheService,
    accept: Accept = "*/*",
) -> Response:
    """The same audit, of a file of records."""
    fields = validated(AuditFields, options_given(options, AuditFields))
    async with received_file(request, service.settings) as upload:

        def reply() -> Response:
            audit = audits.audit_file(service, upload.file, options, fields)
            return _audit_reply(service, audit, accept, upload, options)

        with suggesting(request):
            return await in_turn(request, reply)


@router.get("/maps/{map_id}/report", response_class=HTMLResponse)
def get_report(map_id: MapReference, service: TheService) -> Response:
    """One printable page for an auditor, which needs nothing else to be read."""
    map_id, projector = load_projector(service, map_id)
    page = render_map_report(show_map(service, map_id), projector.map)
    return html_page(page)


@router.get("/maps/{map_id}/drift", response_model=replies.Drift)
def get_drift(
    map_id: MapReference,
    service: TheService,
    batch_id: Annotated[
        str | None, Query(description="Default: the records projected in the last 24 hours.")
    ] = None,
) -> Response:
    """Have the records moved from what the map was made for, beyond sampling noise?"""
    return Json(drift.drift(service, map_id, batch_id))


def _audit_reply(
    service: Service,
    audit: audits.Audited,
    accept: str,
    upload: Upload | None = None,
    reading: ReadOptions | None = None,
) -> Response:
    if _prefers_html(accept):
        file = None
        if upload is not None and reading is not None:
            file = AuditedFile(
                upload.name, sha256_of(upload.file), options_given(reading, ReadOptions)
            )
        repair = audits.audited_repair(service, audit)
        reply = html_page(render_audit_report(audit.figures, audit.fields, repair, file))
    else:
        reply = Json(audit.figures)
    reply.headers["Vary"] = "Accept"
    return reply


def _prefers_html(accept: str) -> bool:
    known = (
        wished
        for wished in wished_types(accept)
        if wished in ("text/html", "application/json", "*/*")
    )
    return next(known, None) == "text/html"
