"""The ledger: each kWh between potential and observed, under exactly one cause.

An interval's passing cause (maintenance, outage, snow, curtailment, underperformance) takes what
the plant would have made as it stood. The lasting causes are then counted back from there, each
up to the limit in force: faults, dirt, shade. So dirt costs nothing while a plant is held.
"""

import datetime as dt
from dataclasses import dataclass
from math import prod
from typing import Literal

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.expectation.expected import Expectation
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.runs import Array, Mask
from pvwatch.engine.losses.causes import Causes
from pvwatch.engine.quality.day import Day
from pvwatch.engine.results import AlarmKind, Losses
from pvwatch.telemetry.plant import Plant
from pvwatch_models.soiling import Dirt

#: A day whose shortfall lies this many errors under a fault's had it for only a part of the day.
PART_DAY_SDS, MOST_OF_THE_DAY = 3.0, 0.75


class LastingFault(Struct, frozen=True, array_like=True):
    """A fault that takes the same share at every hour, with all that speaks for it."""

    since: dt.date
    factor: float
    kind: Literal["sustained_loss", "peer_deficit", "mppt"]
    #: When it was first sure.
    confirmed: float
    #: What was seen, and what to check.
    evidence: str
    #: The models of its days had learnt it as the plant's level.
    learnt: bool = False
    #: The kind and time of the alarm that told of it first.
    alarm: tuple[AlarmKind, float] | None = None

    @property
    def key(self) -> str:
        """Tells it from the plant's other faults, from one day to the next."""
        return f"{self.kind} {self.since}"


class Condition(Struct, frozen=True, array_like=True):
    """The state that the plant was found in on a day."""

    dirt: Dirt | None = None
    faults: tuple[LastingFault, ...] = ()
    #: The light sensor is doubted, and why, once that is sure enough for an alarm.
    doubted: bool = False
    doubt: tuple[str, str] | None = None


@dataclass
class Ledger:
    row: Losses
    #: What each interval's passing cause took.
    passing_kwh: Array
    #: What each of the condition's faults took.
    lasting_kwh: list[float]
    outage_kwh: float
    fault_kwh: float
    soiling_kwh: float
    #: The causes that rest on the light, less what a doubted sensor showed.
    underperformance: Mask
    curtailment: Mask


