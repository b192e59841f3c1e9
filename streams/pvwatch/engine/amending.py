"""Closed days, judged again: for late readings and events, or for a fault confirmed since.

A day is judged again by the models that it was first judged by. If it had lacked power or light,
what was learnt is rewound to before it, and the days since are closed anew.
"""

import datetime as dt

from msgspec.structs import replace

from pvwatch.engine.calendar import ONE_DAY, calendar_of
from pvwatch.engine.closing import Closing, reviewed
from pvwatch.engine.daily import daily_row, progress_rows
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake import rows
from pvwatch.engine.intake.events import merged
from pvwatch.engine.intake.records import AMENDABLE, WAITING_EVENTS
from pvwatch.engine.losses.ledger import LastingFault
from pvwatch.engine.quality.day import measure
from pvwatch.engine.results import Result
from pvwatch.engine.stages import judge
from pvwatch.engine.state import ClosedDay, DayStart, History, Learnt, Today, unpacked
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Rejected


def take_in_late(plant: Plant, today: Today, history: History) -> list[Result]:
    """Move new events into the history and late readings into their days, and amend those."""
    calendar, known = calendar_of(plant.timezone), set(history.events)
    history.events = merged(history.events, today.events)
    new = [each for each in history.events if each not in known]
    today.events, today.late = [], 0
    results: list[Result] = [*_excess_events(plant, history)]
    if today.closed is None:
        return results
    completed = _add_late_rows(today, history)
    changed = {calendar.date_of(e.time) for e in new if e.kind in ("rain", "wash", "maintenance")}
    first = min([*changed, *(closed.date for closed in completed)], default=dt.date.max)
    if first > today.closed:
        return results

    point = history.rewind
    if point and any(closed.incomplete and closed.date >= point[0] for closed in completed):
        again = [closed for closed in history.days if closed.date >= point[0]]
        del history.days[-len(again) :]
        today.start, today.condition = (
            again[0].start,
            history.days[-1].condition if history.days else again[0].condition,
        )
        results += judge_again(plant, today, history, first, with_progress=True)
        history.learnt, history.rewind = unpacked(point[1], Learnt), None
        history.window.days = [each for each in history.window.days if each.date < point[0]]
        for closed in again:
            results += _close_again(plant, today, history, closed, closed.date >= first)
        first = min(first, point[0])
    else:
        results += judge_again(plant, today, history, first, with_progress=bool(completed))
    return results + published(plant, today, first)


def with_new_faults(
    plant: Plant, today: Today, history: History, before: tuple[LastingFault, ...]
) -> list[Result]:
    """Book each fault that the last close confirmed on the days since it began."""
    new = [f for f in today.condition.faults if all(f.since != old.since for old in before)]
    new, amended = [_as_told(fault, today) for fault in new], []
    for closed in history.days[:-1]:
        known = closed.condition.faults
        begun = [f for f in new if f.since <= closed.date and not _replaces(f, known)]
        if begun and closed.start.episodes is not None:
            closed.condition = replace(closed.condition, faults=(*known, *begun))
            amended.append(closed.date)
    if not amended:
        return []
    results = judge_again(plant, today, history, amended[0], with_progress=False)
    return results + published(plant, today, amended[0])


def _as_told(fault: LastingFault, today: Today) -> LastingFault:
    """Give a fault the alarm that already stands for it, whichever day is then the first."""
    for episode in today.start.episodes.items if today.start.episodes else ():
        if episode.fault == fault.key:
            return replace(fault, alarm=(episode.kind, episode.opened))
    return fault


def judge_again(
    plant: Plant, today: Today, history: History, first: dt.date, with_progress: bool
) -> list[Result]:
    """Judge the closed days from `first` anew. Dust, rain and alarms run on from day to day."""
    days = [closed for closed in history.days if closed.date >= first]
    if not days:
        return []
    results: list[Result] = []
    start = days[0].start
    for closed in days:
        episodes = closed.start.episodes and (start.episodes or closed.start.episodes)
        closed.start = DayStart(closed.start.models, start.carry, start.ongoing, episodes)
        readings = rows.unpack(rows.decompress(closed.rows))
        day = measure(plant, closed.date, readings, history.events, start.carry)
        judged = judge(
            plant, day, closed.start.models, closed.estimate, start.ongoing, closed.condition
        )
        results += [daily_row(plant, judged), judged.ledger.row]
        results += progress_rows(plant, judged) if with_progress else []
        if day.cleanings:
            history.learnt.health.performance.clean_late(closed.date)
        if day.washed:
            results += history.learnt.washes.add_late_wash(plant, closed.date)
        after = episodes and reviewed(plant, episodes, judged)
        start = DayStart(today.start.models, day.after, judged.causes.after, after)
    today.start = start if start.episodes else replace(today.start, carry=start.carry)
    return results


def published(plant: Plant, today: Today, first: dt.date) -> list[Result]:
    """Return the news of the alarms, now that the closed days from `first` have been judged."""
    if today.start.episodes is None or today.closed is None:
        return []
    return [*today.published.update(plant, today.start.episodes, first, today.closed)]


def forget(plant: Plant, today: Today, history: History) -> None:
    """Drop the days and events that nothing can change any more."""
    if today.closed is None:
        return
    calendar = calendar_of(plant.timezone)
    oldest = today.closed - AMENDABLE
    history.days = [closed for closed in history.days if closed.date >= oldest]
    start, end = calendar.start(oldest), calendar.end(today.closed)
    history.events = [each for each in history.events if each.until > start]
    today.work = [each for each in today.work if each.until > end]
    if history.rewind and history.rewind[0] < oldest:
        history.rewind = None


def _close_again(
    plant: Plant, today: Today, history: History, closed: ClosedDay, with_progress: bool
) -> list[Result]:
    readings, before = rows.unpack(rows.decompress(closed.rows)), today.condition.faults
    day = measure(plant, closed.date, readings, history.events, today.start.carry)
    results = Closing(plant, today, history, day, readings, with_progress).close(closed)
    return results + with_new_faults(plant, today, history, before)


def _add_late_rows(today: Today, history: History) -> list[ClosedDay]:
    """Return the closed days that late readings have changed."""
    changed = []
    for date in sorted(date for date in today.readings if date <= (today.closed or dt.date.min)):
        while date < (first := history.days[0]).date:
            start = DayStart(DayModels(first.start.models.capacity_w), episodes=None)
            history.days.insert(0, ClosedDay(first.date - ONE_DAY, rows.compress(b""), start))
        closed = history.days[(date - history.days[0].date).days]
        stored = rows.decompress(closed.rows)
        amended = rows.unpack(stored + today.readings.pop(date)).tobytes()
        if amended != stored:
            closed.rows = rows.compress(amended)
            changed.append(closed)
    return changed


def _replaces(fault: LastingFault, known: tuple[LastingFault, ...]) -> bool:
    """Return whether a day had booked this fault already, by another witness."""
    return any(each.kind == "mppt" or each.since == fault.since for each in known)


def _excess_events(plant: Plant, history: History) -> list[Rejected]:
    """Set aside the events that lie furthest ahead of the readings, past the limit."""
    reason = f"over {WAITING_EVENTS:,} events await the plant's readings; send it again after them"
    local = calendar_of(plant.timezone).local
    history.events, excess = history.events[:WAITING_EVENTS], history.events[WAITING_EVENTS:]
    return [
        Rejected("", None, plant.id, reason, f"{e.kind} {local(e.time)} {e.value}") for e in excess
    ]
