"""The console is static files, which call the same API as any other client."""

import csv
import io
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from evenhand.core.errors import NotFoundError, listed
from evenhand.fitting.maps.school import school_records, school_table
from evenhand.fitting.policies.loans import loan_decisions, loan_records, loan_survey
from evenhand.web.report import style_source

_STATIC = Path(__file__).parent / "static"
# After an upgrade, a browser must not mix the new page with the scripts that it has kept.
_REVALIDATE = {"Cache-Control": "no-cache"}
_EXAMPLES: dict[str, Callable[[], list[dict[str, Any]]]] = {
    "loan-decisions.csv": loan_decisions,
    "loan-survey.csv": loan_survey,
    "loan-scores.csv": loan_records,
    "school-table.csv": school_table,
    "school-records.csv": school_records,
}


class _RevalidatedFiles(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_REVALIDATE)
        return response


def add_console(app: FastAPI) -> None:
    # The report is shown in a frame that inherits this policy, so its one style sheet is named.
    policy = (
        f"default-src 'none'; script-src 'self'; style-src 'self' {style_source()}; "
        "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    )
    headers = {"Content-Security-Policy": policy, "Referrer-Policy": "same-origin", **_REVALIDATE}

    @app.get("/", include_in_schema=False)
    async def console_page() -> FileResponse:
        return FileResponse(_STATIC.parent / "templates/console.html", headers=headers)

    @app.get("/console/examples/{name}", include_in_schema=False)
    def console_example(name: str) -> Response:
        if name not in _EXAMPLES:
            raise NotFoundError(f"There is no such example. There are {listed(list(_EXAMPLES))}.")
        return Response(_example(name), media_type="text/csv", headers=_REVALIDATE)

    app.mount("/console", _RevalidatedFiles(directory=_STATIC))


@cache
def _example(name: str) -> str:
    """It is generated, because a wheel does not hold `docs/examples`."""
    rows, text = _EXAMPLES[name](), io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
