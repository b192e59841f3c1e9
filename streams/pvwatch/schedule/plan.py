"""Which plant the crew washes on which day."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvwatch.engine.results import Advice
from pvwatch_models.errors import InputError
from pvwatch_models.washing import plan_crew

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


@dataclass(frozen=True)
class Crew:
    washes_per_day: int
    #: Monday is 0.
    weekdays: frozenset[int]


@dataclass(frozen=True)
class Visit:
    date: dt.date
    plant: str
    net_gain: float
    #: The day that would suit this plant best if the crew had no other.
    best_date: dt.date


@dataclass(frozen=True)
class Schedule:
    first: dt.date
    last: dt.date
    visits: list[Visit]
    #: Plants whose wash would pay, but which the crew has no time for.
    left_out: list[str]
    #: Plants whose advice is too old to say anything of these days.
    outdated: list[str]


def make_schedule(advice: Sequence[Advice], crew: Crew, first: dt.date | None = None) -> Schedule:
    """Return the plan that gains most, from `first` or the day after the newest advice."""
    if not advice:
        raise InputError(
            "No plant has cleaning advice yet. It needs price_per_kwh and wash_cost in the fleet"
            " file, and enough days of readings for a soiling estimate."
        )
    advice = sorted(advice, key=lambda each: each.plant)
    newest = max(each.date for each in advice)
    last = max(each.date + dt.timedelta(days=len(each.gains)) for each in advice)
    first = first or newest + dt.timedelta(days=1)
    if not newest < first <= last:
        raise InputError(
            f"The newest advice is of {newest}, so a plan can start after that and by {last},"
            f" not on {first}. Change --start, or feed in newer readings."
        )

    dates = [first + dt.timedelta(days=day) for day in range((last - first).days + 1)]
    gains = np.full((len(advice), len(dates)), -np.inf)
    for row, each in zip(gains, advice, strict=True):
        ahead = each.gains[(first - each.date).days - 1 :]
        row[: len(ahead)] = ahead
    limits = [crew.washes_per_day * (date.weekday() in crew.weekdays) for date in dates]
    visits = [
        Visit(dates[day], advice[row].plant, float(gains[row, day]), dates[gains[row].argmax()])
        for row, day in plan_crew(gains, limits)
    ]
    visited = {visit.plant for visit in visits}
    best = {each.plant: row.max() for each, row in zip(advice, gains, strict=True)}
    return Schedule(
        first,
        last,
        visits,
        left_out=[plant for plant, gain in best.items() if gain > 0 and plant not in visited],
        outdated=[plant for plant, gain in best.items() if gain == -np.inf],
    )


def parse_weekdays(text: str) -> frozenset[int]:
    """Read days such as "mon-fri", "sun-thu" or "Monday, Wed"."""
    weekdays: set[int] = set()
    for part in text.split(","):
        first, dash, last = part.partition("-")
        start = _weekday(first)
        length = (_weekday(last) - start) % 7 if dash else 0
        weekdays |= {(start + step) % 7 for step in range(length + 1)}
    return frozenset(weekdays)


def _weekday(text: str) -> int:
    name = text.strip().lower()
    for number, weekday in enumerate(WEEKDAYS):
        if len(name) >= 2 and weekday.startswith(name):
            return number
    raise InputError(f"--weekdays: {text!r} is not a day. Write, say, mon-fri or mon,wed,sat.")
