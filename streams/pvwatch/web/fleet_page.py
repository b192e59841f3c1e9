"""The fleet, worst first. Search, order and paging are in the address, and need no script."""

import math
from collections import Counter
from typing import Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse
from msgspec import Struct
from msgspec.structs import asdict

from pvwatch.engine.results import NOTICES, Alarm, Daily
from pvwatch.report.charts import waterfall
from pvwatch.sinks.figures import Sums, worth
from pvwatch.sinks.ledger import BookedDay, booked_days
from pvwatch.sinks.standing import PERIOD_DAYS, Standing, Status, current_advice
from pvwatch.sinks.store import Store
from pvwatch.web.rendering import render
from pvwatch.web.results import open_store, ranked_fleet

router = APIRouter()

#: More rows than this make a phone slow, and nobody reads them.
PAGE_ROWS = 200

Order = Literal[
    "status",
    "plant",
    "fault_lost_kwh",
    "soiling_lost_kwh",
    "lost_value",
    "soiling_loss_pct",
    "time_availability_pct",
    "performance_ratio_pct",
]
#: These begin with the smallest; a loss begins with the largest.
_ASCENDING = {"status", "plant", "time_availability_pct", "performance_ratio_pct"}


class View(Struct, frozen=True):
    """Which part of the fleet is shown, and in what order."""

    q: str
    status: Status | None
    sort: Order
    reverse: bool
    page: int

    @property
    def descending(self) -> bool:
        return self.reverse == (self.sort in _ASCENDING)

    def link(self, **changes: object) -> str:
        values = asdict(self) | {"page": None} | changes
        return "?" + urlencode({name: value for name, value in values.items() if value})

    def matches(self, plant: Standing) -> bool:
        text = f"{plant.plant} {plant.name or ''} {plant.site or ''} {plant.status} {plant.why}"
        return all(word in text.casefold() for word in self.q.casefold().split())

    def ordered(self, fleet: list[Standing]) -> list[Standing]:
        if self.sort == "status":
            return fleet[::-1] if self.reverse else fleet
        if self.sort == "plant":
            return sorted(
                fleet, key=lambda each: (each.name or each.plant).casefold(), reverse=self.reverse
            )
        known = [each for each in fleet if getattr(each, self.sort) is not None]
        known.sort(key=lambda each: getattr(each, self.sort), reverse=self.descending)
        return known + [each for each in fleet if getattr(each, self.sort) is None]


class Row(Struct, frozen=True):
    standing: Standing
    #: The engine's own sentences on the open alarms and on a wash that is due.
    details: list[str]
    notices: list[Alarm]
    #: For each day, the share of the possible energy that faults took and that dirt took.
    losses: list[tuple[float, float] | None]


@router.get("/")
def fleet_page(
    request: Request,
    q: str = "",
    status: Status | None = None,
    sort: Order = "status",
    reverse: bool = False,
    page: int = 1,
) -> HTMLResponse:
    with open_store(request) as store:
        fleet = ranked_fleet(request, store)
        view = View(q, status, sort, reverse, page)
        found = [each for each in fleet if view.matches(each)]
        counts = Counter(each.status for each in found)
        shown = view.ordered([each for each in found if status in (None, each.status)])
        pages = max(1, math.ceil(len(shown) / PAGE_ROWS))
        page = min(max(page, 1), pages)
        priced = [each.priced for each in fleet]
        sums = Sums.of_plants(each.sums for each in priced)
        return render(
            "fleet.html",
            simulated=store.simulated,
            fleet=fleet,
            urgent=sum(each.status.needs_attention for each in fleet),
            newest=max((each.last_date for each in fleet if each.last_date), default=None),
            sums=sums,
            fault_value=worth(priced, "fault_lost_kwh"),
            dirt_value=worth(priced, "soiling_kwh"),
            waterfall=waterfall(priced, sums),
            references=Counter(each.reference for each in fleet),
            view=view,
            counts={each: counts[each] for each in Status if counts[each] or each is status},
            rows=[_row(store, each) for each in shown[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]],
            page=page,
            pages=pages,
        )


def _row(store: Store, standing: Standing) -> Row:
    days = store.latest(Daily, standing.plant, PERIOD_DAYS)
    alarms = [alarm for alarm in store.alarms(standing.plant) if alarm.closed is None]
    details = [alarm.detail for alarm in alarms if alarm.kind not in NOTICES]
    advice = current_advice(store, standing.plant, days)
    if advice and advice.action == "wash":
        details.append(advice.reason)
    notices = [alarm for alarm in alarms if alarm.kind in NOTICES]
    return Row(standing, details, notices, [*map(_loss_shares, booked_days(store, days))])


def _loss_shares(day: BookedDay) -> tuple[float, float] | None:
    row = day.losses
    if not row.potential_kwh:
        return (0, 0) if day.daily.observed_kwh else None
    fault, dirt = (row.outage_kwh or 0) + (row.fault_kwh or 0), row.soiling_kwh or 0
    return fault / row.potential_kwh, dirt / row.potential_kwh
