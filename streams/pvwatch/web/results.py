"""What a request reads from the results folder."""

import threading
from contextlib import AbstractContextManager

from fastapi import HTTPException, Request

from pvwatch.sinks.standing import Standing, standings
from pvwatch.sinks.store import Store
from pvwatch.telemetry.plant import Plant

_ranking = threading.Lock()


def open_store(request: Request) -> AbstractContextManager[Store]:
    return Store.open(request.app.state.folder)


def ranked_fleet(request: Request, store: Store) -> list[Standing]:
    """Return the fleet worst first, worked out once for each replay: thousands take seconds."""
    state = request.app.state
    with _ranking:
        if getattr(state, "revision", None) != store.revision:
            state.fleet, state.revision = standings(store), store.revision
        fleet: list[Standing] = state.fleet
    return fleet


def find_plant(store: Store, id: str) -> Plant:
    if plant := store.plant(id):
        return plant
    raise HTTPException(404, f"These results have no plant “{id}”.")
