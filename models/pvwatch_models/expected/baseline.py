"""The yardstick for predictors: one coefficient times temperature-corrected irradiance."""

import numpy as np

from pvwatch_models.expected.weather import Array

WINDOW_DAYS = 21
#: A day is not scored when it is dimmer than this share of the median day,
DIM_SHARE = 0.25
#: or when its ratio lies this far from the median of the days around it: a fault, not an error.
FAULT_SHARE, AROUND_DAYS = 0.15, 7


def baseline_errors_pct(irradiance: Array, power: Array) -> Array:
    """Return the baseline's percentage error on each scored day, and NaN on the others.

    The arguments are each day's sums of corrected irradiance and of power, for the days with data.
    """
    ratios, errors = power / irradiance, np.full(len(power), np.nan)
    for day in range(WINDOW_DAYS, len(power)):
        around = np.median(ratios[day - AROUND_DAYS : day + AROUND_DAYS + 1])
        before = slice(day - WINDOW_DAYS, day)
        usual = power[before].sum() / irradiance[before].sum()
        bright = irradiance[day] >= DIM_SHARE * np.median(irradiance)
        if bright and usual > 0 and around > 0 and abs(ratios[day] / around - 1) <= FAULT_SHARE:
            errors[day] = 100 * (ratios[day] / usual - 1)
    return errors
