"""The ledger as the page, the report and the terminal read it. They count no loss of their own."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pvwatch.engine.results import Daily, Losses
from pvwatch.sinks.store import Store


class BookedDay(NamedTuple):
    daily: Daily
    losses: Losses


def booked_days(store: Store, days: Sequence[Daily]) -> list[BookedDay]:
    """Return one plant's `days`, which are in date order, each with its row of the ledger."""
    if not days:
        return []
    rows = store.between(Losses, days[0].plant, days[0].date, days[-1].date)
    by_date: dict[dt.date, Losses] = {row.date: row for row in rows}
    return [BookedDay(day, by_date.get(day.date) or _from_daily_row(day)) for day in days]


def total(values: Iterable[float | None]) -> float | None:
    """Return the sum of the known values, which is unknown if none is."""
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def _from_daily_row(day: Daily) -> Losses:
    """Return the three causes that a day closed before there was a ledger knows of."""
    outage, soiling = day.outage_lost_kwh, day.soiling_lost_kwh
    fault = None if day.fault_lost_kwh is None else max(day.fault_lost_kwh - (outage or 0), 0)
    if (lost := total((outage, fault, soiling))) is None:
        return Losses(day.plant, day.date)
    return Losses(
        day.plant,
        day.date,
        potential_kwh=(day.observed_kwh or 0) + lost,
        observed_kwh=day.observed_kwh,
        outage_kwh=outage,
        fault_kwh=fault,
        soiling_kwh=soiling,
    )
