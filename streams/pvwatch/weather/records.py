"""The service's hours as readings and rain forecasts. What it does not know stays unknown."""

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.quality import Unusable, checked_event, checked_reading
from pvwatch.telemetry.records import MEASUREMENTS, Event, Reading
from pvwatch.weather.allowance import HOUR_S
from pvwatch.weather.open_meteo import LIGHT, Hours
from pvwatch.weather.places import midnight

FORECAST_DAYS = 7
#: The service's precipitation includes its snow, at this rate.
WATER_MM_PER_SNOW_CM = 10 / 7
_FIELDS = {
    LIGHT: "model_ghi_wm2",
    "temperature_2m": "ambient_temp_c",
    "wind_speed_10m": "wind_speed_ms",
    "snowfall": "snowfall_cm",
    "pm2_5": "pm2_5_ugm3",
    "pm10": "pm10_ugm3",
}
#: The fields of a reading that are sent.
FIELDS = (*_FIELDS.values(), "rain_mm")


def reading_of(owner: Plant, end: int, values: dict[str, float]) -> Reading | None:
    """Return the reading of the hour before `end`, or None if nothing is known of it."""
    fields = {field: values.get(name) for name, field in _FIELDS.items()}
    fields["rain_mm"] = _rain_mm(values)
    time = dt.datetime.fromtimestamp(end, dt.UTC)
    reading, _ = checked_reading(owner, time, [fields.get(name) for name in MEASUREMENTS], {})
    if all(getattr(reading, name) is None for name in FIELDS):
        return None
    # Without light or this mark, the rest would pass for measurements.
    return replace(reading, invalid=("model_ghi_wm2",) if reading.model_ghi_wm2 is None else ())


def forecasts_of(owner: Plant, now: float, hours: Hours) -> Iterator[Event]:
    """Yield the rain of each coming local day whose every hour is known."""
    issued = dt.datetime.fromtimestamp(int(now), dt.UTC)
    today = issued.astimezone(ZoneInfo(owner.timezone)).date()
    for ahead in range(1, FORECAST_DAYS + 1):
        date = today + dt.timedelta(days=ahead)
        start, end = (int(midnight(owner, date + dt.timedelta(days=each))) for each in (0, 1))
        ends = range(start - start % HOUR_S + HOUR_S, end + 1, HOUR_S)
        known = [mm for each in ends if (mm := _rain_mm(hours.get(each, {}))) is not None]
        if len(known) == len(ends):
            with suppress(Unusable):
                yield checked_event(owner, issued, "rain_forecast", round(sum(known), 1), date)


def _rain_mm(values: dict[str, float]) -> float | None:
    if (precipitation_mm := values.get("precipitation")) is None or precipitation_mm < 0:
        return None
    snow_mm = WATER_MM_PER_SNOW_CM * max(values.get("snowfall", 0.0), 0.0)
    return round(max(precipitation_mm - snow_mm, 0.0), 2)
