"""A day's performance: the scale at which the physical model makes the day's energy."""

from dataclasses import dataclass
from math import log

import numpy as np

from pvwatch.engine.expectation.expected import Expectation, weather_of
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.runs import Mask
from pvwatch.engine.losses.causes import Causes
from pvwatch.engine.quality.day import Day

#: A day tells of the plant's state when it ran through this share of the daylight.
OBSERVED_SHARE, LEAST_READINGS = 0.3, 4


@dataclass(frozen=True)
class Observation:
    performance: float
    #: Its relative error.
    sd: float


def shows_enough(day: Day, rows: Mask) -> bool:
    return int(rows.sum()) >= LEAST_READINGS and day.coverage(rows) >= OBSERVED_SHARE


def last_level(causes: Causes, found: Expectation, day: Day, share: float) -> Mask:
    """Return the intervals that show where the plant stood when the day ended."""
    low = causes.underperformance | (causes.usable & (day.power_w < share * found.standing_w))
    after = causes.usable & (np.cumsum(low) == low.sum()) & ~low
    # The dim end of a day is not judged, so a little light after the last low proves nothing.
    ends_low = found.standing_w[after].sum() < 0.1 * found.standing_w[low].sum()
    return low if ends_low else causes.usable


def observe(
    day: Day, models: DayModels, found: Expectation, rows: Mask, sd: float
) -> Observation | None:
    """Return the performance that the day's main source of light shows, over these intervals."""
    light = found.light
    rows = rows & light.of_source & (light.plane_wm2 > 0)
    if models.blend is None or not rows.any():
        return None
    weather = weather_of(day, light.plane_wm2 * light.unshaded)[rows]
    # Bright, unshaded readings count for more: shade and the inverter's start weigh on the rest.
    weight = day.seconds[rows] * weather.irradiance_wm2 * np.minimum(light.unshaded[rows], 1) ** 4
    observed = day.power_w[rows] @ weight / models.capacity_w
    physical, scale, elasticity = models.blend.physical, models.scale, 1.0
    unclipped = physical.unclipped(weather)
    for _ in range(1 if physical.limit is None else 4):
        low, high = (physical.clip(scale * k * unclipped, weather)[0] @ weight for k in (1, 1.01))
        if not (observed > 0 and low > 0):
            return None
        # A plant that clips answers less than in proportion, and so tells less of its state.
        elasticity = max(log(high / low) / log(1.01), 0.3)
        scale *= float(observed / low) ** (1 / elasticity)
    return Observation(scale, sd * found.difficulty(day, rows) / elasticity)
