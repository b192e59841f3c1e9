"""A crew's washes at many sites, as a mixed-integer programme.

There is a binary variable for each plant and the day on which its wash could begin, and a variable
for each site and day that says whether a visit is paid for: a facility location problem, with a
knapsack for each day.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

Floats = NDArray[np.float64]
#: A site and a day.
Visit = tuple[Hashable, int]

#: Up to this many choices, or about 50 plants over four weeks, the best plan is searched for.
#: Beyond it, the relaxed programme's plan is rounded.
SEARCHED_CHOICES = 1000
#: Packing days to the last kW can take hours to prove. So the search ends after this many
#: nodes times choices, which, unlike a time, gives the same plan on every machine.
SEARCH_EFFORT = 60_000
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Job:
    """A plant that could be washed."""

    #: The net gain of washing all of it on each day, before any visit is paid. NaN rules a day out.
    gains: Sequence[float]
    capacity_kw: float = 0
    site: Hashable = None
    #: Paid once for a site and day. The largest among a site's jobs counts.
    visit_cost: float = 0


@dataclass(frozen=True)
class Shift:
    """A day's work on one plant: all of it, or a part where it takes several days."""

    job: int
    day: int
    washed_kw: float
    gain: float
    #: The visit's cost on the first shift of a visit, and 0 on its others.
    visit_cost: float


@dataclass(frozen=True)
class _Choice:
    """One plant's wash from a given day: the share of the plant that is done on each day."""

    job: int
    days: Sequence[int]
    shares: Sequence[float]
    gain: float


def plan_visits(
    jobs: Sequence[Job], washes_per_day: Sequence[float], kw_per_day: float = math.inf
) -> list[Shift]:
    """Return the shifts that gain most after their visits' costs, by day and by falling gain.

    `washes_per_day` holds, for each day, how many plants the crew can work on; 0 is a day off.
    A plant over `kw_per_day` takes whole working days in a row, and shares the last with others.
    A visit is a day at a site, with the days that follow while the crew finishes such a plant.
    """
    if not (choices := _all_choices(jobs, washes_per_day, kw_per_day)):
        return []
    visit_costs = _visit_costs(jobs)
    programme = _Programme(jobs, choices, visit_costs, washes_per_day, kw_per_day)
    rounding = _Rounding(jobs, visit_costs, washes_per_day, kw_per_day)
    plans = [rounding.plan(choices, programme.relax()[0])]
    # A crew with far too much to do makes few visits, and what it takes on them matters most.
    visits = {(jobs[choice.job].site, choice.days[0]) for choice in plans[0]}
    on_visits = [each for each in choices if (jobs[each.job].site, each.days[0]) in visits]
    if len(choices) <= SEARCHED_CHOICES:
        plans.append([choices[index] for index in programme.search()])
    elif 0 < len(on_visits) <= SEARCHED_CHOICES / 2:
        programme = _Programme(jobs, on_visits, visit_costs, washes_per_day, kw_per_day)
        plans.append([on_visits[index] for index in programme.search()])
    return max(
        (_shifts(jobs, plan, visit_costs) for plan in plans),
        key=lambda shifts: sum(shift.gain - shift.visit_cost for shift in shifts),
    )


def gain_bound(jobs: Sequence[Job], washes_per_day: Sequence[float], kw_per_day: float) -> float:
    """Return what a plan could gain if it might pay for parts of visits. No real one gains more."""
    if not (choices := _all_choices(jobs, washes_per_day, kw_per_day)):
        return 0
    return _Programme(jobs, choices, _visit_costs(jobs), washes_per_day, kw_per_day).relax()[1]


def _visit_costs(jobs: Sequence[Job]) -> dict[Hashable, float]:
    costs: dict[Hashable, float] = defaultdict(float)
    for job in jobs:
        costs[job.site] = max(costs[job.site], job.visit_cost)
    return costs


def _all_choices(
    jobs: Sequence[Job], washes_per_day: Sequence[float], kw_per_day: float
) -> list[_Choice]:
    working = [day for day, limit in enumerate(washes_per_day) if limit >= 1]
    return [
        choice
        for index, job in enumerate(jobs)
        for choice in _choices(index, job, working, kw_per_day)
    ]


