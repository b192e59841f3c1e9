"""The limits on what is kept of a plant's records, and the reasons for setting one aside."""

import datetime as dt

import msgspec
import numpy as np

from pvwatch.engine.intake import rows
from pvwatch.engine.intake.intervals import own_durations
from pvwatch.engine.intake.rain import is_running_total
from pvwatch.telemetry.records import Record, Rejected

#: Fourteen whole days before the newest reading's, and one more for a change of the clocks.
AMENDABLE = dt.timedelta(days=15)
#: Twice a day of minutes. Past it, readings are averaged by the minute, which bounds the state.
READINGS_A_DAY = 3000
#: Over a year of hourly rain, for a plant whose events run ahead of its readings.
WAITING_EVENTS = 20_000

TOO_OLD = f"over {AMENDABLE.days} days older than the plant's newest reading, so its day is final"
TOO_MANY = "too many readings at uneven times in a day; send them on a steady beat"
TOO_EARLY = "too much weather awaits the plant's readings; send it again after them"


def thinned_to_fit(packed: bytearray, most: int, step_s: float) -> bool:
    """Average a day's rows in place if there are too many, and return whether they now fit."""
    if len(packed) > most * rows.ROW.itemsize:
        packed[:] = thinned(rows.unpack(packed), step_s, most // 2)
        if len(packed) > 0.9 * most * rows.ROW.itemsize:
            packed[:] = thinned(rows.unpack(packed), 10 * step_s, most // 4)
    fits = len(packed) <= most * rows.ROW.itemsize
    if not fits:
        del packed[-rows.ROW.itemsize :]
    return fits


def thinned(day: rows.Rows, step_s: float, most: int, rain_is_total: bool = False) -> bytes:
    """Return the rows packed, averaged over `step_s` for each origin that has over `most`."""
    if len(day) <= most:
        return day.tobytes()
    parts = []
    for origin in np.unique(day["origin"]).tolist():
        part = day[day["origin"] == origin]
        if len(part) > most:
            seconds = own_durations(part, None, float(np.median(np.diff(part["time"]))))
            total = rain_is_total or is_running_total(part["rain_mm"], seconds, None)
            part = rows.averaged(part, seconds, step_s, total)
        parts.append(part.tobytes())
    return b"".join(parts)


def rejected(record: Record, reason: str) -> Rejected:
    return Rejected("", None, record.plant or None, reason, msgspec.json.encode(record).decode())
