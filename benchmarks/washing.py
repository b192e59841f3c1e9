"""Closed loop: the engine's advice really washes simulated plants, against simpler rules.

Each climate runs for three years under each soiling law, each time with another seed. The cost is
the revenue lost to dirt plus the washes. The fixed interval and the threshold are the best for that
very run, chosen with hindsight, and the threshold rule reads the true loss.

The usual plant has its sensor in the plane of unshaded modules. The others must be learnt.
"""

import argparse
import datetime as dt
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from pvwatch.engine.results import Advice
from pvwatch.engine.site import SiteEngine
from pvwatch.simulation.array import Array, Obstacle
from pvwatch.simulation.climate import USUAL_CLIMATES
from pvwatch.simulation.fleet import PRICE_PER_KWH, WASH_COST_PER_KW
from pvwatch.simulation.plant import SimulatedPlant, Truth
from pvwatch.simulation.sensors import SENSORS
from pvwatch.simulation.soiling import LAWS
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.records import Reading
from pvwatch_models.washing import best_interval_days

DAYS = 3 * 365
CAPACITY_KW = 100
WASH_COST = WASH_COST_PER_KW * CAPACITY_KW
DRY_SPRING = dt.date(2022, 4, 1)
SIMPLE_RULES = ("never", "fixed interval", "threshold")
RULES = (*SIMPLE_RULES, "advice", "foresight")
PLANTS = {
    "usual": {},
    "level-sensor": {"sensor_plane": "horizontal"},
    "shade": {"array": Array(obstacle=Obstacle())},
    "tracker": {"array": Array("single-axis"), "sensor_plane": "horizontal"},
}


def simulated(weather: Weather, law: str, **options) -> SimulatedPlant:
    prices = {"price_per_kwh": PRICE_PER_KWH, "wash_cost": WASH_COST}
    return SimulatedPlant("plant", weather, capacity_kw=CAPACITY_KW, law=law, **prices | options)


def follow_advice(plant: SimulatedPlant) -> Iterable[Truth]:
    """Yield each day's truth, washing on the morning after the engine says so."""
    engine, wash = SiteEngine([replace(plant.plant, lateness_hours=0)], live=False), False
    for _ in range(plant.weather.days):
        day = plant.next_day(wash=wash)
        # The night's first reading closes the day, hours before a crew would come.
        night = Reading(plant.plant.id, day.records[-1].time + dt.timedelta(hours=1))
        results = [result for record in [*day.records, night] for result in engine.apply(record)]
        advice = [result for result in results if isinstance(result, Advice)]
        wash = bool(advice) and advice[-1].action == "wash"
        yield day.truth


def cost_of(days: Iterable[Truth]) -> float:
    return sum(PRICE_PER_KWH * day.soiling_lost_kwh + WASH_COST * day.washed for day in days)


class Hindsight:
    """Prices any plan of washes on one plant's weather, from a table by last wash and day."""

    def __init__(self, plant: SimulatedPlant) -> None:
        self.days = plant.weather.days
        self.lost, self.loss = np.zeros((2, self.days, self.days))
        dirt = np.zeros(0)
        for day in range(self.days):
            lost_kwh, dirt = plant.what_if(day, np.append(dirt, 0))
            self.lost[: day + 1, day] = PRICE_PER_KWH * lost_kwh
            self.loss[: day + 1, day] = plant.law.loss(dirt)

    def cost(self, next_wash: Callable[[int], int]) -> float:
        """Return the cost of a rule that gives the day of a wash from that of the one before."""
        cost, day = -WASH_COST, 0
        while day < self.days:
            last, day = day, next_wash(day)
            cost += WASH_COST + self.lost[last, last:day].sum()
        return cost

    def rivals(self) -> dict[str, float]:
        return {
            "never": self.cost(lambda last: self.days),
            "fixed interval": min(
                self.cost(lambda last, days=days: last + days) for days in range(7, self.days + 1)
            ),
            "threshold": min(
                self.cost(partial(self._day_after, loss)) for loss in np.arange(0.01, 0.155, 0.01)
            ),
            "foresight": self._optimum(),
        }

    def _day_after(self, loss: float, last: int) -> int:
        return int(np.argmax(np.append(self.loss[last] >= loss, True))) + 1

    def _optimum(self) -> float:
        onward = np.full(self.days + 1, -WASH_COST, dtype=float)
        for day in reversed(range(self.days)):
            onward[day] = (self.lost[day, day:].cumsum() + WASH_COST + onward[day + 1 :]).min()
        return float(onward[0])


