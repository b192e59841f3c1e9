"""One plant: its findings, its days, and the model behind them."""

import datetime as dt

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse

from pvwatch.engine.results import Daily, Refit
from pvwatch.sinks.rows import row
from pvwatch.sinks.standing import current_advice, standing
from pvwatch.web.rendering import render
from pvwatch.web.results import find_plant, open_store

router = APIRouter()

#: Every open alarm is listed, and this many closed ones. The rest are a download away.
CLOSED_ALARMS = 20


@router.get("/plant")
def plant_page(request: Request, id: str, date: dt.date | None = None) -> HTMLResponse:
    with open_store(request) as store:
        plant = find_plant(store, id)
        days = store.daily(id)
        lit = [day for day in days if day.coverage or day.observed_kwh] or days
        chosen = _find_day(days, date) if date else lit[-1] if lit else None
        earlier = [day.date for day in lit if chosen and day.date < chosen.date]
        later = [day.date for day in lit if chosen and day.date > chosen.date]
        readings = store.progress(plant, chosen.date) if chosen else []
        alarms = store.alarms(id)[::-1]
        closed = [alarm for alarm in alarms if alarm.closed]
        return render(
            "plant.html",
            simulated=store.simulated,
            plant=plant,
            standing=standing(store, plant),
            days=days,
            chosen=chosen,
            previous=max(earlier, default=None),
            next=min(later, default=None),
            open_alarms=[alarm for alarm in alarms if not alarm.closed],
            closed_alarms=closed[:CLOSED_ALARMS],
            more_alarms=len(closed[CLOSED_ALARMS:]),
            advice=current_advice(store, id, days),
            refit=next(iter(store.latest(Refit, id)), None),
            charts={"days": [*map(row, days)], "readings": [*map(row, readings)]},
        )


def _find_day(days: list[Daily], date: dt.date) -> Daily:
    for day in days:
        if day.date == date:
            return day
    raise HTTPException(404, f"This plant’s results have no day {date}.")
