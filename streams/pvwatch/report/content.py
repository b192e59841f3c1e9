"""Everything that a report says, read from a results folder."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Literal

from msgspec import Struct

from pvwatch.engine.results import Daily, Degradation, Wash
from pvwatch.report.events import Gap, LossEvent, gaps, loss_events
from pvwatch.report.period import Period
from pvwatch.sinks.figures import Money, Priced, Sums, worth
from pvwatch.sinks.ledger import BookedDay, booked_days
from pvwatch.sinks.store import Store
from pvwatch.telemetry.plant import Plant
from pvwatch_models.errors import InputError


class Figures(Struct, frozen=True):
    """The sums of a plant, a site or the fleet: for the period, and for each day or month of it."""

    scope: Literal["fleet", "site", "plant"]
    id: str
    name: str
    plants: list[Priced]
    sums: Sums
    parts: list[Sums]

    def worth(self, figure: str) -> Money:
        return worth(self.plants, figure)


class Report(Struct, frozen=True):
    period: Period
    #: The newest day of the period that has a row.
    last_date: dt.date
    simulated: bool
    whole: Figures
    #: What `whole` is made of, where that is more than itself.
    sites: list[Figures]
    plants: list[Figures]
    #: The costliest first.
    events: list[LossEvent]
    washes: list[tuple[Plant, Wash]]
    degradation: list[tuple[Plant, Degradation]]
    #: The longest first.
    gaps: list[Gap]
    #: How many plant-days each reference judged.
    references: Counter[str]


def make_report(
    store: Store, period: Period | None, *, site: str | None = None, plant: str | None = None
) -> Report:
    """Return the report of the fleet, or of one site or plant. Raise InputError with no data.

    With no `period`, it is of the newest month.
    """
    if (span := store.span()) is None:
        raise InputError("No day has closed yet, so there is nothing to report.")
    period = period or Period.month_of(span[1])
    # The days to come are no gap.
    past = [date for date in period.dates() if date <= span[1]]
    plants = _chosen_plants(store, site, plant)
    figures: list[Figures] = []
    last_dates: list[dt.date] = []
    events: list[LossEvent] = []
    missing: list[Gap] = []
    references: Counter[str] = Counter()
    for each in plants:
        days = booked_days(store, store.between(Daily, each.id, period.first, period.last))
        figures.append(plant_figures(each, days, period))
        last_dates += [day.date for day, _ in days if day.observed_kwh is not None][-1:]
        events += loss_events(each, days, store.alarms(each.id))
        missing += gaps(each, days, past)
        references.update(day.reference for day, _ in days if day.reference)
    if not last_dates:
        raise InputError(_no_data(period, site or plant, span))

    by_site = defaultdict(list)
    for each, own in zip(plants, figures, strict=True):
        if each.site:
            by_site[each.site].append(own)
    sites = [_together("site", name, members) for name, members in sorted(by_site.items())]
    whole = figures[0] if plant else sites[0] if site else _together("fleet", "", figures)
    return Report(
        period=period,
        last_date=max(last_dates),
        simulated=store.simulated,
        whole=whole,
        sites=sites if whole.scope == "fleet" else [],
        plants=[] if plant else figures,
        events=_costliest_first(events),
        washes=[
            (each, wash)
            for each in plants
            for wash in store.between(Wash, each.id, period.first, period.last)
        ],
        degradation=[
            (each, newest)
            for each in plants
            for newest in store.between(Degradation, each.id, dt.date.min, period.last)[-1:]
        ],
        gaps=sorted(missing, key=lambda gap: -gap.missing_days * gap.plant.capacity_kw),
        references=references,
    )


def plant_figures(plant: Plant, days: Sequence[BookedDay], period: Period) -> Figures:
    """Return a plant's figures from those of `days` that lie in the period."""

    def sums(part: Period) -> Sums:
        return Sums.of_days(plant, [day for day in days if part.holds(day.daily.date)], part.days)

    whole = Priced(sums(period), plant.price_per_kwh, plant.currency)
    parts = [*map(sums, period.parts())]
    return Figures("plant", plant.id, plant.name or plant.id, [whole], whole.sums, parts)


def _together(scope: Literal["fleet", "site"], id: str, members: Sequence[Figures]) -> Figures:
    return Figures(
        scope,
        id,
        id or "All plants",
        [plant for member in members for plant in member.plants],
        Sums.of_plants(member.sums for member in members),
        [*map(Sums.of_plants, zip(*(member.parts for member in members), strict=True))],
    )


def _chosen_plants(store: Store, site: str | None, plant: str | None) -> list[Plant]:
    fleet = store.plants()
    if site and plant:
        raise InputError("A report is of one site or of one plant. Give only one of them.")
    if plant and plant not in fleet:
        raise InputError(f"These results have no plant {plant!r}. They have {_some(fleet)}.")
    sites = {each.site: None for each in fleet.values() if each.site}
    if site and site not in sites:
        raise InputError(f"These results have no site {site!r}. They have {_some(sites)}.")
    return [fleet[plant]] if plant else [p for p in fleet.values() if not site or p.site == site]


def _some(names: Iterable[str]) -> str:
    first = list(islice(names, 6))
    return ", ".join(first[:5]) + (" and more" if first[5:] else "") or "none"


def _no_data(period: Period, name: str | None, span: tuple[dt.date, dt.date]) -> str:
    lack = f"There is no data{f' of {name}' if name else ''} for {period.name}."
    return f"{lack} The results run from {span[0]} to {span[1]}: choose a period with readings."


def _costliest_first(events: list[LossEvent]) -> list[LossEvent]:
    """Rank by money where all have a price in one currency, and else by energy."""
    comparable = len({event.plant.currency for event in events}) == 1 and all(
        event.value for event in events
    )
    return sorted(events, key=lambda event: -((comparable and event.value) or event.lost_kwh))
