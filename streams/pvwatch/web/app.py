"""The web application. It only reads, and loads nothing from elsewhere."""

from collections.abc import Collection
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from pvwatch.web import downloads, fleet_page, plant_page
from pvwatch.web.guard import Guard
from pvwatch.web.rendering import render
from pvwatch_models.errors import PvwatchError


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
    app.add_middleware(Guard, hosts=hosts)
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
