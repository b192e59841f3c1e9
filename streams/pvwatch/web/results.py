"""What a request reads from the results folder."""

from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import PlainTextResponse

from pvwatch.sinks.standing import Standing
from pvwatch.sinks.store import Store
from pvwatch.telemetry.plant import Plant
from pvwatch.web.ranking import Ranking
from pvwatch.web.visit import current_visit

router = APIRouter()


@router.get("/revision")
def revision(request: Request) -> PlainTextResponse:
    """A mark that changes with the results. An open page asks for it, to know when to refresh."""
    with open_store(request):
        return PlainTextResponse(current_visit().revision)


@contextmanager
def open_store(request: Request) -> Iterator[Store]:
    with Store.open(request.app.state.folder) as store:
        current_visit().revision = f"{store.revision}.{request.app.state.ranking.catch_ups}"
        yield store


def ranked_fleet(request: Request, store: Store) -> list[Standing]:
    """Return the fleet, worst first."""
    ranking: Ranking = request.app.state.ranking
    return ranking.current(store)


def find_plant(store: Store, id: str) -> Plant:
    if plant := store.plant(id):
        return plant
    raise HTTPException(404, f"These results have no plant “{id}”.")
