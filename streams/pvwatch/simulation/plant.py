"""A simulated plant: it yields each day's records and the truth behind them, and can be washed."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from itertools import compress, repeat
from operator import attrgetter
from typing import Any

import numpy as np
import pvlib
from msgspec import Struct

from pvwatch.simulation.chance import Floats, generator, wander
from pvwatch.simulation.faults import Fault, RandomOutages
from pvwatch.simulation.soiling import LAWS
from pvwatch.simulation.weather import DAYS_A_YEAR, RAIN_HOURS, TILT_DEG, Weather
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import MEASUREMENTS, Event, Reading, Record

#: The measurements that a plant sends unless it is given others.
SENSORS = (
    "power_w",
    "irradiance_wm2",
    "ambient_temp_c",
    "module_temp_c",
    "wind_speed_ms",
    "pm2_5_ugm3",
    "pm10_ugm3",
    "rain_mm",
)
#: The inverter's limit as a share of the nameplate, so that cool, bright noons clip.
INVERTER_SHARE = 0.85
SYSTEM_EFFICIENCY = 0.92
#: Spectrum, angle and sensor error move a healthy plant's performance this much from day to day.
DAILY_NOISE = 0.008
SEASONAL_DRIFT = 0.008
AGEING_PER_YEAR = 0.006
READING_NOISE = 0.01
#: Crews come before sunrise.
WASH_HOUR = 4


class Truth(Struct, frozen=True):
    """What really happened on a day. The three energies add up to that of a clean, sound plant."""

    plant: str
    date: dt.date
    energy_kwh: float
    soiling_lost_kwh: float
    fault_lost_kwh: float
    #: The share of the light that dirt takes at the day's end.
    soiling_loss_pct: float
    rain_mm: float
    washed: bool
    daylight_h: float
    outage_h: float
    #: The kinds of fault that held during the day, separated by spaces.
    faults: str


class Day(Struct, frozen=True):
    records: list[Record]
    truth: Truth


class SimulatedPlant:
    """A plant under `weather`. Further keywords are keys of the fleet file, such as `wash_cost`."""

    def __init__(
        self,
        id: str,
        weather: Weather,
        *,
        capacity_kw: float = 100,
        law: str = "particulate",
        soiling_per_day: float | None = None,
        wash_days: Collection[int] = (),
        faults: Sequence[Fault] = (),
        outages: RandomOutages | None = None,
        sensors: Collection[str] = SENSORS,
        **settings: Any,
    ) -> None:
        climate = weather.climate
        self.plant = Plant(
            id=id,
            timezone=climate.timezone,
            capacity_kw=capacity_kw,
            site=weather.site,
            interval_minutes=weather.interval_minutes,
            inverter_kw=round(INVERTER_SHARE * capacity_kw, 6),
            latitude=climate.latitude,
            longitude=climate.longitude,
            tilt_deg=TILT_DEG,
            **settings,
        )
        self.weather, self.law = weather, LAWS[law]
        self._wash_days, self._faults, self._sensors = wash_days, faults, sensors
        self._days_done, self._dirt = 0, np.zeros(1)

        rate = climate.soiling_per_day if soiling_per_day is None else soiling_per_day
        self._deposit = rate * self.law.deposit(weather)
        self._kept = self.law.kept(weather.daily_rain_mm)
        self._performance = self._daily_performance()
        self._down_share = (
            outages.down_share(weather, self._draw("outages"))
            if outages
            else np.broadcast_to(0.0, weather.day.shape)
        )
        self._active = [fault.active(weather) for fault in faults]
        self._sensor_noise = self._draw("sensors")

    def days(self) -> Iterator[Day]:
        """Yield the days that are left."""
        while self._days_done < self.weather.days:
            yield self.next_day()

    def records(self) -> Iterator[Record]:
        for day in self.days():
            yield from day.records

    def next_day(self, *, wash: bool = False) -> Day:
        """Live one more day, with a logged wash before sunrise if asked or scripted."""
        day, weather = self._days_done, self.weather
        rows = weather.rows(day)
        wash = wash or day in self._wash_days
        if wash:
            self._dirt = np.zeros(1)
        [dirty_w], self._dirt = self._soiled(day, self._dirt)
        self._days_done += 1

        faults = [
            (fault, active[rows]) for fault, active in zip(self._faults, self._active, strict=True)
        ]
        working, up = np.ones_like(dirty_w), 1 - self._down_share[rows]
        heard = np.ones(len(dirty_w), dtype=bool)
        for fault, active in faults:
            if fault.kind == "silence":
                heard &= ~active
            elif fault.kind == "outage":
                up = up * ~active
            else:
                working *= 1 - fault.loss * active
        power_w = self._clipped(dirty_w * working) * up

        records: list[Record] = list(compress(self._readings(rows, power_w), heard))
        if wash:
            records.insert(0, Event(self.plant.id, weather.moment(day + WASH_HOUR / 24), "wash"))
            records.sort(key=attrgetter("time"))
        now = dt.datetime.now(dt.UTC)
        while records and records[-1].time > now:
            records.pop()

        step_h, daylight = weather.interval_minutes / 60, weather.daylight[rows]
        clean_kwh, dirty_kwh = self._kwh(self._clean_w(day)), self._kwh(dirty_w)
        kinds = {fault.kind for fault, active in faults if active.any()}
        truth = Truth(
            plant=self.plant.id,
            date=weather.date(day),
            energy_kwh=float(self._kwh(power_w)),
            soiling_lost_kwh=float(clean_kwh - dirty_kwh),
            fault_lost_kwh=float(dirty_kwh - self._kwh(power_w)),
            soiling_loss_pct=100 * self.law.loss(self._dirt).item(),
            rain_mm=float(weather.daily_rain_mm[day]),
            washed=wash,
            daylight_h=float(daylight.sum() * step_h),
            outage_h=float((daylight * (1 - up)).sum() * step_h),
            faults=" ".join(sorted(kinds | {"outage"} if up.min() < 1 else kinds)),
        )
        return Day(records, truth)

    def what_if(self, day: int, dirt: Floats) -> tuple[Floats, Floats]:
        """Return the kWh lost on `day`, and the dirt after it, for each `dirt` it might begin with.

        The plant itself is left as it is, so that other wash plans can be priced on its weather.
        """
        dirty_w, left = self._soiled(day, dirt)
        return self._kwh(self._clean_w(day)) - self._kwh(dirty_w), left

    def _draw(self, quantity: str) -> np.random.Generator:
        return generator(self.weather.seed, self.plant.id, quantity)

    def _daily_performance(self) -> Floats:
        days = self.weather.days
        # Most of the noise comes with the weather, and so is common to a site.
        shared = wander(generator(self.weather.seed, self.weather.site or self.plant.id), days, 0.7)
        noise = 0.8 * shared + 0.6 * self._draw("days").standard_normal(days)
        ageing = AGEING_PER_YEAR * np.arange(days) / DAYS_A_YEAR
        level = SYSTEM_EFFICIENCY * self._draw("build").normal(1, 0.005)
        return level * (
            1 + DAILY_NOISE * noise + SEASONAL_DRIFT * self.weather.daily_season - ageing
        )

    def _module_temp_c(self, rows: slice) -> Floats:
        weather = self.weather
        heat = weather.irradiance_wm2[rows], weather.ambient_temp_c[rows]
        return np.asarray(pvlib.temperature.faiman(*heat, weather.wind_speed_ms[rows]))

    def _clean_w(self, day: int) -> Floats:
        """Return the power of clean, sound modules, before the inverter clips it."""
        rows = self.weather.rows(day)
        irradiance_wm2 = self.weather.irradiance_wm2[rows]
        # Modules and inverters both do worse in dim light.
        light = irradiance_wm2 / (irradiance_wm2 + 12)
        heat = 1 - 0.0037 * (self._module_temp_c(rows) - 25)
        nominal_w = self.plant.capacity_kw * irradiance_wm2
        return np.asarray(nominal_w * light * heat * self._performance[day])

    def _soiled(self, day: int, dirt: Floats) -> tuple[Floats, Floats]:
        """Return the unclipped power, a row for each `dirt`, and the dirt that the day leaves."""
        before = dirt + self._deposit[day]
        after = before * self._kept[day]
        rain_end_h = self.weather.daily_rain_hour[day] + RAIN_HOURS
        rinsed = self.weather.hour[self.weather.rows(day)] >= rain_end_h
        loss = np.where(rinsed, self.law.loss(after)[:, None], self.law.loss(before)[:, None])
        return self._clean_w(day) * (1 - loss), after

    def _clipped(self, power_w: Floats) -> Floats:
        return np.minimum(power_w, 1000 * INVERTER_SHARE * self.plant.capacity_kw)

    def _kwh(self, power_w: Floats) -> Floats:
        step_h = self.weather.interval_minutes / 60
        return np.asarray(self._clipped(power_w).sum(axis=-1) * step_h / 1000)

    def _readings(self, rows: slice, power_w: Floats) -> Iterator[Reading]:
        weather = self.weather
        noise = self._sensor_noise.standard_normal((4, len(power_w)))
        measured = {
            "power_w": power_w * (1 + 0.2 * READING_NOISE * noise[0]),
            "irradiance_wm2": weather.irradiance_wm2[rows] * (1 + READING_NOISE * noise[1]),
            "ambient_temp_c": weather.ambient_temp_c[rows] + 0.2 * noise[2],
            "module_temp_c": self._module_temp_c(rows) + 0.8 * noise[3],
            "wind_speed_ms": weather.wind_speed_ms[rows],
            "pm2_5_ugm3": weather.pm2_5_ugm3[rows],
            "pm10_ugm3": weather.pm10_ugm3[rows],
            "rain_mm": weather.rain_mm[rows],
        }
        columns = [
            measured[name].round(2).tolist() if name in self._sensors else repeat(None)
            for name in MEASUREMENTS
        ]
        return map(Reading, repeat(self.plant.id), weather.times[rows], *columns)