def first_wash_error(seed: int, rate_per_day: float) -> float:
    """Return how far the first advised wash lies from the closed form's, with no rain."""
    weather = Weather("desert", days=80, start=DRY_SPRING, interval_minutes=60, seed=seed)
    assert not weather.daily_rain_mm.any()
    clean_kwh = []
    # The site's dust varies, so a dust sensor would deny that this dirt is steady.
    sensors = [name for name in SENSORS if not name.startswith("pm")]
    plant = simulated(weather, "linear", soiling_per_day=rate_per_day, sensors=sensors)
    for day in follow_advice(plant):
        if day.washed:
            break
        clean_kwh.append(day.energy_kwh + day.soiling_lost_kwh)
    revenue = PRICE_PER_KWH * np.mean(clean_kwh)
    return len(clean_kwh) / best_interval_days(rate_per_day, revenue, WASH_COST) - 1


def climate_costs(climate: str, first_seed: int = 1, **options) -> dict[str, float]:
    """Return each rule's mean cost a year."""
    runs = []
    for seed, law in enumerate(LAWS, first_seed):
        weather = Weather(climate, days=DAYS, interval_minutes=60, seed=seed)
        advice = cost_of(follow_advice(simulated(weather, law, **options)))
        runs.append(Hindsight(simulated(weather, law, **options)).rivals() | {"advice": advice})
    return {rule: np.mean([run[rule] for run in runs]) * 365 / DAYS for rule in runs[0]}


def print_costs(kind: str) -> list[tuple[str, float, float]]:
    """Print a kind of plant's costs in each climate. Return its figures and their targets."""
    costs = {climate: climate_costs(climate, **PLANTS[kind]) for climate in USUAL_CLIMATES}
    for climate, cost in costs.items():
        cells = " | ".join(f"{cost[rule]:.0f}" for rule in RULES)
        print(f"| {kind} | {climate} | {cells} |", flush=True)

    def against(climate: str, *rivals: str) -> float:
        return costs[climate]["advice"] / min(costs[climate][rule] for rule in rivals) - 1

    return [
        (f"{kind}, desert: over the best interval", against("desert", "fixed interval"), 0.03),
        (f"{kind}, seasonal: the same", against("seasonal", "fixed interval"), -0.1),
        (f"{kind}, rainy: over the best simple rule", against("rainy", *SIMPLE_RULES), 0.03),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plant", action="append", choices=PLANTS, help="default: all")
    kinds = parser.parse_args().plant or PLANTS
    print(f"| Cost a year | | {' | '.join(RULES)} |\n|---|---{'|---:' * len(RULES)}|")
    figures = [figure for kind in kinds for figure in print_costs(kind)]
    if "usual" in kinds:
        rates = (0.001, 0.002, 0.003)
        errors = np.abs([first_wash_error(seed, rate) for seed in (1, 2, 3) for rate in rates])
        figures += [
            ("First wash from the closed form's, mean of 9 runs", errors.mean(), 0.2),
            ("The worst of them", errors.max(), 0.2),
        ]
    print("\n| Figure | Measured | Target | Met |\n|---|---:|---:|---|")
    for name, figure, target in figures:
        met = "yes" if figure <= target else "no"
        print(f"| {name} | {figure:+.1%} | at most {target:+.0%} | {met} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
