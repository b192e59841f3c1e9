"""One plant: its findings, its days, its losses, and the models behind them."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse

from pvwatch.engine.results import CAUSES, NOTICES, Degradation, Geometry, Refit, Wash
from pvwatch.report.charts import LOOKS, waterfall
from pvwatch.report.period import Period
from pvwatch.sinks.figures import Sums, worth
from pvwatch.sinks.ledger import BookedDay, booked_days
from pvwatch.sinks.rows import row
from pvwatch.sinks.standing import PERIOD_DAYS, current_advice, standing
from pvwatch.telemetry.plant import Plant
from pvwatch.web.rendering import render
from pvwatch.web.results import find_plant, open_store

router = APIRouter()

#: Every open alarm is listed, and this many closed ones and washes. The rest are a download away.
CLOSED_ALARMS = 20
WASHES = 8
#: Every year has a row, and so have this many months.
MONTHS = 12

_MOUNTS = {"fixed": "Fixed", "east-west": "East and west", "single-axis": "Single-axis tracker"}
_PLANES = {"array": "In the modules’ plane", "horizontal": "Level"}
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


@router.get("/plant")
def plant_page(request: Request, id: str, date: dt.date | None = None) -> HTMLResponse:
    with open_store(request) as store:
        plant = find_plant(store, id)
        days = store.daily(id)
        booked = booked_days(store, days)
        # A live plant's open day has readings before it has a row.
        today = store.newest_reading_date(plant)
        open_day = [today] if today and (not days or today > days[-1].date) else []
        dates = [day.date for day in days] + open_day
        lit = [day.date for day in days if day.coverage or day.observed_kwh] + open_day or dates
        if date and date not in dates:
            raise HTTPException(404, f"This plant’s results have no day {date}.")
        chosen = date or (lit[-1] if lit else None)
        alarms = store.alarms(id)[::-1]
        notices = [alarm for alarm in alarms if alarm.kind in NOTICES]
        call_outs = [alarm for alarm in alarms if alarm.kind not in NOTICES]
        closed = [alarm for alarm in call_outs if alarm.closed]
        now, geometry = standing(store, plant), store.geometry(id)
        return render(
            "plant.html",
            simulated=store.simulated,
            plant=plant,
            standing=now,
            fault_value=worth([now.priced], "fault_lost_kwh"),
            dirt_value=worth([now.priced], "soiling_kwh"),
            waterfall=waterfall([now.priced], now.priced.sums),
            days=days,
            dates=dates,
            chosen=chosen,
            model=next((day.model for day in days if day.date == chosen), None),
            previous=max((each for each in lit if chosen and each < chosen), default=None),
            next=min((each for each in lit if chosen and each > chosen), default=None),
            open_alarms=[alarm for alarm in call_outs if not alarm.closed],
            closed_alarms=closed[:CLOSED_ALARMS],
            more_alarms=len(closed[CLOSED_ALARMS:]),
            open_notices=[alarm for alarm in notices if not alarm.closed],
            closed_notices=[alarm for alarm in notices if alarm.closed][:CLOSED_ALARMS],
            advice=current_advice(store, id, days),
            refit=next(iter(store.latest(Refit, id)), None),
            references=Counter(day.reference for day in days[-PERIOD_DAYS:] if day.reference),
            modelled=any("weather" in (day.reference, day.ratio_light) for day in days),
            geometry=geometry,
            facts=list(_facts(geometry)) if geometry else [],
            periods=_periods(plant, booked),
            degradation=next(iter(store.latest(Degradation, id)), None),
            washes=store.latest(Wash, id, WASHES)[::-1],
            charts={
                "days": [*map(row, days)],
                "readings": [*map(row, store.progress(plant, chosen))] if chosen else [],
                "causes": _causes(booked),
            },
        )


def _causes(days: Sequence[BookedDay]) -> list[dict[str, object]]:
    """Return each cause that took anything, with what it took on each day, for the chart."""
    rows = [row(day.losses) for day in days]
    daily_kwh = {cause: [each[f"{cause}_kwh"] for each in rows] for cause in CAUSES}
    return [
        {"label": LOOKS[cause].label, "colour": LOOKS[cause].colour, "kwh": kwh}
        for cause, kwh in daily_kwh.items()
        if any(kwh)
    ]


def _periods(plant: Plant, days: Sequence[BookedDay]) -> list[tuple[Period, Sums]]:
    """Return the last months and every year that have readings, the newest first."""
    grouped: dict[Period, list[BookedDay]] = defaultdict(list)
    for day in reversed(days):
        grouped[Period.month_of(day.daily.date)].append(day)
        grouped[Period.year_of(day.daily.date)].append(day)
    read = [p for p, held in grouped.items() if any(d.observed_kwh is not None for d, _ in held)]
    months = [period for period in read if period.unit == "month"][:MONTHS]
    years = [period for period in read if period.unit == "year"]
    return [(each, Sums.of_days(plant, grouped[each], each.days)) for each in months + years]


def _facts(geometry: Geometry) -> Iterator[tuple[str, str]]:
    if geometry.mount:
        yield "Mount", _MOUNTS[geometry.mount]
    if geometry.tilt_deg is not None:
        yield "Tilt", f"{geometry.tilt_deg:.0f}°"
    if (azimuth := geometry.azimuth_deg) is not None:
        yield "Faces", f"{azimuth:.0f}° ({_COMPASS[round(azimuth / 45) % 8]})"
    if geometry.irradiance_plane:
        yield "Light sensor", _PLANES[geometry.irradiance_plane]
    if (offset := geometry.offset_minutes) is not None:
        apart = f"{abs(offset):.0f} min {'after' if offset > 0 else 'before'} the light"
        yield "Power is stamped", apart if round(offset) else "With the light"
    if (north := geometry.latitude) is not None:
        yield "Latitude", f"About {abs(north):.0f}° {'N' if north >= 0 else 'S'}"
    if (east := geometry.longitude) is not None:
        yield "Longitude", f"About {abs(east):.0f}° {'E' if east >= 0 else 'W'}"
