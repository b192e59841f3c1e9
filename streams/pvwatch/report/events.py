"""What stands out in a plant's period: spells of lost energy, and gaps in its data."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence

from msgspec import Struct

from pvwatch.engine.results import Alarm
from pvwatch.sinks.ledger import BookedDay, total
from pvwatch.telemetry.plant import Plant

#: The causes that begin and end, with the kinds of alarm that tell of each. Dirt, shade and
#: clipping are always there, and stand in the waterfall alone.
_ALARM_KINDS = {
    "outage": ("outage",),
    "fault": ("sustained_loss", "peer_deficit", "underperformance", "mppt"),
    "curtailment": ("curtailment",),
    "snow": ("snow",),
    "maintenance": (),
}
#: A fault may not show on a dark day or two, and is still the same fault.
FAULT_PAUSE_DAYS = 2
#: An alarm may open this long after the last day that was booked to its fault.
ALARM_DELAY_DAYS = 7
#: A day with less of its daylight covered counts as a gap. Less missing is a logger's hiccup.
FULL_DAY_COVERAGE = 0.9


class LossEvent(Struct, frozen=True):
    """Days in a row on which one cause took energy, as far as they lie in the period."""

    plant: Plant
    cause: str
    first: dt.date
    last: dt.date
    lost_kwh: float
    alarm: Alarm | None

    @property
    def value(self) -> float | None:
        price = self.plant.price_per_kwh
        return None if price is None else self.lost_kwh * price


class Gap(Struct, frozen=True):
    """Days in a row that lack some or all of their data."""

    plant: Plant
    first: dt.date
    last: dt.date
    #: The daylight that is not covered, in days.
    missing_days: float
    has_power: bool
    unmetered_kwh: float | None


def loss_events(
    plant: Plant, days: Sequence[BookedDay], alarms: Sequence[Alarm]
) -> Iterator[LossEvent]:
    for cause, kinds in _ALARM_KINDS.items():
        lost = {row.date: kwh for _, row in days if (kwh := getattr(row, f"{cause}_kwh"))}
        for run in _runs(lost, FAULT_PAUSE_DAYS if cause == "fault" else 0):
            first, last = run[0], run[-1]
            related = [
                alarm
                for alarm in alarms
                if alarm.kind in kinds
                and (alarm.opened.date() - last).days
                <= (ALARM_DELAY_DAYS if cause == "fault" else 0)
                and (alarm.closed is None or alarm.closed.date() >= first)
            ]
            alarm = max(related, key=lambda alarm: alarm.lost_kwh or 0, default=None)
            yield LossEvent(plant, cause, first, last, sum(lost[date] for date in run), alarm)


def gaps(plant: Plant, days: Sequence[BookedDay], dates: Sequence[dt.date]) -> Iterator[Gap]:
    """Yield the gaps among `dates`. A date with no row is missing whole."""
    by_date = {day.daily.date: day for day in days}
    coverage = dict.fromkeys(dates, 0.0) | {day.date: day.coverage or 0 for day, _ in days}
    for run in _runs((date for date in dates if coverage[date] < FULL_DAY_COVERAGE), 0):
        rows = [by_date[date] for date in run if date in by_date]
        yield Gap(
            plant,
            run[0],
            run[-1],
            missing_days=sum(1 - coverage[date] for date in run),
            has_power=any(day.observed_kwh for day, _ in rows),
            unmetered_kwh=total(losses.unmetered_kwh for _, losses in rows),
        )


def _runs(dates: Iterable[dt.date], pause_days: int) -> list[list[dt.date]]:
    runs: list[list[dt.date]] = []
    for date in dates:
        if not runs or (date - runs[-1][-1]).days > pause_days + 1:
            runs.append([])
        runs[-1].append(date)
    return runs
