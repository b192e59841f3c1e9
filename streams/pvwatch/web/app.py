"""The web application. It only reads, and loads nothing from elsewhere."""

from collections.abc import Awaitable, Callable, Collection
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from pvwatch.web import downloads, fleet_page, plant_page
from pvwatch.web.rendering import render
from pvwatch_models.errors import PvwatchError

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
        " connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def create_app(folder: Path, hosts: Collection[str] | None = None) -> FastAPI:
    """Return the page for `folder`, answering only to the names in `hosts` if given."""
    app = FastAPI(openapi_url=None)
    app.state.folder = folder
    for module in (fleet_page, plant_page, downloads):
        app.include_router(module.router)
    app.mount("/static", StaticFiles(packages=[("pvwatch.web", "static")]))
    for kind in (HTTPException, RequestValidationError, PvwatchError):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(GZipMiddleware, compresslevel=1)

    @app.middleware("http")
    async def guard(request: Request, handle: Callable[[Request], Awaitable[Response]]) -> Response:
        # Any web site can point its own name at 127.0.0.1, and so read a page on loopback.
        if hosts is not None and request.url.hostname not in hosts:
            return PlainTextResponse("Open this page as localhost, or serve it with --host.", 400)
        response = await handle(request)
        response.headers.update(_HEADERS)
        return response

    return app


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, message = error.status_code, error.detail
    elif isinstance(error, RequestValidationError):
        first = error.errors()[0]
        status, message = 400, f"{first['loc'][-1]}: {first['msg']}."
    else:
        status, message = 503, str(error)
    if request.url.path.startswith("/api/"):
        return JSONResponse({"error": message}, status)
    return render("error.html", status, message=message)
