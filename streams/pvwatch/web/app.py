"""The web application. It loads nothing from elsewhere."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from pvwatch.web import (
    downloads,
    fleet_page,
    logbook,
    login,
    plant_page,
    report_file,
    results,
    schedule_page,
)
from pvwatch.web.guard import Guard
from pvwatch.web.ranking import Ranking
from pvwatch.web.rendering import render
from pvwatch_models.errors import PvwatchError


class Operator(NamedTuple):
    """The page's password, and where the events go that those who know it log."""

    password: str
    log_event: logbook.LogEvent


def create_app(
    folder: Path, hosts: Collection[str] | None = None, operator: Operator | None = None
) -> FastAPI:
    """Return the page for `folder`, answering only to the names in `hosts` if given.

    With no `operator` it is open to all, and has no route that writes.
    """
    app = FastAPI(openapi_url=None)
    app.state.folder, app.state.ranking, app.state.login = folder, Ranking(folder), None
    if operator:
        app.state.login, app.state.log_event = login.Login(operator.password), operator.log_event
        app.include_router(login.router)
        app.include_router(logbook.router)
    app.include_router(results.router)
    for module in (fleet_page, plant_page, schedule_page, report_file, downloads):
        app.include_router(module.router)
    app.mount("/static", StaticFiles(packages=[("pvwatch.web", "static")]))
    for kind in (HTTPException, RequestValidationError, PvwatchError):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(Guard, hosts=hosts, login=app.state.login)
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
