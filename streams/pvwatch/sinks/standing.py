"""How each plant stands: whether it needs attention, why, and what that has cost."""

import datetime as dt
from collections.abc import Iterable, Sequence
from enum import StrEnum

from msgspec import Struct

from pvwatch.engine.results import NOTICES, Advice, Alarm, Daily
from pvwatch.sinks.figures import Priced, Sums
from pvwatch.sinks.ledger import booked_days, total
from pvwatch.sinks.store import Store
from pvwatch.sinks.wording import day_and_month, money, percent, title
from pvwatch.telemetry.plant import Plant

#: Totals cover a plant's last month: a span that an operator can set beside a bill.
PERIOD_DAYS = 30
#: A fault that has ended stays in view for a week, so that a weekend's is not overlooked.
RECOVERED_DAYS = 7
#: With no prices there is no advice; a loss this large is then worth the operator's own sum.
DIRTY_PCT = 5

_NO_FAULT = {"sensor", "silent"}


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
    #: To faults and dirt, which someone can put right.
    lost_kwh: float | None
    fault_lost_kwh: float | None
    soiling_lost_kwh: float | None
    lost_value: float | None
    soiling_loss_pct: float | None
    time_availability_pct: float | None
    energy_availability_pct: float | None
    currency: str | None
    #: `open_alarms` counts call-outs alone.
    open_notices: int
    #: What judged its newest day.
    reference: str | None
    performance_ratio_pct: float | None
    #: No column: what the fleet's totals are made from.
    priced: Priced


def standings(store: Store) -> list[Standing]:
    return ranked(standing(store, plant) for plant in store.plants().values())


def ranked(fleet: Iterable[Standing]) -> list[Standing]:
    """Return the fleet, worst first: by status, then by energy lost."""
    urgency = {status: rank for rank, status in enumerate(Status)}
    return sorted(fleet, key=lambda each: (urgency[each.status], -(each.lost_kwh or 0), each.plant))


def standing(store: Store, plant: Plant) -> Standing:
    """Return how a plant stands. It depends on that plant's rows alone."""
    days = store.latest(Daily, plant.id, PERIOD_DAYS)
    alarms = store.alarms(plant.id)
    advice = current_advice(store, plant.id, days)
    known = [day.soiling_loss_pct for day in days if day.soiling_loss_pct is not None]
    soiling_pct = known[-1] if known else None
    status, why = _verdict(plant, days, alarms, advice, soiling_pct)
    if status is Status.NO_DATA and store.newest_reading_date(plant):
        status, why = Status.LEARNING, "Its first day is under way"

    sums = Sums.of_days(plant, booked_days(store, days), len(days))
    lost, price = total((sums.fault_lost_kwh, sums.soiling_kwh)), plant.price_per_kwh
    open_kinds = [alarm.kind for alarm in alarms if alarm.closed is None]
    return Standing(
        plant=plant.id,
        name=plant.name,
        site=plant.site,
        capacity_kw=plant.capacity_kw,
        price_per_kwh=price,
        status=status,
        why=why,
        open_alarms=sum(kind not in NOTICES for kind in open_kinds),
        wash_on=advice.wash_on if advice else None,
        last_date=days[-1].date if days else None,
        observed_kwh=sums.observed_kwh,
        lost_kwh=lost,
        fault_lost_kwh=sums.fault_lost_kwh,
        soiling_lost_kwh=sums.soiling_kwh,
        lost_value=None if lost is None or price is None else lost * price,
        soiling_loss_pct=soiling_pct,
        time_availability_pct=sums.time_availability_pct,
        energy_availability_pct=sums.energy_availability_pct,
        currency=plant.currency,
        open_notices=sum(kind in NOTICES for kind in open_kinds),
        reference=next((day.reference for day in reversed(days) if day.reference), None),
        performance_ratio_pct=sums.performance_ratio_pct,
        priced=Priced(sums, price, plant.currency),
    )


def current_advice(store: Store, plant: str, days: Sequence[Daily]) -> Advice | None:
    """Return the newest advice, unless rain or a wash has cleaned the plant since."""
    for advice in store.latest(Advice, plant):
        if not any(day.mass_reset and day.date > advice.date for day in days):
            return advice
    return None


def _verdict(
    plant: Plant,
    days: Sequence[Daily],
    alarms: Sequence[Alarm],
    advice: Advice | None,
    soiling_pct: float | None,
) -> tuple[Status, str]:
    # A notice explains a loss, and asks for nobody's attention.
    alarms = [alarm for alarm in alarms if alarm.kind not in NOTICES]
    findings = [
        (status_of(alarm), f"{title(alarm)} ({day_and_month(alarm.opened)})")
        for alarm in alarms
        if alarm.closed is None
    ]
    if advice and advice.action == "wash":
        findings.append(
            (Status.DIRTY, f"Wash now: gains {money(advice.net_gain, plant.currency)} net")
        )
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
        peers = ", or with peers" if plant.site else ""
        return Status.LEARNING, f"Too few days with power and irradiance{peers}"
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
