"""A plant's day in hourly means: what it tells its site."""

import numpy as np

from pvwatch.engine.day.measure import Day
from pvwatch.engine.day.runs import Array, Mask
from pvwatch.engine.results import SiteDay
from pvwatch.engine.score import Score
from pvwatch.telemetry.plant import Plant
from pvwatch_models.soiling import Dirt

#: An hour is compared when this much of it is known, since its light may be far from even.
WHOLE_HOUR_S = 3000.0


def site_day(
    plant: Plant, day: Day, score: Score, dirt: Dirt | None, drift: float, acknowledged: bool
) -> SiteDay | None:
    """Return the day's running output over capacity, as if clean, and its irradiance as read."""
    if plant.site is None:
        return None
    running = (
        score.telling
        | score.underperforming
        | np.isnan(day.weather.irradiance_wm2) & (day.power_w > 0)
    )
    # Only dirt that is fairly sure: on a noisy plant, a small fault can pass for a little more.
    soiling_loss = max(0.0, dirt.loss - dirt.loss_sd / 2) if dirt else 0.0
    output = day.power_w / (1000 * plant.capacity_kw) / (1 - soiling_loss)
    irradiance = day.weather.irradiance_wm2 * drift
    hours = np.array(
        [_hourly(day, output, running), _hourly(day, irradiance, np.isfinite(irradiance))]
    )
    packed = hours.astype("<f2").tobytes() if np.isfinite(hours).any() else b""
    return SiteDay(plant.site, plant.id, day.date, True, packed, acknowledged)


def unpack_hours(packed: bytes) -> Array:
    """Return two rows of 24: output over capacity, and irradiance."""
    return np.frombuffer(packed, "<f2").reshape(2, 24).astype(float)


def _hourly(day: Day, values: Array, rows: Mask) -> Array:
    rows = rows & ~day.maintenance
    hour, seconds = day.weather.hour[rows].astype(int) % 24, day.seconds[rows]
    known_s = np.bincount(hour, seconds, 24)
    mean = np.bincount(hour, values[rows] * seconds, 24) / np.maximum(known_s, 1)
    return np.where((known_s >= WHOLE_HOUR_S) & (mean > 0), mean, np.nan)
