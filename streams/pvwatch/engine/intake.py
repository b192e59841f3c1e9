"""Puts each record where its day will find it, or says why it cannot be kept."""

import datetime as dt

import msgspec

from pvwatch.engine.agenda import Entry, merged
from pvwatch.engine.backlog import AMENDABLE
from pvwatch.engine.calendar import DAY_S, Calendar
from pvwatch.engine.day import rows
from pvwatch.engine.state import Today
from pvwatch.telemetry.records import Event, Reading, Record, Rejected

#: Twice a day of minutes. It bounds the state.
READINGS_A_DAY = 3000
#: An older verdict on the pyranometer, as when a history is published, says nothing of today.
VERDICT_S = 2 * DAY_S

_TOO_OLD = f"over {AMENDABLE.days} days older than the plant's newest reading, so its day is final"
_TOO_MANY = f"over {READINGS_A_DAY} readings in a day; send one a minute at most"


def keep_reading(
    today: Today, calendar: Calendar, reading: Reading, time: float, date: dt.date
) -> Rejected | None:
    if time <= today.newest and _is_final(today, calendar, date):
        return _rejected(reading, _TOO_OLD)
    packed, most = today.readings.setdefault(date, bytearray()), READINGS_A_DAY * rows.ROW.itemsize
    if len(packed) >= most:
        packed[:] = rows.unpack(packed).tobytes()
        if len(packed) >= most:
            return _rejected(reading, _TOO_MANY)
    packed += rows.pack(time, reading)
    _note(today, date)
    return None


def keep_event(today: Today, calendar: Calendar, event: Event) -> Rejected | None:
    entry = Entry.of(event)
    if event.kind == "irradiance_drift":
        current = event.value is None or entry.time > today.newest - VERDICT_S
        if current and (today.drift is None or entry.time > today.drift.time):
            today.drift = entry
        return None
    if _is_final(today, calendar, calendar.date_of(entry.until)):
        return _rejected(event, _TOO_OLD)
    new_acknowledgement = event.kind == "acknowledge" and entry.time > today.acknowledged
    if new_acknowledgement or event.kind in ("wash", "maintenance"):
        today.ahead = merged(today.ahead, [entry])
    today.entries.append(entry)
    _note(today, calendar.date_of(entry.time))
    return None


def _note(today: Today, date: dt.date) -> None:
    today.previewed = None
    if today.closed is not None and date <= today.closed:
        today.late += 1


def _is_final(today: Today, calendar: Calendar, date: dt.date) -> bool:
    return today.newest > 0 and date < calendar.date_of(today.newest) - AMENDABLE


def _rejected(record: Record, reason: str) -> Rejected:
    return Rejected("", None, record.plant, reason, msgspec.json.encode(record).decode())
