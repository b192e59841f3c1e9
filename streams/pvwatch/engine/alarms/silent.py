"""No readings in daylight. This alone needs a clock, so the driver's ticks raise it."""

import numpy as np

from pvwatch.engine.alarms.book import Alarms
from pvwatch.engine.calendar import DAY_S, HOUR_S, calendar_of, spoken
from pvwatch.engine.day.daylight import SLOTS, Sky, daylight, slot_of
from pvwatch.telemetry.plant import Plant

#: Enough to hold the longest `silent_hours`.
LONGEST_S = 200 * DAY_S


def watch_silence(
    plant: Plant, sky: Sky, newest: float, heard: float, now: float, alarms: Alarms
) -> None:
    """Open `silent` if it is due. The next new reading closes it."""
    if "silent" not in alarms and _is_silent(plant, sky, max(newest, heard), now):
        alarms.keep("silent", "silent", float(int(now)), None, _detail(plant, newest))


def _is_silent(plant: Plant, sky: Sky, since: float, now: float) -> bool:
    """Return whether `silent_hours` of daylight have passed since the plant was heard."""
    least_s = max(plant.silent_hours * HOUR_S, 2.5 * 60 * plant.interval_minutes)
    if now - since < least_s:
        return False
    calendar, slot_s = calendar_of(plant.timezone), DAY_S / SLOTS
    times = np.arange(max(since, now - LONGEST_S) + slot_s / 2, now, slot_s)
    lit = daylight(plant, calendar.date_of(now), sky)[slot_of(calendar.hour(times))]
    return bool(lit.sum() * slot_s >= least_s)


def _detail(plant: Plant, newest: float) -> str:
    if not newest:
        return f"{plant.id} has never sent a reading. Check its logger, and the id that it sends."
    last = calendar_of(plant.timezone).local(newest)
    return (
        f"{plant.id} has sent nothing since {last:%H:%M} on {spoken(last)}, so its output is "
        "unknown. Check the logger's power and its network link."
    )
