"""Gives each interval that falls short one cause. A cause is one file, and one step here."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field

from pvwatch.engine.expectation.expected import JUDGED_SHARE, PRODUCTIVE_WM2, Expectation
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.runs import Mask, runs_of
from pvwatch.engine.losses.curtailment import (
    find_curtailment,
    held_as_before,
    held_by_limit,
    held_top_w,
)
from pvwatch.engine.losses.outage import find_outages
from pvwatch.engine.losses.snow import SnowWeather, find_snow
from pvwatch.engine.losses.underperformance import find_underperformance
from pvwatch.engine.quality.day import Day
from pvwatch.engine.quality.power import STOPPED_SHARE
from pvwatch.telemetry.plant import Plant

#: In more light than this, no output at all is a stop, however short.
RUNNING_WM2 = 100.0
#: A loss over this share of the day may be the plant's new level, so it is observed, not skipped.
WHOLE_DAY_SHARE = 0.7
#: Curtailment is a plant's habit when it showed on two days within this many.
HABIT_DAYS = 21


class Ongoing(Struct, frozen=True, array_like=True):
    """What was going on when the day before ended."""

    outage: bool = False
    underperformance: bool = False
    snow: SnowWeather = field(default_factory=SnowWeather)
    #: The last two days with curtailment.
    curtailed: tuple[dt.date, ...] = ()
    #: The day's highest power, if a limit held it there.
    held_w: float | None = None


@dataclass
class Causes:
    """Each interval is in one of the first four at most."""

    outage: Mask
    snow: Mask
    curtailment: Mask
    underperformance: Mask
    #: The intervals by whose end their cause was sure, and those that can show a recovery.
    sure: Mask
    judged: Mask
    #: The intervals that show how the plant performs when it runs.
    usable: Mask
    outages_begun: int
    after: Ongoing


def find_causes(
    plant: Plant, day: Day, models: DayModels, found: Expectation, before: Ongoing
) -> Causes:
    capacity_w, light = 1000 * plant.capacity_kw, found.weather.irradiance_wm2
    known = np.isfinite(day.power_w) & ~day.maintenance
    limited = known & held_by_limit(plant, day, found)
    snow, sure, snow_after = find_snow(day, models, found, known & (not before.outage), before.snow)
    limited &= ~snow
    watched = known & ~snow & ~limited
    outage, sure_outage = find_outages(plant, day, models, found, watched, before.outage)

    stopped = day.power_w <= STOPPED_SHARE * capacity_w
    running = watched & ~outage & ~(stopped & (light > RUNNING_WM2))
    believed = found.light.source not in day.sensor_faults and "power_w" not in day.sensor_faults
    habitual = len(before.curtailed) > 1 and (day.date - before.curtailed[0]).days <= HABIT_DAYS
    curtailment = limited
    if believed or found.reference == "peers":
        free = watched & ~outage if plant.follows_load else running
        curtailment = limited | find_curtailment(plant, day, models, found, free, habitual)
        curtailment |= free & held_as_before(day, found, before.held_w)
    running &= ~curtailment

    judged = running & found.trusted & (found.standing_w >= JUDGED_SHARE * capacity_w)
    if day.acknowledged is not None:
        judged &= day.times <= day.acknowledged
    blind = models.accepting or day.resolution_kwh > 0 or plant.follows_load
    judged &= not blind and (believed or found.reference == "peers")
    low, sure_low = find_underperformance(plant, day, found, judged, before.underperformance)
    running &= ~(light <= PRODUCTIVE_WM2)
    all_day = day.kwh(found.standing_w, low) >= WHOLE_DAY_SHARE * day.kwh(found.standing_w, running)

    runs = runs_of(outage[watched])
    begun = np.unique(runs[outage[watched] & ((runs > 0) | (not before.outage))])
    after = Ongoing(
        outage=bool(outage[watched][-1]) if watched.any() else before.outage,
        underperformance=bool(low[judged][-1]) if judged.any() else before.underperformance,
        snow=snow_after,
        curtailed=(*before.curtailed, day.date)[-2:] if curtailment.any() else before.curtailed,
        held_w=held_top_w(day, curtailment & ~limited),
    )
    usable = running if all_day else running & ~low
    sure = sure | sure_outage | sure_low
    return Causes(outage, snow, curtailment, low, sure, judged, usable, len(begun), after)
