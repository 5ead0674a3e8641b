"""What routes share: strict reading of bodies and queries, common parameters, and job replies."""

import asyncio
import re
import time
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, TypeVar, get_args, get_origin

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders

from evenhand.api.contract import replies
from evenhand.api.entry.admission import stop_if_client_leaves
from evenhand.api.entry.guard import offered_key
from evenhand.api.problems import FieldErrors
from evenhand.api.reading.bodies import read_body
from evenhand.api.reading.json_bodies import Json, declared_size
from evenhand.api.reading.validation import body_errors, parameter_errors
from evenhand.app import jobs
from evenhand.app.callers import calling_key
from evenhand.app.service import Service
from evenhand.core.cancellation import checkpoint
from evenhand.core.errors import quoted, suggestion
from evenhand.web.report import content_security_policy

Prefer = Annotated[
    str | None,
    Header(description="`wait=SECONDS` holds the reply until the job ends.", examples=["wait=30"]),
]
JOB_REPLY: dict[str, Any] = {
    "response_model": replies.Job,
    "response_description": "The job has ended",
    "responses": {202: {"model": replies.Job, "description": "The job is unfinished"}},
}


async def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(service_of)]
Result = TypeVar("Result")
PageSize = Annotated[int, Query(ge=1, le=1000, description="How many items, newest first.")]
Cursor = Annotated[str | None, Query(description="The `next_cursor` of the page before.")]


class _ReadRequest(Request):
    """Hands FastAPI a body that has been read already."""

    document: Any

    async def body(self) -> bytes:
        return b"read"

    async def json(self) -> Any:
        return self.document


class StrictRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()
        model: Any = self.body_field.field_info.annotation if self.body_field else None
        needs_body = self.body_field is not None and self.body_field.field_info.is_required()
        known = self._query_names()

        async def handle(request: Request) -> Response:
            for name in request.query_params if request.scope["query_string"] else ():
                if name not in known:
                    detail = f"There is no option {quoted(name)}. {suggestion(name, known)}"
                    raise FieldErrors({"/query": detail})
                if not known[name] and len(set(request.query_params.getlist(name))) > 1:
                    detail = f"The option {quoted(name)} is given twice, and takes one value."
                    raise FieldErrors({f"/query/{name}": detail})
            settings = (await service_of(request)).settings
            if settings.has_keys:
                calling_key.set(offered_key(dict(request.headers.raw)))
            document = None
            if model is not None and (needs_body or _has_body(request)):
                document = await read_body(request, model, settings)
                # Whatever came, a zip too, FastAPI is handed what it takes for JSON.
                MutableHeaders(scope=request.scope)["content-type"] = "application/json"
                request = _ReadRequest(request.scope, request.receive)
                request.document = document
            try:
                return await handler(request)
            except RequestValidationError as error:
                if outside := [fault for fault in error.errors() if fault["loc"][0] != "body"]:
                    raise parameter_errors(outside) from None
                inside = [fault | {"loc": fault["loc"][1:]} for fault in error.errors()]
                raise body_errors(inside, document, model) from None

        return handle

    def _query_names(self) -> dict[str, bool]:
        """Each option, and whether it may be repeated."""
        kinds: dict[str, Any] = {}
        for parameter in self.dependant.query_params:
            kind = parameter.field_info.annotation
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                kinds |= {name: field.annotation for name, field in kind.model_fields.items()}
            else:
                kinds[parameter.alias] = kind
        return {name: _takes_list(kind) for name, kind in kinds.items()}


def _has_body(request: Request) -> bool:
    return "transfer-encoding" in request.headers or bool(declared_size(request))


def _takes_list(annotation: Any) -> bool:
    return get_origin(annotation) is list or any(map(_takes_list, get_args(annotation)))


def new_router(*tags: str) -> APIRouter:
    return APIRouter(prefix="/v1", tags=list(tags), route_class=StrictRoute)


def created(view: dict[str, Any], collection: str) -> Response:
    return Json(view, 201, {"Location": f"/v1/{collection}/{view['id']}"})


async def job_reply(request: Request, job: dict[str, Any], prefer: str | None) -> Response:
    service = await service_of(request)
    asked = re.search(r'\bwait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', prefer or "", re.IGNORECASE)
    patience = min(float(asked[1]), service.settings.max_wait_seconds) if asked else 0
    started = time.monotonic()
    while job["state"] in jobs.UNFINISHED and (waited := time.monotonic() - started) < patience:
        # Looking less often as time passes keeps the delay a small part of the whole.
        await asyncio.sleep(min(0.005 + waited / 25, 0.25))
        if request.app.state.closing or await request.is_disconnected():
            break
        job |= await run_in_threadpool(jobs.show, service, job["id"])
    headers = {"Location": f"/v1/jobs/{job['id']}"}
    if job["state"] in jobs.UNFINISHED:
        return Json(job, 202, headers | {"Retry-After": "1"})
    return Json(job, 200, headers)


async def in_turn(
    request: Request, work: Callable[[], Result], turns: CapacityLimiter | None = None
) -> Result:
    """Run long work on a thread, once the body has been read.

    Only a few run at once, which bounds the memory that they take; by default they share the
    turns of files. If the client leaves, the work stops at its next checkpoint.
    """
    stop_if_client_leaves(request)

    def checked() -> Result:
        checkpoint()
        return work()

    return await to_thread.run_sync(checked, limiter=turns or request.app.state.file_turns)


def html_page(page: str) -> Response:
    return HTMLResponse(page, headers={"Content-Security-Policy": content_security_policy()})
