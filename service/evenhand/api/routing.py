"""What every route shares: careful reading of bodies and queries, and the common parameters."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import BaseModel

from evenhand.api.json_bodies import Json, read_json
from evenhand.api.problems import FieldErrors
from evenhand.api.validation import body_errors, parameter_errors
from evenhand.app.service import Service
from evenhand.core.errors import quoted, suggestion


async def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(service_of)]
PageSize = Annotated[int, Query(ge=1, le=1000, description="How many items, newest first.")]
Cursor = Annotated[str | None, Query(description="The `next_cursor` of the page before.")]


class _ReadRequest(Request):
    """Hands FastAPI a body that has been read already."""

    document: Any

    async def body(self) -> bytes:
        return b"read"

    async def json(self) -> Any:
        return self.document


class CarefulRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()
        model = self.body_field.field_info.annotation if self.body_field else None
        known = self._query_names()

        async def handle(request: Request) -> Response:
            for name in request.query_params if request.scope["query_string"] else ():
                if name not in known:
                    detail = f"There is no option {quoted(name)}. {suggestion(name, known)}"
                    raise FieldErrors({"/query": detail})
            document = None
            if model is not None:
                limit = getattr(model, "size_limit", "max_body_bytes")
                document = await read_json(request, (await service_of(request)).settings, limit)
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

    def _query_names(self) -> list[str]:
        names: list[str] = []
        for parameter in self.dependant.query_params:
            kind = parameter.field_info.annotation
            grouped = isinstance(kind, type) and issubclass(kind, BaseModel)
            names += kind.model_fields if kind and grouped else [parameter.alias]
        return names


def new_router(tag: str, prefix: str = "/v1") -> APIRouter:
    return APIRouter(prefix=prefix, tags=[tag], route_class=CarefulRoute)


def created(view: dict[str, Any], collection: str) -> Response:
    return Json(view, 201, {"Location": f"/v1/{collection}/{view['id']}"})
