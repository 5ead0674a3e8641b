from collections.abc import Callable
from contextlib import nullcontext
from typing import Annotated

from anyio import CapacityLimiter
from fastapi import Path, Query, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from pydantic import ConfigDict, Field

from evenhand.api.contract import examples, replies
from evenhand.api.entry.admission import reserve_memory
from evenhand.api.reading.json_bodies import Json
from evenhand.api.reading.long_lists import PackedList
from evenhand.api.reading.negotiation import Accept
from evenhand.api.reading.queries import options_given, suggesting, validated, with_options
from evenhand.api.reading.uploads import BINARY, received_files
from evenhand.api.routes.exports import GIVES_ZIP, TAKES_ZIP, export_reply
from evenhand.api.routes.routing import (
    Cursor,
    PageSize,
    TheService,
    created,
    html_page,
    in_turn,
    new_router,
)
from evenhand.app import catalogue, drift, policies
from evenhand.core.errors import InvalidInputError
from evenhand.core.memory import memory_share
from evenhand.core.people.options import MissingField
from evenhand.core.schema import Strict
from evenhand.fitting.policies.schema import PolicyExport
from evenhand.fitting.policies.spec import PolicyFields, PolicyRequest, PolicySpec, SurveyFields
from evenhand.serving.policy_format import export_checksum
from evenhand.sql.options import DEFAULT_DIALECT, DEFAULT_TABLE, Dialect, QueryOptions
from evenhand.tables.read.options import ReadOptions
from evenhand.web.report import render_policy_report

router = new_router("policies")
PolicyReference = Annotated[str, Path(description="A policy's id, or `@` and an alias.")]
_LONGEST_TABLE_NAME = 1000
_FORM = {"type": "object", "properties": {"survey": BINARY, "records": BINARY}}


@with_options(PolicyFields, optional=SurveyFields)
class PolicyOptions(ReadOptions):
    def spec(self, *, has_survey: bool) -> PolicySpec:
        options = options_given(self, PolicyFields)
        survey = options_given(self, SurveyFields)
        if "group_probabilities" in options and "rest" in survey:
            options["rest"] = survey.pop("rest")
        if has_survey and "group" not in survey:
            raise InvalidInputError(
                "Name the survey's column of groups with `group`.", "/query/group"
            )
        if survey and not has_survey:
            raise InvalidInputError(
                f"`{next(iter(survey))}` describes a `survey`, and none was sent."
            )
        return validated(PolicySpec, options | {"survey": survey or None})


@with_options(MissingField)
class SqlOptions(Strict):
    model_config = ConfigDict(strict=False)  # a query is all text

    dialect: Dialect = DEFAULT_DIALECT
    table: Annotated[str, Field(max_length=_LONGEST_TABLE_NAME)] = DEFAULT_TABLE
    """Its exact name, after its schema and a dot if need be."""
    column: list[str] = []
    """`FIELD:COLUMN`, where the table has another name for the score or a feature."""
    stamp: bool = False
    """Add `_policy_id`."""


async def _fit_in_turn(request: Request, fit: Callable[[], catalogue.View]) -> catalogue.View:
    """The turn is taken here, so that the memory budget knows who is waiting for one."""
    turns: CapacityLimiter = request.app.state.policy_turns
    with nullcontext() if turns.available_tokens else memory_share().queueing():
        await turns.acquire()
    try:
        return await in_turn(request, fit, CapacityLimiter(1))
    finally:
        turns.release()


@router.post("/policies", status_code=201, response_model=replies.Policy)
async def create_policy(
    body: Annotated[PolicyRequest, examples.example(examples.POLICY)],
    request: Request,
    service: TheService,
) -> Response:
    """Find the rule that brings one model's decisions to parity, with the least change.

    It is fitted while you wait, and is not a job, because its records are never stored. The rule
    acts on each record's estimated group, which some laws forbid.
    """
    # Parsing took more than the packed records do, and the fit asks for its memory itself.
    lists: list[object] = [body.records, body.survey.records if body.survey else None]
    if packed := [records.size for records in lists if isinstance(records, PackedList)]:
        await reserve_memory(min(sum(packed), memory_share().held))
    policy = await _fit_in_turn(request, lambda: policies.fit_from_records(service, body))
    return created(policy, "policies")


