"""What a wash brought back: the step in a plant's performance on its day."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

#: A day this many standard deviations from the fit is one of snow or a fault, and is left out.
OUTLIER_SDS = 3.5
#: Days in a row share their weather, so a mean of them is this much less sure than it seems.
SHARED_WEATHER_FACTOR = 1.25
#: The stated errors count for this many days beside the scatter that is seen.
STATED_ERROR_DAYS = 4


class Gain(NamedTuple):
    """The logarithm of performance after over performance before, and its standard error."""

    log: float
    sd: float


def measure_gain(
    days: ArrayLike, performance: ArrayLike, sd: ArrayLike, slope: float, slope_sd: float
) -> Gain:
    """Fit a line with a step at day 0 to the logarithm of `performance`, and return the step.

    `days` count from the wash, and must lie on both sides of it. `sd` is each day's relative error.
    Dirt gathers before and after alike, so plain means would understate the gain: `slope` is the
    daily change that is expected of the logarithm, and `slope_sd` its error.
    """
    day, error = np.asarray(days, dtype=float), np.asarray(sd, dtype=float)
    value = np.log(np.asarray(performance, dtype=float))
    after = day > 0
    level = value - slope * day
    off = np.abs(level - np.where(after, np.median(level[after]), np.median(level[~after]))) / error
    usual = off <= OUTLIER_SDS * max(1.4826 * float(np.median(off)), 1)
    if not (usual[after].any() and usual[~after].any()):
        usual[:] = True

    design = (np.column_stack([np.ones_like(day), after, day]) / error[:, None])[usual]
    target = (level / error)[usual]
    residual = target - design @ np.linalg.lstsq(design, target)[0]
    freedom = max(len(target) - 3, 0)
    variance = (residual @ residual + STATED_ERROR_DAYS) / (freedom + STATED_ERROR_DAYS)
    variance *= SHARED_WEATHER_FACTOR**2
    covariance = np.linalg.inv(design.T @ design / variance + np.diag([0, 0, slope_sd**-2]))
    step = (covariance @ design.T @ target / variance)[1]
    return Gain(float(step), math.sqrt(covariance[1, 1]))
