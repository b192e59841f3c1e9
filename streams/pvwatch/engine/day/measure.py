"""What happened on one day, by its readings and events alone: no model is involved."""

import datetime as dt
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from math import nan

import numpy as np
from msgspec import Struct, field

from pvwatch.engine.agenda import Entry
from pvwatch.engine.calendar import HOUR_S, calendar_of
from pvwatch.engine.day import daylight, rain, sensors, stops
from pvwatch.engine.day.durations import durations_of
from pvwatch.engine.day.meter import Meter, metered_power
from pvwatch.engine.day.rows import MEASUREMENTS, Rows
from pvwatch.engine.day.runs import Array, Mask
from pvwatch.telemetry.plant import Plant
from pvwatch_models.expected import Weather
from pvwatch_models.soiling import deposit_gm2

LIT_WM2 = 15.0


class Carry(Struct, frozen=True, array_like=True):
    """All that measuring a day needs of the days before it."""

    last_time: float | None = None
    meter: Meter = field(default_factory=Meter)
    gauge: rain.Gauge = rain.Gauge()
    sky: daylight.Sky = daylight.Sky()
    mass_gm2: float | None = None
    night_offset_wm2: float = 0.0
    in_outage: bool = False


@dataclass
class Day:
    """A measured day. Arrays have a value for each reading; what cannot be trusted is NaN."""

    date: dt.date
    rows: Rows
    seconds: Array
    power_w: Array
    dc_voltage_v: Array
    dc_current_a: Array
    weather: Weather
    #: The seconds of each reading that fall in daylight, and the whole day's.
    daylight_s: Array
    day_length_s: float
    maintenance: Mask
    maintenance_s: float
    outage: Mask
    outages_begun: int
    observed_kwh: float | None
    rain_mm: float | None
    #: The time and millimetres of each wet record.
    wet: Array
    cleanings: list[rain.Cleaning]
    #: The dust that settled, as a rate over a whole day.
    deposit_gm2: float | None
    #: What is wrong with each measurement whose fault lasted.
    sensor_faults: dict[str, str]
    before: Carry
    after: Carry

    @property
    def paired(self) -> Mask:
        """Where both power and irradiance are known."""
        return np.asarray(np.isfinite(self.power_w + self.weather.irradiance_wm2))

    @property
    def coverage(self) -> float:
        covered_s = float(self.daylight_s[self.paired].sum())
        return min(1.0, covered_s / self.day_length_s) if self.day_length_s else 0.0

    def kwh(self, watts: Array, where: Mask) -> float:
        """Return the energy of a power over the chosen readings."""
        return float(watts[where] @ self.seconds[where]) / HOUR_S / 1000


