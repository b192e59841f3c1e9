"""Many simulated plants together."""

import datetime as dt
import heapq
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

from pvwatch.simulation.chance import generator
from pvwatch.simulation.climate import CLIMATES
from pvwatch.simulation.faults import Fault, RandomOutages
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.soiling import LAWS
from pvwatch.simulation.weather import DEFAULT_START, Weather
from pvwatch.telemetry.records import Located

PLANTS_A_SITE = 4
CAPACITIES_KW = (25, 60, 100, 250, 500)
PRICE_PER_KWH = 0.12
#: With that price, a wash pays about every five weeks in the desert.
WASH_COST_PER_KW = 0.8


def make_fleet(
    plants: int,
    days: int,
    seed: int = 0,
    *,
    climates: Sequence[str] = tuple(CLIMATES),
    start: dt.date | None = DEFAULT_START,
    interval_minutes: float = 10,
    faulty_share: float = 0,
    outages: RandomOutages | None = None,
    wash_every_days: int | None = None,
) -> list[SimulatedPlant]:
    """Return plants of mixed sizes and soiling laws, on sites that take the climates in turn."""
    fleet = []
    for number in range(plants):
        site, place = divmod(number, PLANTS_A_SITE)
        if place == 0:
            climate = climates[site % len(climates)]
            weather = Weather(
                climate,
                days=days,
                start=start,
                interval_minutes=interval_minutes,
                seed=seed,
                site=f"{climate}-{site + 1}",
            )
        plant_id = f"plant-{number + 1:03}"
        rng = generator(seed, plant_id, "kind")
        capacity_kw = float(rng.choice(CAPACITIES_KW))
        fleet.append(
            SimulatedPlant(
                plant_id,
                weather,
                capacity_kw=capacity_kw,
                law=list(LAWS)[site // len(climates) % len(LAWS)],
                soiling_per_day=weather.climate.soiling_per_day * rng.uniform(0.9, 1.1),
                wash_days=range(wash_every_days, days, wash_every_days) if wash_every_days else (),
                faults=[_any_fault(seed, plant_id, days)] if rng.random() < faulty_share else [],
                outages=outages,
                price_per_kwh=PRICE_PER_KWH,
                wash_cost=WASH_COST_PER_KW * capacity_kw,
            )
        )
    return fleet


def stream(fleet: Iterable[SimulatedPlant]) -> Iterator[Located]:
    """Yield the plants' records in time order, as a file reader would."""
    records = heapq.merge(*(plant.records() for plant in fleet), key=attrgetter("time"))
    return (Located("simulation", line, record) for line, record in enumerate(records, 1))


def _any_fault(seed: int, plant_id: str, days: int) -> Fault:
    """Draw a fault for the run's second half, when the plant's normal output is known."""
    rng = generator(seed, plant_id, "fault")
    morning = int(rng.uniform(0.5, 0.9) * days) + 10 / 24
    faults = (
        Fault.outage(morning, hours=rng.uniform(2, 30)),
        Fault.partial_loss(morning, loss=0.5, hours=5),
        Fault.lost_string(morning),
        Fault.weak(0.08),
        Fault.silence(morning, hours=48),
    )
    return faults[rng.integers(len(faults))]
