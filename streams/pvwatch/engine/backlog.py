"""Late readings and events: they amend the rows of closed days, and open no alarms."""

import datetime as dt

from msgspec.structs import replace

from pvwatch.engine.agenda import merged
from pvwatch.engine.calendar import ONE_DAY, Calendar, calendar_of
from pvwatch.engine.day import rows
from pvwatch.engine.day.measure import Carry, measure
from pvwatch.engine.report import daily_row
from pvwatch.engine.results import Daily
from pvwatch.engine.score import score
from pvwatch.engine.state import ClosedDay, History, Today
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Rejected

#: Fourteen whole days before the newest reading's, and one more for a change of the clocks.
AMENDABLE = dt.timedelta(days=15)
#: Over a year of hourly rain, for a plant whose events run ahead of its readings.
WAITING_EVENTS = 20_000


def settle(plant: Plant, today: Today, history: History) -> list[Daily]:
    """Move new events into the agenda and late readings into their days; return the new rows.

    Each day is judged again by the models that it was first judged by.
    """
    calendar, known = calendar_of(plant.timezone), set(history.agenda)
    history.agenda = merged(history.agenda, today.entries)
    news = [entry for entry in history.agenda if entry not in known]
    today.entries, today.late = [], 0
    if today.closed is None:
        return []

    changed = {calendar.date_of(e.time) for e in news if e.kind in ("rain", "wash", "maintenance")}
    for date in sorted(date for date in today.readings if date <= today.closed):
        while date < (first := history.days[0].date):
            history.days.insert(0, ClosedDay(first - ONE_DAY, rows.compress(b""), Carry()))
        closed = history.days[(date - history.days[0].date).days]
        stored = rows.unpack(rows.decompress(closed.rows))
        amended = rows.with_late(stored, rows.unpack(today.readings.pop(date))).tobytes()
        if amended != stored.tobytes():
            closed.rows = rows.compress(amended)
            changed.add(date)

    # Dust, rain and the meter's count run on from day to day, so the later days follow.
    days = [closed for closed in history.days if closed.date >= min(changed, default=dt.date.max)]
    amended_rows, carry = [], days[0].before if days else today.dawn.carry
    for closed in days:
        readings = rows.unpack(rows.decompress(closed.rows))
        day = measure(plant, closed.date, readings, history.agenda, carry, closed.drift_ratio)
        closed.before, carry = carry, day.after
        closed.rows = rows.compress(rows.thinned(readings, day.seconds).tobytes())
        scored = score(plant, day, closed.outlook)
        amended_rows.append(daily_row(plant, day, scored, closed.outlook, closed.condition))
        if day.cleanings and closed.date > (history.performance.cleaned or dt.date.min):
            history.performance.clean_late(closed.date)
    today.dawn = replace(today.dawn, carry=carry)
    return amended_rows


def forget(today: Today, history: History, calendar: Calendar, newest: float) -> None:
    """Drop the days and events that nothing can change any more."""
    if today.closed is None:
        return
    oldest = min(calendar.date_of(newest) - AMENDABLE, today.closed)
    history.days = [closed for closed in history.days if closed.date >= oldest]
    history.agenda = [entry for entry in history.agenda if entry.until > calendar.start(oldest)]


def trim(plant: Plant, history: History) -> list[Rejected]:
    """Set aside the events that lie furthest ahead of the readings, past the limit."""
    reason = f"over {WAITING_EVENTS:,} events await the plant's readings; send it again after them"
    local = calendar_of(plant.timezone).local
    history.agenda, excess = history.agenda[:WAITING_EVENTS], history.agenda[WAITING_EVENTS:]
    return [
        Rejected("", None, plant.id, reason, f"{e.kind} {local(e.time)} {e.value}") for e in excess
    ]
