"""Which plant the crew washes on which day."""

import datetime as dt
import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pvwatch.engine.results import Advice
from pvwatch.engine.site import site_key
from pvwatch.sinks.store import Store
from pvwatch.telemetry.plant import Plant
from pvwatch_models.errors import InputError
from pvwatch_models.washing.visits import Job, plan_visits

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
#: The limit of a crew for which none is given.
USUAL_WASHES_PER_DAY = 2


@dataclass(frozen=True)
class Crew:
    #: None leaves the limit to `kw_per_day`, if that is given.
    washes_per_day: int | None
    #: Monday is 0.
    weekdays: frozenset[int]
    kw_per_day: float | None = None

    def __post_init__(self) -> None:
        if self.kw_per_day is not None and not 0 < self.kw_per_day < math.inf:
            raise InputError(f"--kw-per-day must be a number above 0, not {self.kw_per_day:g}.")

    def washes_on(self, date: dt.date) -> float:
        if date.weekday() not in self.weekdays:
            return 0
        return self.washes_per_day or (math.inf if self.kw_per_day else USUAL_WASHES_PER_DAY)


@dataclass(frozen=True)
class Visit:
    """A day's work on one plant."""

    date: dt.date
    plant: str
    #: After the wash's own cost, and before the visit's.
    net_gain: float
    #: The day that would suit this plant best if the crew had no other.
    best_date: dt.date
    site: str | None = None
    washed_kw: float | None = None
    #: Stands on the first plant of a visit to a site.
    visit_cost: float = 0
    #: Which of the plant's days this is, from 1, and how many of them the plan holds.
    part: int = 1
    parts: int = 1


@dataclass(frozen=True)
class Schedule:
    first: dt.date
    last: dt.date
    visits: list[Visit]
    #: Plants whose wash would pay, but which the crew has no time for.
    left_out: list[str]
    #: Plants whose advice is too old to say anything of these days.
    outdated: list[str]
    #: Plants whose wash would pay for itself, but whose site's washes would not pay for a visit.
    not_worth_a_visit: list[str]
    #: Whether the plants' sizes or the cost of visits shaped the plan.
    by_site_and_size: bool
    currency: str | None

    @property
    def net_gain(self) -> float:
        return sum(visit.net_gain - visit.visit_cost for visit in self.visits)


def schedule_from(
    store: Store, crew: Crew, first: dt.date | None = None, sites: Collection[str] = ()
) -> Schedule:
    """Return the plan for a results folder's newest advice, at `sites` alone if any are given."""
    plants = store.plants()
    if unknown := sorted(set(sites) - {site_key(plant) for plant in plants.values()}):
        raise InputError(f"These results have no site {unknown[0]!r}. Check --site.")
    chosen = {id for id, plant in plants.items() if site_key(plant) in sites}
    advice = [each for each in store.newest_advice() if not sites or each.plant in chosen]
    return make_schedule(advice, crew, first, plants)


def make_schedule(
    advice: Sequence[Advice],
    crew: Crew,
    first: dt.date | None = None,
    plants: Mapping[str, Plant] | None = None,
) -> Schedule:
    """Return the plan that gains most, from `first` or the day after the newest advice.

    `plants` give the sizes, the sites and the cost of visits.
    """
    dates = _dates(advice, first)
    advice, plants = sorted(advice, key=lambda each: each.plant), plants or {}
    _check_plants(advice, crew, plants)
    gains = np.full((len(advice), len(dates)), -np.inf)
    for row, each in zip(gains, advice, strict=True):
        ahead = each.gains[(dates[0] - each.date).days - 1 :]
        row[: len(ahead)] = ahead
    described = [plants.get(each.plant) for each in advice]
    jobs = [_job(row, plant) for row, plant in zip(gains.tolist(), described, strict=True)]
    shifts = plan_visits(jobs, [*map(crew.washes_on, dates)], crew.kw_per_day or math.inf)

    days_of: dict[int, list[int]] = {}
    for shift in shifts:
        days_of.setdefault(shift.job, []).append(shift.day)
    visits = [
        Visit(
            date=dates[shift.day],
            plant=advice[shift.job].plant,
            net_gain=shift.gain,
            best_date=dates[gains[shift.job].argmax()],
            site=plant.site if (plant := described[shift.job]) else None,
            washed_kw=shift.washed_kw or None,
            visit_cost=shift.visit_cost,
            part=days_of[shift.job].index(shift.day) + 1,
            parts=len(days_of[shift.job]),
        )
        for shift in shifts
    ]
    best = gains.max(axis=1)
    waiting = [row for row in range(len(jobs)) if best[row] > 0 and row not in days_of]
    worthwhile = _sites_worth_a_visit([jobs[row] for row in waiting])
    return Schedule(
        dates[0],
        dates[-1],
        visits,
        left_out=[advice[row].plant for row in waiting if jobs[row].site in worthwhile],
        outdated=[each.plant for each, gain in zip(advice, best, strict=True) if gain == -np.inf],
        not_worth_a_visit=[
            advice[row].plant for row in waiting if jobs[row].site not in worthwhile
        ],
        by_site_and_size=bool(crew.kw_per_day) or any(job.visit_cost for job in jobs),
        currency=next((plant.currency for plant in described if plant and plant.currency), None),
    )


def _dates(advice: Sequence[Advice], first: dt.date | None) -> list[dt.date]:
    if not advice:
        raise InputError(
            "No plant has cleaning advice yet. It needs price_per_kwh and wash_cost in the fleet"
            " file, and enough days of readings for a soiling estimate."
        )
    newest = max(each.date for each in advice)
    last = max(each.date + dt.timedelta(days=len(each.gains)) for each in advice)
    first = first or newest + dt.timedelta(days=1)
    if not newest < first <= last:
        raise InputError(
            f"The newest advice is of {newest}, so a plan can start after that and by {last},"
            f" not on {first}. Change --start, or feed in newer readings."
        )
    return [first + dt.timedelta(days=day) for day in range((last - first).days + 1)]


def _check_plants(advice: Sequence[Advice], crew: Crew, plants: Mapping[str, Plant]) -> None:
    unknown = [each.plant for each in advice if each.plant not in plants]
    if crew.kw_per_day and unknown:
        raise InputError(f"--kw-per-day needs the size of {unknown[0]}. Give --fleet.")
    currencies = {plants[each.plant].currency for each in advice if each.plant in plants}
    if len(named := sorted(filter(None, currencies))) > 1:
        raise InputError(
            f"One crew's plan cannot weigh gains in {' and '.join(named)}. Plan the sites"
            " of one currency at a time, with --site."
        )


def _job(gains: list[float], plant: Plant | None) -> Job:
    if plant is None:
        return Job(gains)
    return Job(gains, plant.capacity_kw, site_key(plant), plant.visit_cost or 0)


def _sites_worth_a_visit(jobs: Sequence[Job]) -> set[Hashable]:
    """Return the sites at which these plants, washed on one day, would pay for the visit."""
    by_site: dict[Hashable, list[Job]] = {}
    for job in jobs:
        by_site.setdefault(job.site, []).append(job)
    return {
        site
        for site, alike in by_site.items()
        if np.clip([job.gains for job in alike], 0, None).sum(axis=0).max()
        > max(job.visit_cost for job in alike)
    }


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
