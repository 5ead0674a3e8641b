"""Building the application."""

import multiprocessing
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import cache

from anyio import CapacityLimiter
from fastapi import FastAPI
from starlette.exceptions import HTTPException

from evenhand import __version__
from evenhand.api import problems
from evenhand.api.contract.openapi import add_docs, build_document
from evenhand.api.entry.admission import Admission
from evenhand.api.entry.middleware import FastPath, RequestMiddleware
from evenhand.api.process.metrics import Metrics
from evenhand.api.process.readiness import ReadinessProbe
from evenhand.api.process.shutdown import (
    let_cancelled_requests_answer,
    notice_shutdown,
    stop_with_supervisor,
)
from evenhand.api.routes import (
    aliases,
    applying,
    batches,
    checks,
    couplings,
    files,
    frontiers,
    history,
    jobs,
    maps,
    operations,
    policies,
    populations,
)
from evenhand.app.background import background_work
from evenhand.app.service import Service
from evenhand.core.errors import UnavailableError
from evenhand.logs import configure_logs
from evenhand.settings import Settings, load_settings
from evenhand.web.console import add_console

_FILES_AT_ONCE = 4


def create_app(given: Settings | None = None, *, is_private: bool = False) -> FastAPI:
    settings = given or load_settings()
    configure_logs(settings.log_level)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with closing(Service(settings, is_private=is_private)) as service:
            _prepare_schema(service)
            app.state.readiness = ReadinessProbe(service)
            app.state.service = service
            app.state.file_turns = CapacityLimiter(_FILES_AT_ONCE)
            app.state.policy_turns = CapacityLimiter(settings.max_policy_fits)
            notice_shutdown(app)
            stop_with_supervisor()
            # Most private services apply a policy or fit one, and never solve a map.
            with background_work(service, warm_solver=not is_private):
                yield
                await let_cancelled_requests_answer()

    app = FastAPI(
        title="Evenhand",
        version=__version__,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        # Its traces and logs could carry request bodies, which hold records.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    for module in (
        populations,
        batches,
        maps,
        policies,
        applying,
        files,
        frontiers,
        couplings,
        checks,
        aliases,
        history,
        jobs,
        operations,
    ):
        app.include_router(module.router)
    add_docs(app)
    add_console(app)
    app.add_exception_handler(HTTPException, problems.handle)
    app.state.metrics = Metrics()
    app.add_middleware(Admission, settings=settings)
    app.add_middleware(FastPath, settings=settings)
    app.add_middleware(RequestMiddleware, settings=settings, metrics=app.state.metrics)
    app.openapi = cache(lambda: build_document(app))  # type: ignore[method-assign]
    return app


def _prepare_schema(service: Service) -> None:
    try:
        service.prepare_schema()
    except UnavailableError:
        # The supervisor has checked it. A process that replaces a dead one during an outage must
        # start all the same.
        if multiprocessing.parent_process() is None:
            raise