def _choices(index: int, job: Job, working: list[int], kw_per_day: float) -> Iterator[_Choice]:
    """Yield the washes that gain. A part that falls after the last day gains nothing yet."""
    daily_share = min(kw_per_day / job.capacity_kw, 1) if job.capacity_kw else 1
    length = math.ceil(1 / daily_share - _TOLERANCE)
    shares = [min(daily_share, 1 - done * daily_share) for done in range(min(length, len(working)))]
    for first in range(len(working)):
        days = working[first : first + length]
        gain = sum(share * job.gains[day] for day, share in zip(days, shares, strict=False))
        if gain > 0:
            yield _Choice(index, days, shares[: len(days)], gain)


class _Programme:
    """Minimise cost·x with A x ≤ bound and 0 ≤ x ≤ 1. The choices come first in x."""

    def __init__(
        self,
        jobs: Sequence[Job],
        choices: Sequence[_Choice],
        visit_costs: dict[Hashable, float],
        washes_per_day: Sequence[float],
        kw_per_day: float,
    ) -> None:
        self._choice_count = len(choices)
        self._cost = [-choice.gain for choice in choices]
        self._typical_gain = -float(np.mean(self._cost))
        self._entries: list[tuple[int, int, float]] = []
        self._bounds: list[float] = []

        of_job: dict[int, dict[int, float]] = defaultdict(dict)
        plants_on: dict[int, dict[int, float]] = defaultdict(dict)
        kw_on: dict[int, dict[int, float]] = defaultdict(dict)
        for column, choice in enumerate(choices):
            of_job[choice.job][column] = 1
            for day, share in zip(choice.days, choice.shares, strict=True):
                plants_on[day][column] = 1
                kw_on[day][column] = share * jobs[choice.job].capacity_kw / kw_per_day
        for row in of_job.values():
            self._limit(row, 1)
        for day, row in plants_on.items():
            if washes_per_day[day] < len(row):
                self._limit(row, washes_per_day[day] // 1)
            if math.isfinite(kw_per_day):
                self._limit(kw_on[day], 1)
        self._charge_visits(jobs, choices, visit_costs)

    def relax(self) -> tuple[Floats, float]:
        """Return each choice's share in the best plan that may take parts of them, and its gain."""
        best = optimize.linprog(*self._arrays(), self._bounds, bounds=(0, 1), method="highs-ipm")
        return np.asarray(best.x[: self._choice_count]), -best.fun * self._typical_gain

    def search(self) -> list[int]:
        """Return the choices of the best plan that is found."""
        cost, matrix = self._arrays()
        best = optimize.milp(
            cost,
            constraints=optimize.LinearConstraint(matrix, ub=self._bounds),
            integrality=np.arange(len(cost)) < self._choice_count,
            bounds=optimize.Bounds(0, 1),
            options={"mip_rel_gap": 0, "node_limit": SEARCH_EFFORT // self._choice_count},
        )
        return [] if best.x is None else list(np.flatnonzero(best.x[: self._choice_count] > 0.5))

    def _arrays(self) -> tuple[Floats, sparse.csc_array]:
        rows, columns, values = zip(*self._entries, strict=True)
        shape = (len(self._bounds), len(self._cost))
        # In units of the typical gain, the solver's tolerances suit any currency.
        cost = np.array(self._cost) / self._typical_gain
        return cost, sparse.csc_array((values, (rows, columns)), shape=shape)

    def _limit(self, row: dict[int, float], bound: float) -> None:
        self._entries += [(len(self._bounds), column, value) for column, value in row.items()]
        self._bounds.append(bound)

    def _charge_visits(
        self, jobs: Sequence[Job], choices: Sequence[_Choice], visit_costs: dict[Hashable, float]
    ) -> None:
        """Let a wash begin only where a visit is paid for, or where the crew is still at work."""
        beginning: dict[Visit, list[int]] = defaultdict(list)
        staying: dict[Visit, list[int]] = defaultdict(list)
        for column, choice in enumerate(choices):
            site = jobs[choice.job].site
            if visit_costs[site] > 0:
                beginning[site, choice.days[0]].append(column)
                # Its last day is the only one with room for another plant.
                if len(choice.days) > 1:
                    staying[site, choice.days[-1]].append(column)
        for (site, day), columns in beginning.items():
            stays = [
                other
                for other in staying[site, day]
                if any(choices[other].job != choices[column].job for column in columns)
            ]
            if len(columns) == 1 and not stays:
                self._cost[columns[0]] += visit_costs[site]
                continue
            present = dict.fromkeys([len(self._cost), *stays], -1.0)
            self._cost.append(visit_costs[site])
            for column in columns:
                self._limit({column: 1} | present, 0)


class _Rounding:
    """Makes a whole plan a visit at a time, in the order that the relaxed plan suggests."""

    def __init__(
        self,
        jobs: Sequence[Job],
        visit_costs: dict[Hashable, float],
        washes_per_day: Sequence[float],
        kw_per_day: float,
    ) -> None:
        self._jobs, self._visit_costs = jobs, visit_costs
        self._free_washes = list(washes_per_day)
        self._free_kw = [kw_per_day] * len(washes_per_day)
        self._chosen: dict[int, _Choice] = {}
        self._paid: set[Visit] = set()

    def plan(self, choices: Sequence[_Choice], relaxed: Floats) -> list[_Choice]:
        """Take what the relaxed plan took, as far as it fits, and then fill the room left."""
        offers: dict[Visit, list[tuple[float, _Choice]]] = defaultdict(list)
        for share, choice in sorted(
            zip(relaxed.round(6).tolist(), choices, strict=True),
            key=lambda offer: (-offer[0], -self._gain_per_kw(offer[1])),
        ):
            offers[self._jobs[choice.job].site, choice.days[0]].append((share, choice))
        # Whole choices first, so that no part of a plant takes a whole one's room.
        for least_share in (1, _TOLERANCE):
            for visit, offered in offers.items():
                self._try(visit, [choice for share, choice in offered if share >= least_share])

        left = {
            visit: [choice for _, choice in offered if choice.job not in self._chosen]
            for visit, offered in offers.items()
        }
        for visit in sorted(
            left, key=lambda visit: (visit not in self._paid, -sum(c.gain for c in left[visit]))
        ):
            self._try(visit, sorted(left[visit], key=self._gain_per_kw, reverse=True))
        return list(self._chosen.values())

    def _gain_per_kw(self, choice: _Choice) -> float:
        return choice.gain / (self._jobs[choice.job].capacity_kw or 1)

    def _try(self, visit: Visit, choices: Sequence[_Choice]) -> None:
        """Add those of a visit's choices that fit, if together they pay for it."""
        washes, kw, fitting = self._free_washes.copy(), self._free_kw.copy(), []
        for choice in choices:
            size_kw = self._jobs[choice.job].capacity_kw
            work = list(zip(choice.days, choice.shares, strict=True))
            if choice.job not in self._chosen and all(
                washes[day] >= 1 and kw[day] + _TOLERANCE >= share * size_kw for day, share in work
            ):
                fitting.append(choice)
                for day, share in work:
                    washes[day], kw[day] = washes[day] - 1, kw[day] - share * size_kw
        site, _ = visit
        cost = 0 if visit in self._paid else self._visit_costs[site]
        if sum(choice.gain for choice in fitting) > cost:
            self._free_washes, self._free_kw = washes, kw
            self._chosen |= {choice.job: choice for choice in fitting}
            self._paid |= {(site, day) for choice in fitting for day in choice.days}


def _shifts(
    jobs: Sequence[Job], chosen: Sequence[_Choice], visit_costs: dict[Hashable, float]
) -> list[Shift]:
    paid = {(jobs[choice.job].site, day) for choice in chosen for day in choice.days[1:]}
    parts = sorted(
        (day, -share * jobs[choice.job].gains[day], choice.job, share)
        for choice in chosen
        for day, share in zip(choice.days, choice.shares, strict=True)
    )
    shifts = []
    for day, negated_gain, index, share in parts:
        job = jobs[index]
        visit_cost = 0 if (job.site, day) in paid else visit_costs[job.site]
        paid.add((job.site, day))
        shifts.append(Shift(index, day, share * job.capacity_kw, -negated_gain, visit_cost))
    return shifts
