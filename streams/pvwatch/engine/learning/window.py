"""The recent days that the predictors learn from."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S, day_of_year
from pvwatch.engine.intake.rows import KEPT_INTERVAL_S
from pvwatch.engine.intake.runs import Array, Labels, Mask, median
from pvwatch.engine.quality.day import Day
from pvwatch.engine.reference.light import WEATHER_MODEL, Optics
from pvwatch_models.expected import Weather
from pvwatch_models.geometry.sun import Sun

#: A day trains the predictors when this share of its daylight had power and a reference.
USABLE_COVERAGE = 0.8
#: Predictions begin after this many usable days.
FIRST_FIT_DAYS = 7
WINDOW_DAYS = 28
#: The source of a day whose light is only what the peers' power amounts to.
PEERS = "peers"

_MEASURED = ("ambient_temp_c", "module_temp_c", "inverter_temp_c", "wind_speed_ms")
COLUMNS = ("hour", "light", "change", *_MEASURED, "power", "seconds", "sunshine")


class TrainingDay(Struct, array_like=True):
    """One day's fault-free intervals."""

    date: dt.date
    #: COLUMNS in half precision. The light is as measured, so that a better geometry reaches it.
    packed: bytes
    #: The plant's performance that day, dirt included.
    scale: float
    mass_gm2: float | None
    #: True while a step down may lie behind it: it trains nothing unless that step lasts.
    held_out: bool = False
    #: What brings its power to today's level, after a repair or an accepted loss.
    regauge: float = 1.0
    source: str = "irradiance_wm2"


def pack(day: Day, rows: Mask, light: Array, change: Array, sunshine: Array, share: Array) -> bytes:
    chosen = np.flatnonzero(rows)
    stride = max(1, round(KEPT_INTERVAL_S / median(day.seconds[chosen])))
    measured = (day.values[name] for name in _MEASURED)
    table = np.array([day.hour, light, change, *measured, share, day.seconds * stride, sunshine])
    table[-1] = table[-1].round(1)
    return table[:, chosen[stride // 2 :: stride]].astype("<f2").tobytes()


@dataclass
class Sample:
    """The window's intervals in time order. Power is a share of the plant's capacity."""

    days: list[TrainingDay]
    #: Each interval's place in `days`.
    day: Labels
    weather: Weather
    #: The same by the orientation that the last fit was made with.
    previous_weather: Weather
    power: Array
    seconds: Array
    scale: Array
    #: The day on which the plant last took a new level: what was learnt before it is void.
    restarted: dt.date | None

    @property
    def age(self) -> Labels:
        """Each interval's age, in usable days."""
        return np.asarray(len(self.days) - 1 - self.day)

    def by_day(self, values: Array) -> Array:
        """Return each day's integral of `values`, in hours."""
        return np.asarray(np.bincount(self.day, values * self.seconds) / HOUR_S, dtype=float)


class Window(Struct):
    days: list[TrainingDay] = []
    restarted: dt.date | None = None

    def add(self, day: TrainingDay) -> None:
        days = sorted([day, *(d for d in self.days if d.date != day.date)], key=lambda d: d.date)
        kept = {each.date for each in days[-2 * FIRST_FIT_DAYS :] if each.held_out}
        for source in {each.source for each in days}:
            trusted = [each.date for each in days if each.source == source and not each.held_out]
            # A sensor's days are kept for its return, but not a stand-in's.
            stale = source in (PEERS, WEATHER_MODEL) and (day.date - max(trusted, default=day.date))
            kept |= set(trusted[-WINDOW_DAYS:]) if not stale or stale.days < 60 else set()
        self.days = [each for each in days if each.date in kept]

    def mark_step(self, since: dt.date, scale: float) -> None:
        """Give the days since a step their true performance, and keep them from training."""
        for day in self.days:
            if day.date >= since:
                day.scale, day.held_out = scale, True

    def take_level(self, since: dt.date, factor: float, today: dt.date) -> None:
        """Learn from the days since a step, and from them alone once there are enough."""
        for day in self.days:
            if day.date >= since:
                day.held_out = False
            else:
                day.regauge *= factor
        after = [day for day in self.days if day.date >= since]
        if len(after) >= FIRST_FIT_DAYS - 2:
            self.days, self.restarted = after, today

    def trusted(self, source: str) -> list[TrainingDay]:
        return [day for day in self.days if not day.held_out and day.source == source]

    def sample(self, source: str, optics: Optics, previous: Optics) -> Sample:
        """Return one source's days, with the light that `optics` puts on the modules."""
        days = self.trusted(source)
        tables = [np.frombuffer(day.packed, "<f2").reshape(len(COLUMNS), -1) for day in days]
        index = np.repeat(np.arange(len(days)), [table.shape[1] for table in tables])
        hour, light, change, *measured, power, seconds, sunshine = np.hstack(tables).astype(float)
        midnights_h = np.array([24.0 * (day.date - dt.date(1970, 1, 1)).days for day in days])
        weather = Weather(hour, light, change, *measured)
        weather.operating_h = midnights_h[index] + hour
        before = weather
        if source != PEERS:
            way, way_before = optics.source(source), previous.source(source)
            sun: Sun | None = None
            if way.orientations or way_before.orientations or optics.shade is not None:
                sun = optics.sun(np.array([day_of_year(d.date) for d in days])[index], hour)
            unshaded = optics.unshaded_share(sun, sunshine)
            weather.irradiance_wm2 = way.plane_wm2(light, sun) * way.gain * unshaded
            if (way.orientations, way.weights) != (way_before.orientations, way_before.weights):
                plane = way_before.plane_wm2(light, sun)
                before = replace(weather, irradiance_wm2=plane * way.gain * unshaded)
        scale = np.array([day.scale for day in days])[index]
        return Sample(days, index, weather, before, power, seconds, scale, self.restarted)
