"""The crew's plan of washes. The crew is described in the address, so a plan can be bookmarked."""

import datetime as dt
import threading
from itertools import groupby
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import HTMLResponse
from msgspec import Struct

from pvwatch.schedule import formats
from pvwatch.schedule.plan import Crew, Schedule, parse_weekdays, schedule_from
from pvwatch.sinks.store import Store
from pvwatch.web.rendering import render
from pvwatch.web.results import open_store
from pvwatch_models.errors import InputError

router = APIRouter()

#: A large fleet's plan takes seconds of a core, so visitors take turns.
_planning = threading.Lock()


class CrewForm(Struct, frozen=True):
    """The form's fields as they were typed. A number may be left empty."""

    washes_per_day: str
    kw_per_day: str
    weekdays: str
    site: str

    def plan(self, store: Store) -> Schedule:
        washes = _number(self.washes_per_day, "Plants a day", least=1)
        kw = _number(self.kw_per_day, "kW a day", least=0.001)
        crew = Crew(int(washes) if washes else None, parse_weekdays(self.weekdays), kw)
        with _planning:
            return schedule_from(store, crew, sites=[self.site] if self.site else ())


def _form(
    washes_per_day: str = "", kw_per_day: str = "", weekdays: str = "mon-fri", site: str = ""
) -> CrewForm:
    return CrewForm(washes_per_day, kw_per_day, weekdays, site)


Form = Annotated[CrewForm, Depends(_form)]


@router.get("/schedule")
def schedule_page(request: Request, form: Form) -> HTMLResponse:
    with open_store(request) as store:
        plants = store.plants()
        try:
            plan, problem = form.plan(store), None
        except InputError as error:
            plan, problem = None, str(error)
        visits = plan.visits if plan else []
        return render(
            "schedule.html",
            simulated=store.simulated,
            form=form,
            query=request.url.query,
            plants=plants,
            sites=sorted({plant.site for plant in plants.values() if plant.site}),
            plan=plan,
            verdicts=formats.verdicts(plan) if plan else [problem],
            days=[(date, list(work)) for date, work in groupby(visits, lambda visit: visit.date)],
        )


@router.get("/schedule.{format}")
def schedule_file(request: Request, format: Literal["csv", "ics"], form: Form) -> Response:
    with open_store(request) as store:
        try:
            plan = form.plan(store)
        except InputError as error:
            raise HTTPException(400, str(error)) from error
    if format == "csv":
        return Response(formats.as_csv(plan), media_type="text/csv")
    return Response(formats.as_icalendar(plan, dt.datetime.now(dt.UTC)), media_type="text/calendar")


def _number(text: str, label: str, least: float) -> float | None:
    if not text.strip():
        return None
    try:
        if least <= (number := float(text)) <= 1e9:
            return number
    except ValueError:
        pass
    raise InputError(f"{label} must be a number from {least:g} up, not “{text}”.")
