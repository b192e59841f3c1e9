"""How each plant stands: whether it needs attention, why, and what that has cost."""

import datetime as dt
from collections.abc import Iterable, Sequence
from enum import StrEnum

from msgspec import Struct

from pvwatch.engine.results import Advice, Alarm, Daily
from pvwatch.sinks.store import Store
from pvwatch.telemetry.plant import Plant

#: Totals cover a plant's last month: a span that an operator can set beside a bill.
PERIOD_DAYS = 30
#: A fault that has ended stays in view for a week, so that a weekend's is not overlooked.
RECOVERED_DAYS = 7
#: With no prices there is no advice; a loss this large is then worth the operator's own sum.
DIRTY_PCT = 5

_TITLES = {
    "peer_deficit": "Behind its peers",
    "sensor": "Faulty sensor",
    "silent": "Gone silent",
    "mppt": "Off its power point",
}
_NO_FAULT = {"sensor", "silent"}
#: Losses while the plant runs, which the daily rows count late or not at all.
_LASTING = ("sustained_loss", "peer_deficit", "mppt")


class Status(StrEnum):
    """From the most urgent to the least."""

    FAULT = "Fault"
    SILENT = "Silent"
    DIRTY = "Dirty"
    SENSOR = "Sensor"
    RECOVERED = "Recovered"
    NO_DATA = "No data"
    LEARNING = "Learning"
    HEALTHY = "Healthy"

    @property
    def needs_attention(self) -> bool:
        return self in (Status.FAULT, Status.SILENT, Status.DIRTY, Status.SENSOR)


class Standing(Struct, frozen=True):
    """A plant now, and over its last `PERIOD_DAYS`. Money is in the fleet file's currency."""

    plant: str
    name: str | None
    site: str | None
    capacity_kw: float
    price_per_kwh: float | None
    status: Status
    why: str
    open_alarms: int
    wash_on: dt.date | None
    last_date: dt.date | None
    observed_kwh: float | None
    lost_kwh: float | None
    fault_lost_kwh: float | None
    soiling_lost_kwh: float | None
    lost_value: float | None
    soiling_loss_pct: float | None
    time_availability_pct: float | None
    energy_availability_pct: float | None

    def value(self, kwh: float | None) -> float | None:
        return _value(kwh, self.price_per_kwh)


def standings(store: Store) -> list[Standing]:
    return ranked(standing(store, plant) for plant in store.plants().values())


def ranked(fleet: Iterable[Standing]) -> list[Standing]:
    """Return the fleet, worst first: by status, then by energy lost."""
    urgency = {status: rank for rank, status in enumerate(Status)}
    return sorted(fleet, key=lambda each: (urgency[each.status], -(each.lost_kwh or 0), each.plant))


def standing(store: Store, plant: Plant) -> Standing:
    days = store.latest(Daily, plant.id, PERIOD_DAYS)
    alarms = store.alarms(plant.id)
    advice = current_advice(store, plant.id, days)
    known = [day.soiling_loss_pct for day in days if day.soiling_loss_pct is not None]
    soiling_pct = known[-1] if known else None
    status, why = _verdict(days, alarms, advice, soiling_pct)

    observed = total(day.observed_kwh for day in days)
    fault_lost = _fault_lost_kwh(store, days, alarms)
    soiling_lost = total(day.soiling_lost_kwh for day in days)
    lost, price = total((fault_lost, soiling_lost)), plant.price_per_kwh
    return Standing(
        plant=plant.id,
        name=plant.name,
        site=plant.site,
        capacity_kw=plant.capacity_kw,
        price_per_kwh=price,
        status=status,
        why=why,
        open_alarms=sum(alarm.closed is None for alarm in alarms),
        wash_on=advice.wash_on if advice else None,
        last_date=days[-1].date if days else None,
        observed_kwh=observed,
        lost_kwh=lost,
        fault_lost_kwh=fault_lost,
        soiling_lost_kwh=soiling_lost,
        lost_value=_value(lost, price),
        soiling_loss_pct=soiling_pct,
        time_availability_pct=_kept_pct(
            total(day.up_h for day in days), total(day.outage_h for day in days)
        ),
        energy_availability_pct=_kept_pct(observed, total(day.outage_lost_kwh for day in days)),
    )


def current_advice(store: Store, plant: str, days: Sequence[Daily]) -> Advice | None:
    """Return the newest advice, unless rain or a wash has cleaned the plant since."""
    for advice in store.latest(Advice, plant):
        if not any(day.mass_reset and day.date > advice.date for day in days):
            return advice
    return None