def book(
    plant: Plant,
    day: Day,
    models: DayModels,
    found: Expectation,
    causes: Causes,
    condition: Condition,
) -> Ledger:
    metered, hours = np.isfinite(day.power_w), day.seconds / HOUR_S / 1000
    power_w, standing_w = np.where(metered, day.power_w, 0), found.standing_w
    doubted = condition.doubted and found.reference == "sensor"
    low, curtailed = causes.underperformance & (not doubted), causes.curtailment & (not doubted)
    passing = metered & (day.maintenance | causes.outage | causes.snow | curtailed | low)
    passing_w = np.where(passing, np.maximum(standing_w - power_w, 0), 0)
    trusted = found.trusted & (not doubted)

    limit_w = np.maximum(models.inverter_limit_w, power_w + passing_w)
    with_faults_w = power_w + passing_w
    factor = prod(fault.factor for fault in condition.faults)
    learnt = prod(fault.factor for fault in condition.faults if fault.learnt)
    # What was expected of an interval leaves out only the faults that its models knew.
    known_factor = models.fault_factor * learnt
    sound_w = np.minimum(with_faults_w / np.where(passing, known_factor, factor), limit_w)
    # Between a fault's first day and its confirmation, the models may have followed it down.
    followed = any(
        each.kind == "mppt" or (each.since < day.date and each.confirmed > day.times[-1])
        for each in (condition.faults if len(day.times) else ())
    )
    plain = metered & trusted & ~passing & (not followed)
    sound_w = with_faults_w + (sound_w - with_faults_w) * np.where(
        plain, _part_of_the_day(day, found, plain, sound_w, known_factor), bool(condition.faults)
    )
    dirt = min(max(condition.dirt.loss, 0), 0.99) if condition.dirt else 0.0
    clean_w = np.minimum(sound_w / (1 - dirt), limit_w)
    unshaded = np.minimum(found.light.unshaded, 1)
    unshaded_w = np.minimum(clean_w / unshaded, limit_w)

    # The potential comes from the models alone, so that what they miss stays visible.
    unlimited_w = _unclipped_w(models, found) / known_factor / (1 - dirt) / unshaded
    clipping_w = np.where(metered & trusted, np.maximum(unlimited_w - limit_w, 0), 0)
    ran_w = np.where(trusted & ~passing, standing_w / known_factor / (1 - dirt) / unshaded, np.nan)
    ran_w = np.where(np.isnan(ran_w), unshaded_w, np.minimum(ran_w, limit_w))
    potential_kwh = float((np.where(metered, ran_w, 0) + clipping_w) @ hours)

    passing_kwh, soiling = passing_w * hours, (clean_w - sound_w) * hours
    passing_kwh += soiling * curtailed
    lasting_kwh = float((sound_w - with_faults_w) @ hours)
    lost = {
        "maintenance_kwh": passing_kwh[day.maintenance].sum(),
        "outage_kwh": passing_kwh[causes.outage].sum(),
        "snow_kwh": passing_kwh[causes.snow].sum(),
        "curtailment_kwh": passing_kwh[curtailed].sum(),
        "clipping_kwh": clipping_w @ hours,
        "fault_kwh": passing_kwh[low].sum() + lasting_kwh,
        "shade_kwh": (unshaded_w - clean_w) @ hours,
        "soiling_kwh": soiling[~curtailed].sum(),
    }
    lost = {name: max(float(kwh), 0.0) for name, kwh in lost.items()}
    row = Losses(plant.id, day.date)
    if np.isfinite(found.expected_w[day.daylight_s > 0]).any():
        observed_kwh = day.observed_kwh or 0.0
        # A counter can show energy for intervals that have no power of their own.
        unplaced_kwh = observed_kwh - float(power_w @ hours)
        missed_kwh = float(np.where(~metered & trusted, standing_w, 0) @ hours)
        unmetered_kwh = max(missed_kwh - unplaced_kwh, 0.0)
        potential_kwh += unplaced_kwh + unmetered_kwh
        rest = potential_kwh - observed_kwh - unmetered_kwh - sum(lost.values())
        row = Losses(
            *(plant.id, day.date, potential_kwh, observed_kwh, unmetered_kwh),
            **lost,
            unexplained_kwh=rest,
        )
    depths = np.array([1 - fault.factor for fault in condition.faults])
    return Ledger(
        row=row,
        passing_kwh=passing_kwh,
        lasting_kwh=(max(lasting_kwh, 0.0) * depths / (depths.sum() + 1e-12)).tolist(),
        outage_kwh=lost["outage_kwh"],
        fault_kwh=lost["fault_kwh"],
        soiling_kwh=lost["soiling_kwh"],
        underperformance=low,
        curtailment=curtailed,
    )


def _part_of_the_day(
    day: Day, found: Expectation, plain: Mask, sound_w: Array, known_factor: float
) -> float:
    """Return the share of the faults' usual loss that the day shows: less if one began or ended."""
    usual_kwh = day.kwh(sound_w - day.power_w, plain)
    if usual_kwh <= 0:
        return 1.0
    due_kwh = day.kwh(found.standing_w, plain) / known_factor
    short_kwh = due_kwh - day.kwh(day.power_w, plain)
    error_kwh = due_kwh * found.uncertainty.day_sd * found.difficulty(day, plain)
    whole = short_kwh > min(usual_kwh - PART_DAY_SDS * error_kwh, MOST_OF_THE_DAY * usual_kwh)
    return 1.0 if whole else max(short_kwh / usual_kwh, 0.0)


def _unclipped_w(models: DayModels, found: Expectation) -> Array:
    """Return what the plant as it stood would have made with a larger inverter."""
    if models.blend is None or models.blend.physical.limit is None:
        return found.standing_w
    scale = models.capacity_w * models.scale * models.new_fault_factor
    unclipped_w = scale * models.blend.physical.unclipped(found.weather)
    return np.where(unclipped_w > models.inverter_limit_w, unclipped_w, found.standing_w)