def measure(
    plant: Plant, date: dt.date, rows: Rows, agenda: Sequence[Entry], before: Carry, drift: float
) -> Day:
    """Return the day that these rows make, in whatever order and however often they came.

    `drift` is how many times too much the plant's site says that its pyranometer reads.
    """
    calendar, capacity_w = calendar_of(plant.timezone), 1000 * plant.capacity_kw
    start, end = calendar.start(date), calendar.end(date)
    entries = [entry for entry in agenda if start < entry.time <= end]
    times = rows["time"]
    beat = before.last_time, 60.0 * plant.interval_minutes
    seconds = durations_of(rows, ("power_w", "energy_wh"), *beat)
    for names in (("irradiance_wm2",), MEASUREMENTS):
        if np.isnan(seconds).any():
            seconds = np.where(np.isnan(seconds), durations_of(rows, names, *beat), seconds)
    seconds = np.nan_to_num(seconds, nan=beat[1])
    hour = calendar.hour(times - seconds / 2)

    meter = copy(before.meter)
    values = {name: rows[name].astype(float) for name in MEASUREMENTS}
    values["power_w"], unplaced_wh = metered_power(rows, seconds, meter, start, capacity_w)
    metered = np.isfinite(values["power_w"])
    energy_wh = float(values["power_w"][metered] @ seconds[metered]) / HOUR_S + unplaced_wh

    offset = sensors.night_offset_wm2(
        values["irradiance_wm2"], hour, values["power_w"] / capacity_w
    )
    offset = before.night_offset_wm2 if offset is None else offset
    values["irradiance_wm2"] = np.maximum(values["irradiance_wm2"] - offset, 0) / drift
    faults = sensors.discard_faults(values, rows, seconds, hour, capacity_w)
    if abs(offset) > sensors.NIGHT_OFFSET_WM2:
        faults.setdefault("irradiance_wm2", f"reads {offset:.0f} in the dark")
    power_w, irradiance = values["power_w"], values["irradiance_wm2"]
    rain_mm, rain_total_mm = rain.rain_by_interval(values["rain_mm"], seconds, before.gauge)
    if rain_mm is not values["rain_mm"]:
        faults["rain_mm"] = "is a running total, not the rain of each interval"

    is_lit = (irradiance > LIT_WM2) | (power_w > 0.02 * capacity_w)
    known = np.isfinite(irradiance) | np.isfinite(power_w)
    sky, is_day = daylight.lit_minutes(
        plant, date, times[known], seconds[known], is_lit[known], before.sky
    )
    minutes = np.arange(start + 30, end, 60)

    wet = rain.wet_records(times, seconds, rain_mm, entries)
    cleanings = rain.cleanings(wet, entries, before.gauge, plant.rain_reset_mm)
    air_s = durations_of(rows, sensors.DUST, *beat)
    dust = deposit_gm2(
        values["pm2_5_ugm3"],
        values["pm10_ugm3"],
        air_s,
        20 if plant.tilt_deg is None else plant.tilt_deg,
    )
    dust_s = 0.0 if faults.keys() & sensors.DUST else float(air_s[np.isfinite(dust)].sum())
    rain_known = np.isfinite(rain_mm).any() or any(entry.kind == "rain" for entry in entries)
    maintenance = stops.in_maintenance(times - seconds, times, agenda)
    outage, begun, in_outage = stops.outages(
        plant, power_w, irradiance, seconds, maintenance, before.in_outage
    )
    change = np.nan_to_num(np.diff(irradiance, prepend=nan))
    return Day(
        date=date,
        rows=rows,
        seconds=seconds,
        dc_voltage_v=values["dc_voltage_v"],
        dc_current_a=values["dc_current_a"],
        power_w=power_w,
        weather=Weather(
            hour=(hour - sky.clock_h) % 24,
            irradiance_wm2=irradiance,
            irradiance_change_wm2=change * (np.diff(times, prepend=-np.inf) <= 2 * seconds),
            operating_h=times / HOUR_S,
            **{name: values[name] for name in (*sensors.TEMPERATURES, "wind_speed_ms")},
        ),
        daylight_s=_daylight_seconds(times, seconds, start, is_day),
        day_length_s=60.0 * float(is_day.sum()),
        maintenance=maintenance,
        maintenance_s=60.0 * float((is_day & stops.in_maintenance(minutes, minutes, agenda)).sum()),
        outage=outage,
        outages_begun=begun,
        observed_kwh=energy_wh / 1000 if metered.any() or unplaced_wh else None,
        rain_mm=round(float(wet[:, 1].sum()), 3) if rain_known else None,
        wet=wet,
        cleanings=cleanings,
        deposit_gm2=float(np.nansum(dust)) * (end - start) / dust_s if dust_s else None,
        sensor_faults=faults,
        before=before,
        after=Carry(
            last_time=float(times[-1]) if len(times) else before.last_time,
            meter=meter,
            gauge=rain.gauge_after(wet, rain_total_mm),
            sky=sky,
            mass_gm2=rain.mass_gm2(before.mass_gm2, times, dust, cleanings),
            night_offset_wm2=offset,
            in_outage=in_outage,
        ),
    )


def _daylight_seconds(times: Array, seconds: Array, start: float, is_day: Mask) -> Array:
    edges = start + 60.0 * np.arange(len(is_day) + 1)
    elapsed = 60.0 * np.r_[0, np.cumsum(is_day)]
    return np.asarray(np.interp(times, edges, elapsed) - np.interp(times - seconds, edges, elapsed))