def total(values: Iterable[float | None]) -> float | None:
    """Return the sum of the known values, which is unknown if none is."""
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def title(alarm: Alarm) -> str:
    return _TITLES.get(alarm.kind, alarm.kind.replace("_", " ").capitalize())


def amount(value: float | None) -> str:
    """Write energy or money to be read at a glance."""
    if value is None:
        return "–"
    return f"{value:z,.1f}" if 0.05 <= abs(value) < 9.95 else f"{value:z,.0f}"


def percent(value: float | None) -> str:
    return "–" if value is None else f"{value:z.1f}%"


def day_and_month(date: dt.date) -> str:
    return f"{date.day} {date:%b}"


def _verdict(
    days: Sequence[Daily], alarms: Sequence[Alarm], advice: Advice | None, soiling_pct: float | None
) -> tuple[Status, str]:
    findings = [
        (status_of(alarm), f"{title(alarm)} ({day_and_month(alarm.opened)})")
        for alarm in alarms
        if alarm.closed is None
    ]
    if advice and advice.action == "wash":
        findings.append((Status.DIRTY, f"Wash now: gains {amount(advice.net_gain)} net"))
    elif advice is None and (soiling_pct or 0) >= DIRTY_PCT:
        findings.append((Status.DIRTY, f"Dirt takes {percent(soiling_pct)}"))
    if findings:
        findings.sort(key=lambda finding: list(Status).index(finding[0]))
        return findings[0][0], "; ".join(dict.fromkeys(why for _, why in findings))

    if not days:
        return Status.NO_DATA, "No readings yet"
    for alarm in reversed(alarms):
        ended = alarm.closed.date() if alarm.closed else days[-1].date
        if status_of(alarm) is Status.FAULT and (days[-1].date - ended).days < RECOVERED_DAYS:
            return Status.RECOVERED, f"{title(alarm)} ended {day_and_month(ended)}"
    if all(day.expected_kwh is None for day in days):
        return Status.LEARNING, "Too few days with power and irradiance"
    return Status.HEALTHY, _cleaning_note(days, advice)


def _cleaning_note(days: Sequence[Daily], advice: Advice | None) -> str:
    if advice and advice.wash_on:
        return f"Wash foreseen for {day_and_month(advice.wash_on)}"
    for day in reversed(days):
        if day.mass_reset:
            how = "Washed" if day.mass_reset == "wash" else "Cleaned by rain"
            return f"{how} on {day_and_month(day.date)}"
    return ""


def status_of(alarm: Alarm) -> Status:
    return Status[alarm.kind.upper()] if alarm.kind in _NO_FAULT else Status.FAULT


def _fault_lost_kwh(store: Store, days: Sequence[Daily], alarms: Sequence[Alarm]) -> float | None:
    """Return the largest count of what faults cost, not their sum: all may be of one fault."""
    counts = [total(day.fault_lost_kwh for day in days)]
    outage_kwh = total(day.outage_lost_kwh for day in days) or 0
    for kind in _LASTING if days else ():
        shares = (_share_kwh(store, alarm, days[0].date) for alarm in alarms if alarm.kind == kind)
        if (lasting_kwh := total(shares)) is not None:
            counts.append(lasting_kwh + outage_kwh)
    return max((count for count in counts if count is not None), default=None)


def _share_kwh(store: Store, alarm: Alarm, since: dt.date) -> float | None:
    """Return an alarm's loss from `since` on, taking it to follow the plant's output."""
    first, last = alarm.opened.date(), alarm.closed.date() if alarm.closed else dt.date.max
    if alarm.lost_kwh is None or last < since:
        return None
    if first >= since:
        return alarm.lost_kwh
    days = [day for day in store.daily(alarm.plant) if first <= day.date <= last]
    made = total(day.observed_kwh for day in days)
    recent = total(day.observed_kwh for day in days if day.date >= since)
    return alarm.lost_kwh * recent / made if made and recent else None


def _value(kwh: float | None, price_per_kwh: float | None) -> float | None:
    return None if kwh is None or price_per_kwh is None else kwh * price_per_kwh


def _kept_pct(kept: float | None, lost: float | None) -> float | None:
    if kept is None or lost is None or kept + lost <= 0:
        return None
    return 100 * kept / (kept + lost)
