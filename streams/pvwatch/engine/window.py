"""The recent days that the predictors learn from."""

import datetime as dt
import zlib
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.day.measure import Day
from pvwatch.engine.day.rows import KEPT_INTERVAL_S
from pvwatch.engine.day.runs import Array, Labels, Mask
from pvwatch_models.expected import Weather

#: A day trains the predictors when this share of its daylight had power and irradiance.
USABLE_COVERAGE = 0.8
#: Predictions begin after this many usable days.
FIRST_FIT_DAYS = 7
WINDOW_DAYS = 28
#: Dimmer readings carry no energy, only the sensors' offsets.
PRODUCTIVE_WM2 = 5.0

_WEATHER = (
    "hour",
    "irradiance_wm2",
    "irradiance_change_wm2",
    "ambient_temp_c",
    "module_temp_c",
    "inverter_temp_c",
    "wind_speed_ms",
)


class TrainingDay(Struct, array_like=True):
    """One day's fault-free readings."""

    date: dt.date
    #: Half-precision columns: the weather, power as a share of capacity, and seconds.
    packed: bytes
    #: The plant's performance that day, dirt included.
    scale: float
    mass_gm2: float | None
    #: True while a step down may lie behind it: it trains nothing unless that step lasts.
    held_out: bool = False
    #: What brings its power to today's level, after a repair or an accepted loss.
    regauge: float = 1.0

    @classmethod
    def of(cls, day: Day, rows: Mask, capacity_w: float, scale: float) -> "TrainingDay":
        chosen = np.flatnonzero(rows)
        stride = max(1, round(KEPT_INTERVAL_S / float(np.median(day.seconds[chosen]))))
        columns = [getattr(day.weather, name) for name in _WEATHER]
        table = np.array([*columns, day.power_w / capacity_w, day.seconds * stride])
        packed = zlib.compress(table[:, chosen[stride // 2 :: stride]].astype("<f2").tobytes())
        return cls(day.date, packed, scale, day.before.mass_gm2)


@dataclass
class Sample:
    """The window's readings in time order. Power is a share of the plant's capacity."""

    days: list[TrainingDay]
    #: Each reading's place in `days`.
    day: Labels
    weather: Weather
    power: Array
    seconds: Array
    scale: Array
    #: The day on which the plant last took a new level: what was learnt before it is void.
    restarted: dt.date | None

    @property
    def age(self) -> Labels:
        """Each reading's age, in usable days."""
        return np.asarray(len(self.days) - 1 - self.day)

    def by_day(self, values: Array) -> Array:
        """Return each day's integral of `values`, in hours."""
        return np.asarray(np.bincount(self.day, values * self.seconds) / HOUR_S, dtype=float)


class Window(Struct):
    days: list[TrainingDay] = []
    restarted: dt.date | None = None

    def add(self, day: TrainingDay) -> None:
        self.days.append(day)
        trusted = [each for each in self.days if not each.held_out][-WINDOW_DAYS:]
        doubted = [each for each in self.days[-2 * FIRST_FIT_DAYS :] if each.held_out]
        self.days = sorted(trusted + doubted, key=lambda each: each.date)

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

    def sample(self) -> Sample:
        days = [day for day in self.days if not day.held_out]
        tables = [
            np.frombuffer(zlib.decompress(day.packed), "<f2").reshape(len(_WEATHER) + 2, -1)
            for day in days
        ]
        index = np.repeat(np.arange(len(days)), [table.shape[1] for table in tables])
        *columns, power, seconds = np.hstack(tables).astype(float)
        weather = Weather(**dict(zip(_WEATHER, columns, strict=True)))
        midnights_h = np.array([24.0 * (day.date - dt.date(1970, 1, 1)).days for day in days])
        weather.operating_h = midnights_h[index] + weather.hour
        scale = np.array([day.scale for day in days])[index]
        return Sample(days, index, weather, power, seconds, scale, self.restarted)
