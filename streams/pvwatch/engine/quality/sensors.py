"""Sensors that report a possible value, and are wrong."""

from math import nan

import numpy as np

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.intake.intervals import Intervals
from pvwatch.engine.intake.runs import Array, Mask, median, run_total, runs_of
from pvwatch.engine.quality.power import STOPPED_SHARE
from pvwatch_models.expected.weather import Values

#: Well over the hour for which weather at a coarser interval repeats its value.
STUCK_S = 3 * HOUR_S
#: A temperature that holds is soon not used, but in whole degrees it can hold through a still
#: night, so only a longer hold is a fault.
TEMPERATURE_DOUBT_S, TEMPERATURE_STUCK_S = 6 * HOUR_S, 16 * HOUR_S
WAKING_DAY_S, DARK_DAY_S = 10 * HOUR_S, 6 * HOUR_S
STUCK_READINGS = 3
#: A dark pyranometer reads within the first of zero, and one that holds over the second is stuck.
NIGHT_OFFSET_WM2, LARGEST_OFFSET_WM2 = 50.0, 150.0
#: A sound one reads down to this under a clear night sky, and has no such offset by day.
COLD_SKY_WM2 = -10.0
#: No plant makes this share of its capacity in so little light.
DARK_WM2, FLOWING_SHARE, CLEARLY_FLOWING_SHARE = 10.0, 0.05, 0.12
#: A sensor's fault is worth an alarm when it lasts this long in a day.
SENSOR_FAULT_S = 2 * HOUR_S
STUCK, DARK = "is stuck at one value", "reads dark while the plant makes power"
DUST = ("pm2_5_ugm3", "pm10_ugm3")
TEMPERATURES = ("ambient_temp_c", "module_temp_c", "inverter_temp_c")


def held(values: Array, seconds: Array, least_s: float) -> Mask:
    """Return where a value stays exactly the same for `least_s`."""
    if not (values[2:] == values[:-2]).any():
        return np.zeros(len(values), bool)
    runs = runs_of(values)
    return (run_total(runs, seconds) >= least_s) & (np.bincount(runs)[runs] >= STUCK_READINGS)


def night_offset_wm2(irradiance: Array, hour: Array, power_share: Array) -> float | None:
    """Return what the pyranometer reads in the dark, if the day has a night to tell it by."""
    at_night = irradiance[
        (np.abs(hour - 12) > 10) & np.isfinite(irradiance) & ~(power_share > 0.01)
    ]
    if len(at_night) < 2:
        return None
    # The value nearer 0 of the night's two ends, since a fault may begin between them.
    offset = min(median(at_night, share=0.25), median(at_night, share=0.75), key=abs)
    return offset if 0 < offset <= LARGEST_OFFSET_WM2 or offset < COLD_SKY_WM2 else 0.0


def stuck_irradiance(irradiance: Array, seconds: Array, hour: Array) -> Mask:
    if not ((irradiance[1:] == irradiance[:-1]) & (irradiance[1:] > NIGHT_OFFSET_WM2)).any():
        return np.zeros(len(irradiance), bool)
    # Less time will do across midnight, where the day's end cuts the hold short.
    at_midnight = run_total(runs_of(irradiance), np.abs(hour - 12) > 11) > 0
    holds = held(irradiance, seconds, STUCK_S) | (held(irradiance, seconds, 0) & at_midnight)
    return holds & (irradiance > NIGHT_OFFSET_WM2)


def dead_irradiance(irradiance: Array, power_share: Array) -> Mask:
    """Return where the pyranometer reports next to nothing while power flows."""
    dark = irradiance < np.fmax(DARK_WM2, 150 * power_share)
    return np.asarray(dark & (power_share > FLOWING_SHARE))


def stuck_power(power_share: Array, irradiance: Array, seconds: Array) -> Mask:
    """Return where power holds one value that no limit explains.

    Clipping and curtailment hold a value too, but only while the light is enough. And a limit is
    either the day's highest value, or begins with a drop where a frozen meter begins with none.
    """
    holds = held(np.where(power_share > STOPPED_SHARE, power_share, nan), seconds, STUCK_S)
    if not holds.any():
        return holds
    runs = runs_of(power_share)
    yields = power_share / np.fmax(irradiance, DARK_WM2)
    dropped = np.r_[False, (np.diff(runs) > 0) & (yields[1:] < 0.75 * yields[:-1])]
    passed = (power_share < 0.98 * np.nanmax(power_share)) & (run_total(runs, dropped) == 0)
    impossible = run_total(runs, is_too_dim(irradiance, power_share)) >= 2
    return np.asarray(holds & (passed | impossible))


def is_too_dim(irradiance: Values, power_share: Values) -> Values:
    """Return whether no plant could make that power in that light."""
    return irradiance < 400 * power_share


def discard_faults(
    values: dict[str, Array],
    table: Intervals,
    hour: Array,
    daytime: Mask,
    capacity_w: float,
    coarse: bool,
) -> dict[str, str]:
    """Blank each value that a faulty sensor gave, and return the faults that lasted."""
    seconds = table.seconds
    lasted: dict[str, str] = {}

    def discard(name: str, where: Mask, fault: str) -> None:
        if where.any():
            values[name] = np.where(where, nan, values[name])
            if seconds[where].sum() >= SENSOR_FAULT_S:
                lasted[name] = fault

    for name, invalid in table.invalid.items():
        if seconds[invalid & np.isnan(values.get(name, nan))].sum() >= SENSOR_FAULT_S:
            lasted[name] = "gives impossible values"
    sensors = [name for name in ("irradiance_wm2", "ghi_wm2") if np.isfinite(values[name]).any()]
    for name in sensors:
        discard(name, stuck_irradiance(values[name], seconds, hour), STUCK)
    light = np.fmax(values["irradiance_wm2"], values["ghi_wm2"])
    # A counter in coarse steps often rises by the same step for hours.
    if not coarse:
        discard("power_w", stuck_power(values["power_w"] / capacity_w, light, seconds), STUCK)
    for name in sensors:
        # Even the darkest day has some light. If the plant is off too, that is the alarm to raise.
        dark_day = seconds[daytime & (values[name] < 1)].sum() >= DARK_DAY_S
        dead = dead_irradiance(values[name], values["power_w"] / capacity_w)
        # At dawn and dusk, a sensor that is merely shaded or late does the same.
        discard(name, dead & (values["power_w"] > CLEARLY_FLOWING_SHARE * capacity_w), DARK)
        values[name] = np.where(dead, nan, values[name])
        values[name] = np.where(dark_day and not (values[name] > 1).any(), nan, values[name])
    # A logger that sleeps at night has a shorter day.
    awake_s = 0.99 * float(seconds[table.reported].sum())
    all_day_s = min(TEMPERATURE_STUCK_S, max(awake_s, WAKING_DAY_S))
    for name in TEMPERATURES:
        if (doubtful := held(values[name], seconds, TEMPERATURE_DOUBT_S)).any():
            # Frost holds a wet sensor at 0 °C, and some sources cut their temperatures off there.
            doubtful &= values[name] != 0
            discard(name, doubtful & held(values[name], seconds, all_day_s), STUCK)
            values[name] = np.where(doubtful, nan, values[name])
    for name in ("wind_speed_ms", "dc_voltage_v", "dc_current_a"):
        # These rightly hold at night, in a calm or while the plant clips, but not through a day.
        discard(name, held(values[name], seconds, all_day_s) & (values[name] > 1), STUCK)
    return lasted
