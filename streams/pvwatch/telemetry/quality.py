"""What one record can be judged on alone. Faults that show only over time are the engine's."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, cast, get_args

from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import MEASUREMENTS, Event, EventKind, Reading
from pvwatch.telemetry.text import name_key, quoted, suggestion

#: So that one fast clock closes no days.
MAX_AHEAD = dt.timedelta(hours=1)
#: Older times come from clocks that were reset, to 1970, 1980 or 2000.
MAX_AGE_YEARS = 25
#: The nameplate may be approximate, and the edge of a cloud lifts output over it.
MAX_POWER_SHARE = 2.0
#: What inverters and transformers draw at night stays far under this share of the nameplate.
MAX_DRAW_SHARE = 0.05
#: The lowest DC voltage in use, which bounds the current.
MIN_DC_VOLTAGE_V = 12

#: What inverters send while they sleep: the ends of 16, 32 and 64-bit registers. No fault.
SLEEP_MARKS = frozenset({2.0**16 - 1, -(2.0**15), 2.0**32 - 1, -(2.0**31), 2.0**64, -(2.0**63)})
#: What loggers write when a sensor gives no value.
SENTINELS = frozenset({-99, -99.9, -99.99, -999, -999.9, -6999, -7999, -9999, -99999})
#: These are ordinary values of power or voltage, but not of weather.
_WEATHER_SENTINELS = SENTINELS | {999.9, 3276.7, 6553.5}
#: A register that counts tenths or kilowatts moves the mark's decimal point.
_SCALED_SLEEP_MARKS = frozenset(
    float(f"{mark:.0f}e{power}") for mark in SLEEP_MARKS for power in range(-3, 4)
)
#: What belongs to one plant, and cannot be sent for a site.
PLANT_ONLY = ("power_w", "energy_wh", "power_limit_w")

_MAX_AGE = dt.timedelta(days=365.25 * MAX_AGE_YEARS)
_PM2_5, _PM10 = MEASUREMENTS.index("pm2_5_ugm3"), MEASUREMENTS.index("pm10_ugm3")


class Unusable(ValueError):
    """A record or field must be set aside; the text is the reason."""


class Bounds(NamedTuple):
    """The values that a measurement can take."""

    low: float
    high: float
    sentinels: frozenset[float] = SENTINELS | SLEEP_MARKS

    def allows(self, value: float) -> bool:
        return self.low <= value <= self.high and value not in self.sentinels

    def reason_against(self, name: str, value: float) -> str:
        if math.isnan(value):
            return f"{name} is not a number (NaN)"
        if value in self.sentinels:
            return f"{name} {value:g} is a logger's mark for no value"
        return f"{name} {value:g} is outside the possible {self.low:g} to {self.high:g}"


#: A little over the wettest day on record.
_DAY_OF_RAIN_MM = Bounds(0, 1900, _WEATHER_SENTINELS | {999})
_EVENT_VALUES = {
    "rain": ("mm", _DAY_OF_RAIN_MM),
    "rain_forecast": ("mm", _DAY_OF_RAIN_MM),
    "maintenance": ("hours", Bounds(1 / 60, 366 * 24)),
}
_KINDS = {name_key(kind): kind for kind in get_args(EventKind)}


@lru_cache(maxsize=16_384)
def bounds(capacity_kw: float) -> tuple[Bounds, ...]:
    """Return the bounds of each of MEASUREMENTS. Those of weather lie just past world records."""
    capacity_w = 1000 * capacity_kw
    current_a = MAX_POWER_SHARE * capacity_w / MIN_DC_VOLTAGE_V
    by_name = {
        "power_w": Bounds(-max(50, MAX_DRAW_SHARE * capacity_w), MAX_POWER_SHARE * capacity_w),
        "energy_wh": Bounds(0, 1e15),
        "irradiance_wm2": Bounds(-50, 2000),
        "ambient_temp_c": Bounds(-70, 60),
        "module_temp_c": Bounds(-70, 110),
        "inverter_temp_c": Bounds(-70, 150),
        "wind_speed_ms": Bounds(0, 90),
        "pm2_5_ugm3": Bounds(0, 9000, _WEATHER_SENTINELS),
        "pm10_ugm3": Bounds(0, 9000, _WEATHER_SENTINELS),
        "rain_mm": Bounds(0, 400),
        "dc_voltage_v": Bounds(-50, 2000),
        "dc_current_a": Bounds(-MAX_DRAW_SHARE * current_a, current_a),
        "ghi_wm2": Bounds(-50, 2000),
        "model_ghi_wm2": Bounds(-50, 2000),
        "snowfall_cm": Bounds(0, 200),
        "power_limit_w": Bounds(0, 1e12),
    }
    return tuple(by_name[name] for name in MEASUREMENTS)


def time_range_s(now: dt.datetime) -> tuple[float, float]:
    """Return the first and the last time that `check_time` accepts, in seconds since 1970."""
    return (now - _MAX_AGE).timestamp(), (now + MAX_AHEAD).timestamp()


def check_time(time: dt.datetime, now: dt.datetime) -> None:
    """Raise Unusable for a time in the future or the distant past."""
    age = now - time
    if age > _MAX_AGE:
        raise Unusable(f"time {time.isoformat()} is over {MAX_AGE_YEARS} years ago")
    if -age > MAX_AHEAD:
        raise Unusable(f"time {time.isoformat()} is in the future: check the clock and its zone")


def impossible(plant: Plant, values: Sequence[float | None]) -> dict[str, str]:
    """Return the reason for each of MEASUREMENTS whose value cannot be true."""
    limits = bounds(plant.capacity_kw)
    reasons = {}
    for index, value in enumerate(values):
        if value is not None:
            low, high, sentinels = limits[index]
            if not low <= value <= high or value in sentinels:
                name = MEASUREMENTS[index]
                reasons[name] = limits[index].reason_against(name, value)
    fine, coarse = values[_PM2_5], values[_PM10]
    if fine is not None and coarse is not None and coarse < fine and "pm2_5_ugm3" not in reasons:
        reasons.setdefault(
            "pm10_ugm3", f"pm10_ugm3 {coarse:g} is under pm2_5_ugm3 {fine:g}, which it includes"
        )
    return reasons


def checked_reading(
    owner: Plant, time: dt.datetime, values: Sequence[float | None], unread: Mapping[str, str]
) -> tuple[Reading, list[str]]:
    """Build a plant's or a site's reading, and give the reason for each field set aside.

    `values` are those of MEASUREMENTS. `unread` has the reason for each that held no number.
    """
    reasons = impossible(owner, values)
    if owner.id and not (reasons or unread):
        return Reading(owner.id, time, *values), []  # type: ignore[arg-type]
    kept = dict(zip(MEASUREMENTS, values, strict=True))
    for name in [name for name in reasons if kept[name] in _SCALED_SLEEP_MARKS]:
        del kept[name], reasons[name]
    reasons |= unread
    invalid = tuple(name for name in MEASUREMENTS if name in reasons)
    if not owner.id:
        invalid = tuple(name for name in invalid if name not in PLANT_ONLY)
        for name in PLANT_ONLY:
            if kept.get(name) is not None:
                reasons[name] = f"{name} needs a plant: a site shares only weather"
    kept = {name: value for name, value in kept.items() if name not in reasons}
    reading = Reading(owner.id, time, **kept, invalid=invalid, site=_site_of(owner))
    return reading, list(reasons.values())


def _site_of(owner: Plant) -> str | None:
    return None if owner.id else owner.site


def checked_event(
    owner: Plant, time: dt.datetime, kind: str, value: float | None, for_date: dt.date | None
) -> Event:
    """Build a plant's or a site's event, or raise Unusable if it lacks what its kind needs."""
    known = _KINDS.get(name_key(kind))
    if known is None:
        kinds = get_args(EventKind)[:5]
        remedy = suggestion(kind, kinds, f"Use one of: {', '.join(kinds)}.")
        raise Unusable(f"kind {quoted(kind)} is unknown. {remedy}")
    if known in _EVENT_VALUES:
        unit, limits = _EVENT_VALUES[known]
        if value is None:
            raise Unusable(f"{known} needs a value, in {unit}")
        if not limits.allows(value):
            raise Unusable(limits.reason_against(f"{known} value", value))
    elif known != "irradiance_drift":
        value = None
    elif value is not None and not 0 <= value < math.inf:
        raise Unusable(f"irradiance_drift value {value:g} is not a ratio")
    if known != "rain_forecast":
        for_date = None
    elif for_date is None:
        raise Unusable("rain_forecast needs for_date, the local day that it is for")
    elif abs((for_date - time.date()).days) > 366:
        raise Unusable(f"for_date {for_date} is over a year from the forecast's time")
    return Event(owner.id, time, cast(EventKind, known), value, for_date, _site_of(owner))
