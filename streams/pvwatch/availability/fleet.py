"""Each plant's availability so far, its failure and repair rates, and what next year holds."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from msgspec import Struct

from pvwatch.availability.waits import waits_h
from pvwatch.sinks.ledger import booked_days
from pvwatch.sinks.store import Store
from pvwatch.telemetry.plant import Plant
from pvwatch_models.reliability import Estimate, OutageRecord, Outlook, estimate_outlook, pool_site
from pvwatch_models.reliability.outages import YEAR_DAYLIGHT_H


class Interval(Struct):
    """A value and its 90% interval."""

    value: float
    low: float
    high: float


class PlantAvailability(Struct):
    """Hours are daylight hours. An unknown value is None."""

    plant: str
    site: str | None
    up_h: float
    outage_h: float
    maintenance_h: float
    missing_h: float
    outages: int
    outage_lost_kwh: float
    time_availability_pct: float | None
    energy_availability_pct: float | None
    #: How many plants' records lie behind the figures that follow.
    pooled_plants: int
    outage_rate_per_h: Interval | None
    failure_rate_per_h: Interval | None
    repair_rate_per_h: Interval | None
    next_year_availability_pct: Interval | None
    next_year_lost_kwh: Interval | None


@dataclass(frozen=True)
class _History:
    plant: Plant
    record: OutageRecord
    maintenance_h: float
    missing_h: float
    observed_kwh: float
    lost_kwh: float


def assess_fleet(folder: Path) -> list[PlantAvailability]:
    """Return the plants of a replay's folder, those with most to lose next year first."""
    sites: dict[tuple[str, str], dict[str, _History]] = defaultdict(dict)
    with Store.open(folder) as store:
        for plant in store.plants().values():
            group = ("site", plant.site) if plant.site else ("plant", plant.id)
            sites[group][plant.id] = _history(store, plant)
        plants = [plant for site in sites.values() for plant in _assess_site(store, site)]
    return sorted(plants, key=lambda p: -p.next_year_lost_kwh.value if p.next_year_lost_kwh else 0)


def _history(store: Store, plant: Plant) -> _History:
    days = store.daily(plant.id)
    record = OutageRecord(
        up_h=sum(day.up_h or 0 for day in days),
        outage_h=sum(day.outage_h or 0 for day in days),
        outages=sum(day.outages or 0 for day in days),
        ongoing=any(a.kind == "outage" and a.closed is None for a in store.alarms(plant.id)),
    )
    return _History(
        plant,
        record,
        maintenance_h=sum(day.maintenance_h or 0 for day in days),
        missing_h=sum(day.missing_h or 0 for day in days),
        observed_kwh=sum(day.observed_kwh or 0 for day in days),
        lost_kwh=sum(day.losses.outage_kwh or 0 for day in booked_days(store, days)),
    )


def _assess_site(store: Store, site: dict[str, _History]) -> Iterator[PlantAvailability]:
    @cache
    def outlook(pool: tuple[str, ...]) -> Outlook:
        records = [site[plant].record for plant in pool]
        # A site shares its light, so one plant's readings serve: the one with most outages.
        most_outages = max(
            (site[plant] for plant in pool), key=lambda history: history.record.outages
        )
        if not most_outages.record.outages:
            return estimate_outlook(records)
        return estimate_outlook(records, *waits_h(store, most_outages.plant))

    for plant, pool in pool_site(
        {plant: history.record for plant, history in site.items()}
    ).items():
        yield _assess(site[plant], outlook(pool), len(pool))


def _assess(history: _History, outlook: Outlook, pooled_plants: int) -> PlantAvailability:
    record = history.record
    watched_h = record.up_h + record.outage_h
    possible_kwh = history.observed_kwh + history.lost_kwh
    lost_kwh = None
    if share := outlook.availability:
        down = Estimate(1 - share.value, 1 - share.high, 1 - share.low)
        lost_kwh = _interval(down, possible_kwh / watched_h * YEAR_DAYLIGHT_H)
    return PlantAvailability(
        plant=history.plant.id,
        site=history.plant.site,
        up_h=record.up_h,
        outage_h=record.outage_h,
        maintenance_h=history.maintenance_h,
        missing_h=history.missing_h,
        outages=record.outages,
        outage_lost_kwh=history.lost_kwh,
        time_availability_pct=100 * record.up_h / watched_h if watched_h else None,
        energy_availability_pct=100 * history.observed_kwh / possible_kwh if possible_kwh else None,
        pooled_plants=pooled_plants,
        outage_rate_per_h=_interval(outlook.outage_rate_per_h),
        failure_rate_per_h=_interval(outlook.failure_rate_per_h),
        repair_rate_per_h=_interval(outlook.repair_rate_per_h),
        next_year_availability_pct=_interval(outlook.availability, 100),
        next_year_lost_kwh=lost_kwh,
    )


def _interval(estimate: Estimate | None, scale: float = 1) -> Interval | None:
    return Interval(*(scale * end for end in estimate)) if estimate else None
