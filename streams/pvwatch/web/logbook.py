"""The form by which an operator logs a wash, maintenance or an acknowledgement."""

import datetime as dt
from collections.abc import Callable
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import RedirectResponse

from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.quality import Unusable, check_time, checked_event
from pvwatch.telemetry.records import Event, with_fixed_offset
from pvwatch.web.login import OperatorsForm
from pvwatch.web.results import find_plant, open_store
from pvwatch.web.visit import current_visit
from pvwatch_models.errors import InputError

router = APIRouter()

#: Hands an event to the engine, wherever that runs, or raises PvwatchError.
LogEvent = Callable[[Event], None]

_WORDS = {"wash": "a wash", "maintenance": "maintenance", "acknowledge": "an acknowledgement"}


@router.post("/log")
def log(request: Request, form: OperatorsForm) -> RedirectResponse:
    with open_store(request) as store:
        plant = find_plant(store, form.get("plant", ""))
    try:
        event = _event(plant, form)
        request.app.state.log_event(event)
    except (Unusable, InputError) as reason:
        raise HTTPException(400, f"Nothing was logged: {reason}") from None
    if session := current_visit().session:
        when = f"{event.time:%H:%M} on {event.time.day} {event.time:%B}"
        session.confirm(plant.id, f"Logged {_WORDS[event.kind]} at {when}.")
    return RedirectResponse(f"/plant?{urlencode({'id': plant.id})}#log", 303)


def _event(plant: Plant, form: dict[str, str]) -> Event:
    zone, kind = ZoneInfo(plant.timezone), form.get("kind", "")
    if kind not in _WORDS:
        raise Unusable(f"choose one of {', '.join(_WORDS)}.")
    now = dt.datetime.now(zone).replace(microsecond=0)
    try:
        time = dt.datetime.fromisoformat(form["time"]) if "time" in form else now
        time = with_fixed_offset(time if time.tzinfo else time.replace(tzinfo=zone))
        hours = float(form["hours"]) if "hours" in form else None
    except ValueError:
        raise Unusable("give a time like 2024-05-01T09:30, and hours like 1.5.") from None
    check_time(time, now)
    return checked_event(plant, time, kind, hours, None)
