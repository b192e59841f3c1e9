"""A deep loss from dawn, in the cold or after snowfall, that slides off within hours or days."""

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.expectation.expected import Expectation
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.runs import Mask, median
from pvwatch.engine.quality.day import Day
from pvwatch.engine.quality.power import STOPPED_SHARE

#: Snow falls and stays in air under the first temperature, and is gone after days over the second.
FREEZING_C, THAW_C, THAW_DAYS = 2.0, 8.0, 3
LEAST_SNOWFALL_CM = 0.5
#: Snow leaves less than the first share of the output when nothing else speaks for it, and has
#: slid off at the second.
COVERED_SHARE, CLEAR_SHARE = 0.35, 0.8
#: With no reference to show the cloud, snow must leave less of a usual day than overcast can.
UNDER_OVERCAST_SHARE = 0.1
#: How long the cover must last: longer than dew or a light frost.
COVERED_S = 1.5 * HOUR_S
#: A day with less than this share of the clear sky's light may have brought snow.
DULL_SHARE = 0.6
#: With no thermometer, winter is when the noon sun stays this low.
WINTER_NOON_DEG = 32.0
LIT_SHARE = 0.03


class SnowWeather(Struct, frozen=True, array_like=True):
    """What a day needs to know of the day before."""

    covered: bool = False
    thaw_days: int = 0
    snowfall_cm: float | None = None
    dull: bool = False


def find_snow(
    day: Day, models: DayModels, found: Expectation, judged: Mask, before: SnowWeather
) -> tuple[Mask, Mask, SnowWeather]:
    """Return the intervals under snow, those by whose end it was sure, and tomorrow's `before`."""
    nowhere = np.zeros_like(judged)
    lit = judged & (found.standing_w >= LIT_SHARE * models.capacity_w)
    thaw_days = before.thaw_days + 1 if _may_thaw(day) else 0
    clear_kwh = day.kwh(models.output.at(day.hour) * models.capacity_w, lit)
    dark = judged.any() and not lit.any()
    dull = bool(dark or day.kwh(found.standing_w, lit) < DULL_SHARE * clear_kwh or day.rain_mm)
    after = SnowWeather(before.covered and not lit.any(), thaw_days, day.snowfall_cm, dull)
    if not lit.any():
        return nowhere, nowhere, after

    fallen = [cm for cm in (day.snowfall_cm, before.snowfall_cm) if cm is not None]
    lying = before.covered and thaw_days < THAW_DAYS
    reported = lying or sum(fallen) >= LEAST_SNOWFALL_CM
    if not reported and (fallen or not _is_cold(day, models, lit)):
        return nowhere, nowhere, after
    share = day.power_w[lit] / found.standing_w[lit]
    clear = min(CLEAR_SHARE, (1 + found.uncertainty.low_share) / 2)
    # The first light is too dim to show that the snow has gone.
    gone = (share >= clear) & (found.standing_w[lit] >= 3 * LIT_SHARE * models.capacity_w)
    covered = np.cumsum(gone) == 0
    made, due = (np.cumsum((each * day.seconds)[lit]) for each in (day.power_w, found.standing_w))
    deep = clear if reported and found.trusted.any() else COVERED_SHARE
    if found.reference == "none" and not reported:
        deep = UNDER_OVERCAST_SHARE
    elapsed_s = np.cumsum(day.seconds[lit])
    least_s = 0 if lying else COVERED_S
    proven = covered & (made < deep * due) & (elapsed_s >= least_s)
    # Some light gets through snow. With none at all and no sign of a snowfall, it is an outage.
    dead = day.power_w[lit][covered].max(initial=0) <= STOPPED_SHARE * models.capacity_w
    if (
        not proven.any()
        or not (reported or dull or before.dull)
        or (dead and not reported and not dull)
    ):
        return nowhere, nowhere, after
    sure = nowhere.copy()
    sure[lit] = proven
    until = day.times[lit][covered][-1] if gone.any() else np.inf
    after = SnowWeather(not gone.any(), thaw_days, day.snowfall_cm, dull)
    return judged & (day.times <= until), sure, after


def _may_thaw(day: Day) -> bool:
    """With no thermometer, any day may: snow must not hide an outage for long."""
    for name in ("ambient_temp_c", "module_temp_c"):
        if (values := day.values[name][np.isfinite(day.values[name])]).size:
            return median(values) > THAW_C / 2
    return True


def _is_cold(day: Day, models: DayModels, lit: Mask) -> bool:
    for name, warmer_k in (("ambient_temp_c", 0), ("module_temp_c", 5)):
        values = day.values[name]
        if (by_day := values[lit & np.isfinite(values)]).size:
            return bool(np.nanmin(values) <= FREEZING_C and median(by_day) <= THAW_C + warmer_k)
    place = models.optics.location
    some_power = (day.power_w > STOPPED_SHARE * models.capacity_w).any()
    return bool(
        place and some_power and place.noon_elevation_deg(day.day_of_year) < WINTER_NOON_DEG
    )
