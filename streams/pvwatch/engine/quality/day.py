"""What happened on one day, by its readings and events alone: no model is involved."""

import datetime as dt
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from math import nan

import numpy as np
from msgspec import Struct, field

from pvwatch.engine.calendar import DAY_S, HOUR_S, calendar_of, day_of_year
from pvwatch.engine.intake import rain
from pvwatch.engine.intake.events import StoredEvent, in_maintenance
from pvwatch.engine.intake.intervals import LIGHTS, Intervals, intervals_of
from pvwatch.engine.intake.rain import Cleaning
from pvwatch.engine.intake.rows import Rows
from pvwatch.engine.intake.runs import Array, Mask
from pvwatch.engine.quality import daylight, power, precipitation, sensors
from pvwatch.engine.quality.meter import Meter, metered_power
from pvwatch.telemetry.plant import Plant

#: Day has come when there is this much light, or any output.
LIT_WM2, LIT_SHARE = 15.0, 0.002


class Carry(Struct, frozen=True, array_like=True):
    """All that measuring a day needs of the days before it."""

    last_time: float | None = None
    meter: Meter = field(default_factory=Meter)
    gauge: rain.Gauge = rain.Gauge()
    sky: daylight.Sky = daylight.Sky()
    mass_gm2: float | None = None
    night_offset_wm2: float = 0.0
    #: The offset is a fault, and stays one until it has halved.
    offset_is_fault: bool = False


@dataclass
class Day:
    """A measured day. Arrays have a value for each interval; what cannot be trusted is NaN."""

    date: dt.date
    times: Array
    seconds: Array
    #: The middle of each interval, on a clock without summer time or a logger's jumps.
    hour: Array
    #: Each measurement by its name, and the same as it was sent.
    values: dict[str, Array]
    sent: Intervals
    #: The seconds of each interval that fall in daylight, and the whole day's.
    daylight_s: Array
    day_length_s: float
    maintenance: Mask
    maintenance_s: float
    acknowledged: float | None
    observed_kwh: float | None
    #: The least energy that the meter can show.
    resolution_kwh: float
    rain: precipitation.Rain
    snowfall_cm: float | None
    cleanings: list[Cleaning]
    #: The dust that settled, as a rate over a whole day.
    deposit_gm2: float | None
    #: What is wrong with each measurement whose fault lasted.
    sensor_faults: dict[str, str]
    before: Carry
    after: Carry

    @property
    def power_w(self) -> Array:
        return self.values["power_w"]

    @property
    def rain_mm(self) -> float | None:
        return round(float(self.rain.wet[:, 1].sum()), 3) if self.rain.known else None

    @property
    def washed(self) -> bool:
        return any(cleaning.cause == "wash" for cleaning in self.cleanings)

    @property
    def day_of_year(self) -> int:
        return day_of_year(self.date)

    def kwh(self, watts: Array, where: Mask) -> float:
        """Return the energy of a power over the chosen intervals."""
        return float(watts[where] @ self.seconds[where]) / HOUR_S / 1000

    def coverage(self, where: Mask) -> float:
        """Return the share of the daylight that lies in the chosen intervals."""
        covered_s = float(self.daylight_s[where].sum())
        return min(1.0, covered_s / self.day_length_s) if self.day_length_s else 0.0