@router.post(
    "/policies/upload",
    status_code=201,
    response_model=replies.Policy,
    openapi_extra={
        "requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FORM}}}
    },
)
async def upload_policy(
    options: Annotated[PolicyOptions, Query()], request: Request, service: TheService
) -> Response:
    """The same, from the files `survey` and `records`. The options for reading apply to both."""
    given = request.query_params
    needs_no_survey = "population_id" in given or (
        "group_probabilities" in given and "group" not in given
    )
    fields = ("records", "survey") if needs_no_survey else ("survey", "records")
    async with received_files(request, service.settings, *fields) as uploads:
        files = {upload.field: upload.file for upload in uploads}
        if len(files) < len(uploads):
            raise InvalidInputError("Send one `survey` and one `records`, at most.")
        spec = options.spec(has_survey="survey" in files)
        with suggesting(request):
            policy = await _fit_in_turn(
                request,
                lambda: policies.fit_from_files(
                    service, spec, files.get("survey"), files.get("records"), options
                ),
            )
    return created(policy, "policies")


@router.post(
    "/policies/import", status_code=201, response_model=replies.Policy, openapi_extra=TAKES_ZIP
)
def import_policy(document: PolicyExport, service: TheService) -> Response:
    """Store an export. It decides as before, but cannot be certified again without its records."""
    return created(policies.import_policy(service, document), "policies")


@router.get("/policies", response_model=replies.Page[replies.Policy])
def list_policies(service: TheService, limit: PageSize = 50, cursor: Cursor = None) -> Response:
    """The policies, newest first."""
    return Json(catalogue.listing(service, "policy", limit, cursor))


@router.get("/policies/{policy_id}", response_model=replies.Policy)
def get_policy(policy_id: PolicyReference, service: TheService) -> Response:
    """What a policy promises, what it does to the groups, and its certificate."""
    return Json(catalogue.show(service, "policy", policy_id))


@router.delete("/policies/{policy_id}", status_code=204, response_class=Response)
def delete_policy(policy_id: PolicyReference, service: TheService) -> None:
    """Decisions by it stop in every process within a second. 409 while an alias needs it."""
    catalogue.delete(service, "policy", policy_id)


@router.get("/policies/{policy_id}/export", response_model=PolicyExport, responses=GIVES_ZIP)
def export_policy(
    policy_id: PolicyReference, service: TheService, accept: Accept = "*/*"
) -> Response:
    """The whole policy as versioned JSON, which every later release imports.

    `Accept: application/zip` gives the same as a zip.
    """
    return export_reply(service.registry.get("policy", policy_id), accept)


@router.get("/policies/{policy_id}/sql", response_class=PlainTextResponse)
def get_policy_sql(
    policy_id: PolicyReference, options: Annotated[SqlOptions, Query()], service: TheService
) -> Response:
    """One `SELECT` that decides a table's rows where they are, as `on_invalid=pass` would.

    It gives the table's columns, `_outcome`, `_outcome_before`, `_status` and the adjustments.
    """
    fields = validated(MissingField, options_given(options, MissingField))
    asked = QueryOptions(
        options.table, options.dialect, options.column, fields.missing, options.stamp
    )
    return PlainTextResponse(policies.as_sql(service, policy_id, asked))


@router.get("/policies/{policy_id}/report", response_class=HTMLResponse)
def get_policy_report(policy_id: PolicyReference, service: TheService) -> Response:
    """One printable page for an auditor, which needs nothing else to be read."""
    policy_id, decider = policies.load_policy(service, policy_id)
    summary = catalogue.show(service, "policy", policy_id)
    return html_page(render_policy_report(summary, export_checksum(decider.policy)))


@router.get("/policies/{policy_id}/drift", response_model=replies.PolicyDrift)
def get_policy_drift(policy_id: PolicyReference, service: TheService) -> Response:
    """Have the last 24 hours' scores or features moved from what the policy was made for?"""
    return Json(drift.policy_drift(service, policy_id))
