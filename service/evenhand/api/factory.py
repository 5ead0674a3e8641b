"""Building the application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import cache
from importlib.metadata import version

from fastapi import FastAPI
from starlette.exceptions import HTTPException

from evenhand.api import problems
from evenhand.api.openapi import add_docs, build_document
from evenhand.api.routes import batches, jobs, maps, operations, populations, projection
from evenhand.api.shutdown import notice_shutdown
from evenhand.app.background import background_work
from evenhand.app.service import Service
from evenhand.errors import EvenhandError
from evenhand.settings import Settings


def create_app(settings: Settings | None = None) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with closing(Service(settings or Settings())) as service:
            service.prepare_schema()
            app.state.service = service
            notice_shutdown(app)
            with background_work(service):
                yield

    app = FastAPI(
        title="Evenhand",
        version=version("evenhand"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        # Its traces and logs could carry request bodies, which hold records.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    for module in (populations, batches, maps, projection, jobs, operations):
        app.include_router(module.router)
    add_docs(app)
    for kind in (EvenhandError, HTTPException, Exception):
        app.add_exception_handler(kind, problems.handle)
    app.openapi = cache(lambda: build_document(app))  # type: ignore[method-assign]
    return app
