"""Numbers, money, dates and the engine's terms, as people read them."""

import datetime as dt
from collections.abc import Mapping

from pvwatch.engine.results import Alarm
from pvwatch.telemetry.money import money as amount_in

UNKNOWN = "–"

_ALARM_TITLES = {
    "peer_deficit": "Behind its peers",
    "sensor": "Faulty sensor",
    "silent": "Gone silent",
    "mppt": "Off its power point",
}
#: `Daily.reference`, as in "judged by ...".
REFERENCES = {
    "sensor": "a light sensor",
    "peers": "its peers",
    "weather": "a weather model",
    "none": "nothing",
}
#: `Daily.ratio_light`.
LIGHTS = {"array": "in-plane sensor", "horizontal": "level sensor", "weather": "weather model"}


def title(alarm: Alarm) -> str:
    return _ALARM_TITLES.get(alarm.kind, alarm.kind.replace("_", " ").capitalize())


def amount(value: float | None) -> str:
    """Write energy or money to be read at a glance."""
    if value is None:
        return UNKNOWN
    return f"{value:z,.1f}" if 0.05 <= abs(value) < 9.95 else f"{value:z,.0f}"


def percent(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:z.1f}%"


def money(value: float | None, currency: str | None = None) -> str:
    return UNKNOWN if value is None else amount_in(value, currency)


def moneys(values: Mapping[str | None, float]) -> str:
    """Write an amount for each currency, since they cannot be added."""
    shown = [item for item in values.items() if item[1]] or list(values.items())[:1]
    return " and ".join(money(value, currency) for currency, value in shown) or UNKNOWN


def capacity(kw: float) -> str:
    return f"{kw / 1000:,.4g} MW" if kw >= 1000 else f"{kw:.4g} kW"


def day_and_month(date: dt.date) -> str:
    return f"{date.day} {date:%b}"


def day(date: dt.date) -> str:
    return f"{day_and_month(date)} {date.year}"


def moment(time: dt.datetime) -> str:
    return f"{day(time)}, {time:%H:%M}"


def days(first: dt.date, last: dt.date) -> str:
    if first == last:
        return day_and_month(first)
    same_month = (first.year, first.month) == (last.year, last.month)
    return f"{first.day if same_month else day_and_month(first)} to {day_and_month(last)}"
