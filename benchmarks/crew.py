"""The crew's plan: how long 1,000 plants take, and what it saves in closed loop with visit costs.

In the loop the engine advises and the washes really clean the simulated plants. The plan is made
again each morning. Its rival washes each plant on the day that its own advice says.
"""

import argparse
import datetime as dt
import math
import time
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from pvwatch.engine.results import Advice
from pvwatch.engine.site import SiteEngine
from pvwatch.schedule.plan import Crew, make_schedule, parse_weekdays
from pvwatch.simulation.fleet import PRICE_PER_KWH, WASH_COST_PER_KW
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Reading
from pvwatch_models.washing.visits import Job, gain_bound
from tests.plants import verdict

#: Plants at each site, and the crew's kW a day, for 1,000 plants of 100 kW on average.
LARGE_CASES = ((1, 3000), (10, 500), (10, 3000), (100, 3000))
#: Each plant of the closed loop's site: its size in kW and the share that dirt takes each day.
SITE = ((40, 0.0012), (60, 0.0025), (100, 0.0016), (120, 0.002))

#: About half of what its average plant costs to wash. Dearer visits favour the plan more.
VISIT_COSTS = (40,)

Rule = Callable[[Sequence[Advice], Mapping[str, Plant]], set[str]]


def large_plan(per_site: int, kw_per_day: float) -> tuple[float, float]:
    """Return the seconds that a plan takes, and its share of a bound that no plan can pass."""
    chance, days = np.random.default_rng(1), np.arange(28)
    advice, plants = [], {}
    for n in range(1000):
        id, kw, best_day = str(n), chance.lognormal(4.2, 0.9), chance.uniform(-25, 25)
        gains = (
            0.0012 * kw * chance.uniform(0.5, 1.5) * ((28 - best_day) ** 2 - (days - best_day) ** 2)
        )
        site = f"site-{n // per_site}"
        plants[id] = Plant(id=id, timezone="UTC", capacity_kw=kw, site=site, visit_cost=100)
        advice.append(Advice(id, dt.date(2024, 5, 5), "wait", None, 0, "", tuple(gains.tolist())))
    start = time.process_time()
    plan = make_schedule(advice, Crew(None, parse_weekdays("mon-fri"), kw_per_day), None, plants)
    seconds = time.process_time() - start
    jobs = [
        Job(each.gains, plant.capacity_kw, plant.site, plant.visit_cost)
        for each, plant in zip(advice, plants.values(), strict=True)
    ]
    limits = [math.inf if day % 7 < 5 else 0 for day in days]
    return seconds, plan.net_gain / gain_bound(jobs, limits, kw_per_day)


def on_its_own_day(advice: Sequence[Advice], _plants: Mapping[str, Plant]) -> set[str]:
    return {each.plant for each in advice if each.action == "wash"}


def by_the_plan(advice: Sequence[Advice], plants: Mapping[str, Plant]) -> set[str]:
    plan = make_schedule(advice, Crew(len(plants), parse_weekdays("mon-sun")), None, plants)
    return {visit.plant for visit in plan.visits if visit.date == plan.first}


def yearly_cost(rule: Rule, climate: str, visit_cost: float, days: int) -> tuple[float, int]:
    """Return the cost a year of dirt, washes and visits at one site, and the number of visits."""
    weather = Weather(climate, days=days, interval_minutes=60, seed=100, site="site")
    site = [
        SimulatedPlant(
            f"plant-{n}",
            weather,
            capacity_kw=kw,
            soiling_per_day=rate,
            price_per_kwh=PRICE_PER_KWH,
            wash_cost=WASH_COST_PER_KW * kw,
            visit_cost=visit_cost,
        )
        for n, (kw, rate) in enumerate(SITE)
    ]
    plants = {each.plant.id: replace(each.plant, lateness_hours=0) for each in site}
    engine, due, cost, visits = SiteEngine(list(plants.values()), live=False), set(), 0.0, 0
    for _ in range(days):
        lived = [each.next_day(wash=each.plant.id in due) for each in site]
        cost += PRICE_PER_KWH * sum(day.truth.soiling_lost_kwh for day in lived)
        cost += sum(plants[id].wash_cost for id in due) + visit_cost * bool(due)
        visits += bool(due)
        records = sorted((each for day in lived for each in day.records), key=attrgetter("time"))
        # The night's first readings close the day, hours before a crew would come.
        records += [Reading(id, records[-1].time + dt.timedelta(hours=1)) for id in plants]
        results = [result for record in records for result in engine.apply(record)]
        advice = {each.plant: each for each in results if isinstance(each, Advice)}
        due = rule(list(advice.values()), plants) if advice else set()
    return cost * 365 / days, visits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    days = parser.parse_args().days
    print(
        "| 1,000 plants | Crew | Time | Share of the bound | Under 10 s |\n|---|---:|---:|---:|---|"
    )
    for per_site, kw_per_day in LARGE_CASES:
        seconds, share = large_plan(per_site, kw_per_day)
        print(
            f"| {per_site} at each site | {kw_per_day:,} kW a day | {seconds:.1f} s | {share:.0%}"
            f" | {verdict(seconds < 10)} |",
            flush=True,
        )
    print("\n| Climate | A visit costs | Each on its own day | By the plan | Saved | |")
    print("|---|---:|---:|---:|---:|---|")
    for climate in ("desert", "seasonal"):
        for visit_cost in VISIT_COSTS:
            (own, own_visits), (planned, visits) = (
                yearly_cost(rule, climate, visit_cost, days)
                for rule in (on_its_own_day, by_the_plan)
            )
            print(
                f"| {climate} | {visit_cost} | {own:,.0f} ({own_visits} visits)"
                f" | {planned:,.0f} ({visits} visits) | {1 - planned / own:.0%}"
                f" | {verdict(planned < own)} |",
                flush=True,
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
