"""A simulated plant: it yields each day's records and the truth behind them, and can be washed."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from itertools import compress
from operator import attrgetter
from typing import Any, Literal

import numpy as np
import pvlib
from msgspec import Struct
from numpy.typing import NDArray

from pvwatch.simulation.array import Array
from pvwatch.simulation.chance import Floats, generator, wander
from pvwatch.simulation.faults import Curtailment, Fault, RandomOutages
from pvwatch.simulation.sensors import SENSORS, Sensors
from pvwatch.simulation.snow import snow_cover
from pvwatch.simulation.soiling import LAWS
from pvwatch.simulation.weather import DAYS_A_YEAR, RAIN_HOURS, Weather
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Record

#: The inverter's limit as a share of the nameplate, so that cool, bright noons clip.
INVERTER_SHARE = 0.85
SYSTEM_EFFICIENCY = 0.92
#: Spectrum, angle and sensor error move a healthy plant's performance this much from day to day.
DAILY_NOISE = 0.008
SEASONAL_DRIFT = 0.008
AGEING_PER_YEAR = 0.006
#: Crews come before sunrise.
WASH_HOUR = 4


class Truth(Struct, frozen=True):
    """What really happened on a day. `potential_kwh` is the sum of the other energies.

    Clipping takes its share first, then curtailment, shade, dirt, snow and faults. So dirt costs
    nothing while the plant is at a limit.
    """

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
    potential_kwh: float
    clipping_lost_kwh: float
    curtailment_lost_kwh: float
    shade_lost_kwh: float
    snow_lost_kwh: float
    snowfall_cm: float


class Day(Struct, frozen=True):
    records: list[Record]
    truth: Truth


class SimulatedPlant:
    """A plant under `weather`. Further keywords are keys of the fleet file, such as `wash_cost`.

    `sensor_plane` is where its irradiance sensor truly lies, which the fleet file does not say.
    """

    def __init__(
        self,
        id: str,
        weather: Weather,
        *,
        capacity_kw: float = 100,
        array: Array | None = None,
        inverter_share: float = INVERTER_SHARE,
        ageing_per_year: float = AGEING_PER_YEAR,
        law: str = "particulate",
        soiling_per_day: float | None = None,
        wash_days: Collection[int] = (),
        wash_removes: float = 1,
        faults: Sequence[Fault] = (),
        outages: RandomOutages | None = None,
        curtailments: Sequence[Curtailment] = (),
        sensors: Collection[str] = SENSORS,
        sensor_plane: Literal["array", "horizontal"] = "array",
        **settings: Any,
    ) -> None:
        climate = weather.climate
        self.array = array = array or Array()
        settings.setdefault("tilt_deg", array.tilt_deg if array.mount == "fixed" else None)
        self.plant = Plant(
            id=id,
            timezone=climate.timezone,
            capacity_kw=capacity_kw,
            site=weather.site,
            interval_minutes=weather.interval_minutes,
            inverter_kw=round(inverter_share * capacity_kw, 6),
            latitude=climate.latitude,
            longitude=climate.longitude,
            **settings,
        )
        self.weather, self.law, self.sensor_plane = weather, LAWS[law], sensor_plane
        self.ageing_per_year, self.wash_removes = ageing_per_year, wash_removes
        self.sensors = Sensors(id, weather, sensors, self._draw("sensors"))
        self._wash_days, self._curtailments = wash_days, curtailments
        self._days_done, self._dirt = 0, np.zeros(1)

        self._inverter_w = 1000 * inverter_share * capacity_kw
        self._open_wm2, self._shaded_wm2 = array.light_wm2(weather.sky)
        self._snow_cover = snow_cover(weather, self._open_wm2, array.tilt_deg)
        rate = climate.soiling_per_day if soiling_per_day is None else soiling_per_day
        self._deposit = rate * self.law.deposit(weather)
        self._kept = self.law.kept(weather.daily_rain_mm)
        self._performance = self._daily_performance()
        self._down_share = (
            outages.down_share(weather, self._draw("outages"))
            if outages
            else np.broadcast_to(0.0, weather.day.shape)
        )
        self._faults = [(fault, fault.active(weather)) for fault in faults]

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
            self._dirt = self._dirt * (1 - self.wash_removes)
        clean_w = self._clean_w(day, self._shaded_wm2)
        [dirty_w], self._dirt = self._soiled(day, clean_w, self._dirt)
        self._days_done += 1

        working, up, heard = self._fault_shares(rows)
        open_w, limit_w = self._clean_w(day, self._open_wm2), self._limit_w(day)
        snowy_w = dirty_w * (1 - self._snow_cover[rows])
        power_w = np.minimum(snowy_w * working, limit_w) * up
        stages_w = (
            open_w,
            np.minimum(open_w, self._inverter_w),
            *np.minimum((open_w, clean_w, dirty_w, snowy_w), limit_w),
            power_w,
        )
        stages_kwh = self._kwh(np.array(stages_w))
        clipping, curtailment, shade, soiling, snow, fault = stages_kwh[:-1] - stages_kwh[1:]

        step_h, daylight = weather.interval_minutes / 60, weather.daylight[rows]
        kinds = {each.kind for each, active in self._faults if active[rows].any()}
        truth = Truth(
            plant=self.plant.id,
            date=weather.date(day),
            energy_kwh=float(stages_kwh[-1]),
            soiling_lost_kwh=float(soiling),
            fault_lost_kwh=float(fault),
            soiling_loss_pct=100 * self.law.loss(self._dirt).item(),
            rain_mm=float(weather.daily_rain_mm[day]),
            washed=wash,
            daylight_h=float(daylight.sum() * step_h),
            outage_h=float((daylight * (1 - up)).sum() * step_h),
            faults=" ".join(sorted(kinds | {"outage"} if up.min() < 1 else kinds)),
            potential_kwh=float(stages_kwh[0]),
            clipping_lost_kwh=float(clipping),
            curtailment_lost_kwh=float(curtailment),
            shade_lost_kwh=float(shade),
            snow_lost_kwh=float(snow),
            snowfall_cm=float(weather.daily_snowfall_cm[day]),
        )
        return Day(self._records(day, power_w, heard, wash), truth)

    def what_if(self, day: int, dirt: Floats) -> tuple[Floats, Floats]:
        """Return the kWh lost on `day`, and the dirt after it, for each `dirt` it might begin with.

        The plant itself is left as it is, so that other wash plans can be priced on its weather.
        """
        clean_w, limit_w = self._clean_w(day, self._shaded_wm2), self._limit_w(day)
        dirty_w, left = self._soiled(day, clean_w, dirt)
        return self._kwh(np.minimum(clean_w, limit_w) - np.minimum(dirty_w, limit_w)), left

    def _draw(self, quantity: str) -> np.random.Generator:
        return generator(self.weather.seed, self.plant.id, quantity)

    def _daily_performance(self) -> Floats:
        days = self.weather.days
        # Most of the noise comes with the weather, and so is common to a site.
        shared = wander(generator(self.weather.seed, self.weather.site or self.plant.id), days, 0.7)
        noise = 0.8 * shared + 0.6 * self._draw("days").standard_normal(days)
        ageing = self.ageing_per_year * np.arange(days) / DAYS_A_YEAR
        level = SYSTEM_EFFICIENCY * self._draw("build").normal(1, 0.005)
        share = 1 + DAILY_NOISE * noise + SEASONAL_DRIFT * self.weather.daily_season - ageing
        return np.asarray(level * share.clip(0))

    def _module_temp_c(self, rows: slice) -> Floats:
        air = self.weather.ambient_temp_c[rows], self.weather.wind_speed_ms[rows]
        return np.asarray(pvlib.temperature.faiman(self._open_wm2[rows], *air))

    def _clean_w(self, day: int, light_wm2: Floats) -> Floats:
        """Return the power of clean, sound modules in this light, before any limit."""
        rows = self.weather.rows(day)
        irradiance_wm2 = light_wm2[rows]
        # Modules and inverters both do worse in dim light.
        light = irradiance_wm2 / (irradiance_wm2 + 12)
        heat = 1 - 0.0037 * (self._module_temp_c(rows) - 25)
        nominal_w = self.plant.capacity_kw * irradiance_wm2
        return np.asarray(nominal_w * light * heat * self._performance[day])

    def _soiled(self, day: int, clean_w: Floats, dirt: Floats) -> tuple[Floats, Floats]:
        """Return the unlimited power, a row for each `dirt`, and the dirt that the day leaves."""
        before = dirt + self._deposit[day]
        after = before * self._kept[day]
        rain_end_h = self.weather.daily_rain_hour[day] + RAIN_HOURS
        rinsed = self.weather.hour[self.weather.rows(day)] >= rain_end_h
        loss = np.where(rinsed, self.law.loss(after)[:, None], self.law.loss(before)[:, None])
        return clean_w * (1 - loss), after

    def _grid_limit_w(self, day: int) -> Floats:
        hour = self.weather.hour[self.weather.rows(day)]
        nameplate_w = 1000 * self.plant.capacity_kw
        limit_w = np.full(len(hour), max(nameplate_w, self._inverter_w), dtype=float)
        if self.plant.export_limit_kw:
            limit_w = np.minimum(limit_w, 1000 * self.plant.export_limit_kw)
        for each in self._curtailments:
            np.minimum(limit_w, each.share * nameplate_w, out=limit_w, where=each.active(day, hour))
        return limit_w

    def _limit_w(self, day: int) -> Floats:
        return np.minimum(self._grid_limit_w(day), self._inverter_w)

    def _fault_shares(self, rows: slice) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Return each reading's share of modules that work and of time up, and if it is sent."""
        up = 1 - self._down_share[rows]
        working, heard = np.ones(len(up)), np.ones(len(up), dtype=bool)
        for fault, active in self._faults:
            if fault.kind == "silence":
                heard &= ~active[rows]
            elif fault.kind == "outage":
                up = up * ~active[rows]
            else:
                working *= 1 - fault.loss * active[rows]
        return working, up, heard

    def _kwh(self, power_w: Floats) -> Floats:
        return np.asarray(power_w.sum(axis=-1) * (self.weather.interval_minutes / 60) / 1000)

    def _records(
        self, day: int, power_w: Floats, heard: NDArray[np.bool_], wash: bool
    ) -> list[Record]:
        weather, rows = self.weather, self.weather.rows(day)
        sensed_wm2 = self._open_wm2 if self.sensor_plane == "array" else weather.ghi_wm2
        true = {
            "power_w": power_w,
            "irradiance_wm2": sensed_wm2[rows],
            "module_temp_c": self._module_temp_c(rows),
            "power_limit_w": self._grid_limit_w(day),
        }
        records: list[Record] = list(compress(self.sensors.readings(rows, true), heard))
        if wash:
            records.insert(0, Event(self.plant.id, weather.moment(day + WASH_HOUR / 24), "wash"))
            records.sort(key=attrgetter("time"))
        now = dt.datetime.now(dt.UTC)
        while records and records[-1].time > now:
            records.pop()
        return records
