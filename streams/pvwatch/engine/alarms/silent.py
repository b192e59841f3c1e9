"""No word of a plant's power in daylight.

A driver's clock shows it within hours. The data alone shows it too, once a whole day has passed
with weather or peers but no power: that is all that a replay can tell.
"""

import numpy as np
from msgspec import Struct

from pvwatch.engine.alarms.episodes import Episode
from pvwatch.engine.calendar import DAY_S, HOUR_S, calendar_of, spoken
from pvwatch.engine.quality.daylight import SLOTS, Sky, daylight, slot_of
from pvwatch.engine.results import Alarm, Withdrawn
from pvwatch.telemetry.plant import Plant

#: Enough to hold the longest `silent_hours`.
LONGEST_S = 200 * DAY_S


class Silence(Struct, array_like=True):
    episode: Episode | None = None
    #: The clock opened it, and not the data.
    by_clock: bool = False
    #: No silence before this time is told again.
    told_until: float = 0.0

    def watch_clock(
        self, plant: Plant, sky: Sky, newest: float, heard: float, now: float
    ) -> list[Alarm]:
        if self.episode or not _is_silent(plant, sky, max(newest, heard), now):
            return []
        self.by_clock = True
        return self._open(plant, newest, float(int(now)), "has sent nothing")

    def add_empty_day(self, plant: Plant, sky: Sky, last_power: float, time: float) -> list[Alarm]:
        """Take in a day with no power that closes at `time`."""
        if self.episode or not last_power or time <= self.told_until:
            return []
        if not _is_silent(plant, sky, last_power, time):
            return []
        self.by_clock = False
        return self._open(plant, last_power, time, "has reported no power")

    def add_power(self, plant: Plant, time: float) -> list[Alarm | Withdrawn]:
        """Take in a reading of power, newer than the last."""
        episode, self.episode = self.episode, None
        if episode is None:
            return []
        if not self.by_clock and time < episode.opened - 12 * HOUR_S:
            return [Withdrawn(episode.alarm(plant))]
        episode.close(time)
        self.told_until = time + 12 * HOUR_S
        return [episode.alarm(plant)]

    def _open(self, plant: Plant, newest: float, time: float, what: str) -> list[Alarm]:
        detail = f"{plant.id} has never sent a reading. Check its logger, and the id that it sends."
        if newest:
            last = calendar_of(plant.timezone).local(newest)
            detail = (
                f"{plant.id} {what} since {last:%H:%M} on {spoken(last)}, so its output is unknown."
                " Check the inverter, the logger's power and its network link."
            )
        self.episode = Episode("silent", "silent", time, newest, detail=detail)
        return [self.episode.alarm(plant)]


def _is_silent(plant: Plant, sky: Sky, since: float, now: float) -> bool:
    """Return whether `silent_hours` of daylight have passed since the plant was heard."""
    least_s = max(plant.silent_hours * HOUR_S, 2.5 * 60 * plant.interval_minutes)
    if now - since < least_s:
        return False
    calendar, slot_s = calendar_of(plant.timezone), DAY_S / SLOTS
    times = np.arange(max(since, now - LONGEST_S) + slot_s / 2, now, slot_s)
    lit = daylight(plant, calendar.date_of(now), sky)[slot_of(calendar.hour(times))]
    return bool(lit.sum() * slot_s >= least_s)
