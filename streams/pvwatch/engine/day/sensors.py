"""Sensors that report a possible value, and are wrong."""

from math import nan

import numpy as np

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.day.rows import Rows, was_invalid
from pvwatch.engine.day.runs import Array, Mask, run_total, runs_of
from pvwatch.telemetry.records import MEASUREMENTS

#: Well over the hour for which weather at a coarser interval repeats its value.
STUCK_S = 3 * HOUR_S
#: A temperature that holds is soon not used, but in whole degrees it can hold through a still
#: night, so only a longer hold is a fault.
TEMPERATURE_DOUBT_S, TEMPERATURE_STUCK_S = 6 * HOUR_S, 16 * HOUR_S
WAKING_DAY_S = 10 * HOUR_S
STUCK_READINGS = 3
#: A dark pyranometer reads within this of zero; one that holds more is stuck.
NIGHT_OFFSET_WM2 = 50.0
#: No plant makes this share of its capacity in so little light.
DARK_WM2, FLOWING_SHARE = 10.0, 0.05
#: A sensor's fault is worth an alarm when it lasts this long in a day.
SENSOR_FAULT_S = 2 * HOUR_S
DUST = ("pm2_5_ugm3", "pm10_ugm3")
TEMPERATURES = ("ambient_temp_c", "module_temp_c", "inverter_temp_c")


def held(values: Array, seconds: Array, least_s: float) -> Mask:
    """Return where a value stays exactly the same for `least_s`."""
    runs = runs_of(values)
    return (run_total(runs, seconds) >= least_s) & (np.bincount(runs)[runs] >= STUCK_READINGS)


def night_offset_wm2(irradiance: Array, hour: Array, power_share: Array) -> float | None:
    """Return what the pyranometer reads in the dark, if the day has a night to tell it by."""
    at_night = irradiance[
        (np.abs(hour - 12) > 10) & np.isfinite(irradiance) & ~(power_share > 0.01)
    ]
    if len(at_night) < 2:
        return None
    offset = float(np.median(at_night))
    return offset if 0 < offset <= NIGHT_OFFSET_WM2 else 0.0


def stuck_irradiance(irradiance: Array, seconds: Array) -> Mask:
    return held(irradiance, seconds, STUCK_S) & (irradiance > NIGHT_OFFSET_WM2)


def dead_irradiance(irradiance: Array, power_share: Array) -> Mask:
    """Return where the pyranometer reports night while power flows."""
    return (irradiance < DARK_WM2) & (power_share > FLOWING_SHARE)


def stuck_power(power_share: Array, irradiance: Array, seconds: Array) -> Mask:
    """Return where power holds one value that no limit explains.

    Clipping and curtailment hold a value too, but it is the day's highest, and the light is enough.
    """
    holds = held(power_share, seconds, STUCK_S) & (power_share > 0.02)
    if not holds.any():
        return holds
    too_dim = irradiance < 400 * power_share
    passed = power_share < 0.98 * np.nanmax(power_share)
    return holds & (run_total(runs_of(power_share), too_dim | passed) >= 2)


def discard_faults(
    values: dict[str, Array], rows: Rows, seconds: Array, capacity_w: float
) -> dict[str, str]:
    """Blank each value that a faulty sensor gave, and return the faults that lasted."""
    lasted: dict[str, str] = {}

    def discard(name: str, where: Mask, fault: str) -> None:
        values[name] = np.where(where, nan, values[name])
        if seconds[where].sum() >= SENSOR_FAULT_S:
            lasted[name] = fault

    if rows["invalid"].any():
        for name in MEASUREMENTS:
            discard(
                name, was_invalid(rows, name) & np.isnan(values[name]), "gives impossible values"
            )
    light = "irradiance_wm2"
    discard(light, stuck_irradiance(values[light], seconds), "is stuck at one value")
    stuck = stuck_power(values["power_w"] / capacity_w, values[light], seconds)
    discard("power_w", stuck, "is stuck at one value")
    dead = dead_irradiance(values[light], values["power_w"] / capacity_w)
    discard(light, dead, "reads dark while the plant makes power")
    # A logger that sleeps at night has a shorter day.
    all_day_s = min(TEMPERATURE_STUCK_S, max(0.99 * float(seconds.sum()), WAKING_DAY_S))
    for name in TEMPERATURES:
        stuck = held(values[name], seconds, all_day_s)
        discard(name, stuck, "is stuck at one value")
        values[name][held(values[name], seconds, TEMPERATURE_DOUBT_S)] = nan
    for name in ("wind_speed_ms", "dc_voltage_v", "dc_current_a"):
        # These rightly hold at night, in a calm or while the plant clips, but not through a day.
        stuck = held(values[name], seconds, all_day_s) & (values[name] > 1)
        discard(name, stuck, "is stuck at one value")
    for name in DUST:
        # Clean air in whole numbers does hold for hours, so the mass still counts a stuck value.
        stuck = held(values[name], seconds, 23 * HOUR_S) & (values[name] > 5)
        if stuck.any():
            lasted[name] = "is stuck at one value"
    return lasted
