"""The console is static files, which call the same API as any other client."""

from pathlib import Path

from fastapi import FastAPI
from starlette.responses import FileResponse
from starlette.staticfiles import StaticFiles

from evenhand.web.report import style_source

_STATIC = Path(__file__).parent / "static"


def add_console(app: FastAPI) -> None:
    # The report is shown in a frame that inherits this policy, so its one style sheet is named.
    policy = (
        f"default-src 'none'; script-src 'self'; style-src 'self' {style_source()}; "
        "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    )
    headers = {"Content-Security-Policy": policy, "Referrer-Policy": "same-origin"}
    app.mount("/console", StaticFiles(directory=_STATIC))

    @app.get("/", include_in_schema=False)
    async def console_page() -> FileResponse:
        return FileResponse(_STATIC.parent / "templates/console.html", headers=headers)