def measure(
    plant: Plant, date: dt.date, rows: Rows, events: Sequence[StoredEvent], before: Carry
) -> Day:
    """Return the day that these rows make, in whatever order and however often they came."""
    calendar, capacity_w = calendar_of(plant.timezone), 1000 * plant.capacity_kw
    start, end = calendar.start(date), calendar.end(date)
    todays = [event for event in events if start < event.time <= end]
    # Gaps matter where the site or a weather service can tell what they hid.
    gaps = (start, end) if plant.site or rows["origin"].any() else None
    table = intervals_of(rows, before.last_time, 60.0 * plant.interval_minutes, gaps)
    times, seconds, values = table.times, table.seconds, dict(table.values)
    hour = calendar.hour(times - seconds / 2)

    meter = copy(before.meter)
    values["power_w"], unplaced_wh = metered_power(table, meter, start, capacity_w)
    offset = sensors.night_offset_wm2(
        values["irradiance_wm2"], hour, values["power_w"] / capacity_w
    )
    offset = before.night_offset_wm2 if offset is None else offset
    for name in LIGHTS:
        values[name] = np.maximum(values[name] - offset * (name == "irradiance_wm2"), 0)
    usual_day = daylight.daylight(plant, date, before.sky)[daylight.slot_of(hour)]
    faults = _repair_power(values, seconds, ~usual_day, capacity_w)
    metered = np.isfinite(values["power_w"])
    energy_wh = float(values["power_w"][metered] @ seconds[metered]) / HOUR_S + unplaced_wh
    if faults.get("power_w") == power.BATTERY:
        values["power_w"] = np.full(len(times), nan)
    counted = np.isnan(table.values["power_w"]).all()
    resolution_kwh = meter.resolution_wh(capacity_w) / 1000 if counted else 0.0
    faults = (
        sensors.discard_faults(values, table, hour, usual_day, capacity_w, resolution_kwh > 0)
        | faults
    )
    offset_is_fault = abs(offset) * (1 + before.offset_is_fault) > sensors.NIGHT_OFFSET_WM2
    if offset_is_fault:
        faults.setdefault("irradiance_wm2", f"reads {offset:.0f} in the dark")

    light = np.fmax(values["irradiance_wm2"], values["ghi_wm2"])
    share = values["power_w"] / capacity_w
    is_lit = (light > LIT_WM2) | (share > np.where(np.isnan(light), LIT_SHARE, 10 * LIT_SHARE))
    known = np.isfinite(light) | np.isfinite(share)
    sky, is_day = daylight.lit_minutes(
        plant,
        date,
        times[known],
        seconds[known],
        is_lit[known],
        share[known] > LIT_SHARE,
        before.sky,
    )

    has_rain_events = any(
        event.kind == "rain" and start - DAY_S < event.time <= end + DAY_S / 2 for event in events
    )
    rained = precipitation.rain_of(
        plant, rows, before.last_time, todays, before.gauge, has_rain_events
    )
    if rained.is_total:
        faults["rain_mm"] = "is a running total, not the rain of each interval"
    cleanings = rain.cleanings(rained.wet, todays, before.gauge, plant.rain_reset_mm)
    dust = precipitation.dust_of(plant, rows, before.last_time)
    faults |= dict.fromkeys(dust.stuck, sensors.STUCK)
    minutes = np.arange(start + 30, end, 60)
    return Day(
        date=date,
        times=times,
        seconds=seconds,
        hour=(hour - sky.clock_h) % 24,
        values=values,
        sent=table,
        daylight_s=_daylight_seconds(times, seconds, start, is_day),
        day_length_s=60.0 * int(is_day.sum()),
        maintenance=in_maintenance(times - seconds, times, events),
        maintenance_s=60.0 * int((is_day & in_maintenance(minutes, minutes, events)).sum()),
        acknowledged=max((e.time for e in todays if e.kind == "acknowledge"), default=None),
        observed_kwh=energy_wh / 1000 if metered.any() or unplaced_wh else None,
        resolution_kwh=resolution_kwh,
        rain=rained,
        snowfall_cm=precipitation.snowfall_cm(plant, rows),
        cleanings=cleanings,
        deposit_gm2=dust.daily_gm2,
        sensor_faults=faults,
        before=before,
        after=Carry(
            last_time=float(times[table.reported][-1])
            if table.reported.any()
            else before.last_time,
            meter=meter,
            gauge=rain.gauge_after(rained.wet, rained.total_mm),
            sky=sky,
            mass_gm2=rain.mass_gm2(before.mass_gm2, dust.times, dust.gm2, cleanings),
            night_offset_wm2=offset,
            offset_is_fault=offset_is_fault,
        ),
    )


def _repair_power(
    values: dict[str, Array], seconds: Array, night: Mask, capacity_w: float
) -> dict[str, str]:
    """Take out of the power what the array did not make, and return the meter's fault, if any."""
    light = np.fmax(values["irradiance_wm2"], values["ghi_wm2"])
    share = values["power_w"] / capacity_w
    asleep = power.held_asleep(share, light, seconds, night)
    tenfold = power.tenfold_in_dim_light(share, light)
    values["power_w"] = values["power_w"] * ~asleep / np.where(tenfold, 10, 1)
    if power.has_battery(share * ~asleep, light, seconds):
        return {"power_w": power.BATTERY}
    return {"power_w": power.TENFOLD} if tenfold.any() else {}


def _daylight_seconds(times: Array, seconds: Array, start: float, is_day: Mask) -> Array:
    edges = start + 60.0 * np.arange(len(is_day) + 1)
    elapsed = 60.0 * np.append(0, np.cumsum(is_day))
    return np.asarray(np.interp(times, edges, elapsed) - np.interp(times - seconds, edges, elapsed))
