"""The records that enter the engine. Every time carries an offset."""

import datetime as dt
from functools import lru_cache
from typing import Literal

from msgspec import Struct

MEASUREMENTS = (
    "power_w",
    "energy_wh",
    "irradiance_wm2",
    "ambient_temp_c",
    "module_temp_c",
    "inverter_temp_c",
    "wind_speed_ms",
    "pm2_5_ugm3",
    "pm10_ugm3",
    "rain_mm",
    "dc_voltage_v",
    "dc_current_a",
    "ghi_wm2",
    "model_ghi_wm2",
    "snowfall_cm",
    "power_limit_w",
)
#: The measurements of light, the most direct first.
LIGHT = ("irradiance_wm2", "ghi_wm2", "model_ghi_wm2")


class Reading(Struct, frozen=True, omit_defaults=True, gc=False):
    """What a plant measured in the interval that ends at `time`.

    Weather for every plant of a site has that `site`, and an empty `plant`.
    """

    plant: str
    time: dt.datetime
    power_w: float | None = None
    energy_wh: float | None = None
    irradiance_wm2: float | None = None
    ambient_temp_c: float | None = None
    module_temp_c: float | None = None
    inverter_temp_c: float | None = None
    wind_speed_ms: float | None = None
    pm2_5_ugm3: float | None = None
    pm10_ugm3: float | None = None
    rain_mm: float | None = None
    dc_voltage_v: float | None = None
    dc_current_a: float | None = None
    ghi_wm2: float | None = None
    model_ghi_wm2: float | None = None
    snowfall_cm: float | None = None
    power_limit_w: float | None = None
    #: Measurements that were sent but set aside, so that a lasting sensor fault can be told.
    invalid: tuple[str, ...] = ()
    site: str | None = None


#: pvwatch itself sends the last two. `end` marks the end of a plant's data for now.
#: `irradiance_drift` is a site's verdict on a pyranometer: `value` is its ratio to its peers',
#: or absent once it agrees with them again.
EventKind = Literal[
    "rain", "wash", "rain_forecast", "maintenance", "acknowledge", "end", "irradiance_drift"
]


class Event(Struct, frozen=True, omit_defaults=True, gc=False):
    """Something that happened at `time` to a plant or, if `plant` is empty, to a whole `site`."""

    plant: str
    time: dt.datetime
    kind: EventKind
    value: float | None = None
    for_date: dt.date | None = None
    site: str | None = None


Record = Reading | Event


class Located(Struct, frozen=True, gc=False):
    """A record and where it was read: a file and line, or a topic partition and offset."""

    source: str
    line: int
    record: Record


class Rejected(Struct, frozen=True, gc=False):
    """A record, or one field of it, that was set aside."""

    source: str
    line: int | None
    plant: str | None
    reason: str
    record: str


def is_modelled(reading: Reading) -> bool:
    """Tell whether all of a reading comes from a weather model, so that it only fills gaps.

    For an hour in which the model has no light, `model_ghi_wm2` stands among the invalid fields.
    """
    return (reading.model_ghi_wm2 is not None or "model_ghi_wm2" in reading.invalid) and all(
        value is None
        for value in (reading.power_w, reading.energy_wh, reading.irradiance_wm2, reading.ghi_wm2)
    )


def with_fixed_offset(time: dt.datetime) -> dt.datetime:
    """Return the time with its offset in place of its zone; one with neither stays as it is.

    Python compares two times of one ZoneInfo by their wall clocks, and so confuses the two passes
    of a repeated hour.
    """
    offset = time.utcoffset()
    return time if offset is None else time.replace(tzinfo=shared_zone(offset), fold=0)


@lru_cache(maxsize=256)
def shared_zone(offset: dt.timedelta) -> dt.timezone:
    """Records that share one zone object pickle three times as fast for another process."""
    return dt.timezone(offset)
