"""Many simulated plants together."""

import datetime as dt
import heapq
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Literal

from pvwatch.simulation.array import Array, Mount, Obstacle
from pvwatch.simulation.chance import generator
from pvwatch.simulation.climate import USUAL_CLIMATES
from pvwatch.simulation.faults import Curtailment, Fault, RandomOutages
from pvwatch.simulation.plant import AGEING_PER_YEAR, INVERTER_SHARE, SimulatedPlant
from pvwatch.simulation.sensors import POWER_ALONE, SENSORS
from pvwatch.simulation.soiling import LAWS
from pvwatch.simulation.weather import DEFAULT_START, Weather
from pvwatch.telemetry.records import Located

PLANTS_A_SITE = 4
CAPACITIES_KW = (25, 60, 100, 250, 500)
PRICE_PER_KWH = 0.12
#: With that price, a wash pays about every five weeks in the desert.
WASH_COST_PER_KW = 0.8

#: A `roof` is fixed, and faces anywhere from east-south-east to west-south-west.
Layout = Literal[Mount, "roof"]
#: Where a site's light comes from.
Light = Literal["array", "horizontal", "model", "none"]
_SENSORS: dict[Light, tuple[str, ...]] = {
    "array": SENSORS,
    "horizontal": SENSORS,
    "model": (*POWER_ALONE, "model_ghi_wm2"),
    "none": POWER_ALONE,
}


def make_fleet(
    plants: int,
    days: int,
    seed: int = 0,
    *,
    climates: Sequence[str] = USUAL_CLIMATES,
    start: dt.date | None = DEFAULT_START,
    interval_minutes: float = 10,
    faulty_share: float = 0,
    outages: RandomOutages | None = None,
    wash_every_days: int | None = None,
    wash_removes: float = 1,
    mounts: Sequence[Layout] = ("fixed",),
    lights: Sequence[Light] = ("array",),
    shaded_share: float = 0,
    curtailed_share: float = 0,
    inverter_share: float = INVERTER_SHARE,
    ageing_per_year: float = AGEING_PER_YEAR,
) -> list[SimulatedPlant]:
    """Return plants of mixed sizes and soiling laws.

    Sites take the climates and lights in turn, and plants the mounts.
    """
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
            light = lights[site % len(lights)]
            curtailments = _any_curtailment(weather, curtailed_share)
            sensors = _SENSORS[light]
            if sensors == SENSORS and weather.climate.snows:
                sensors += ("snowfall_cm",)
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
                wash_removes=wash_removes,
                array=_any_array(seed, plant_id, mounts[number % len(mounts)], shaded_share),
                curtailments=curtailments,
                # Half of the plants are told of their limit.
                sensors=(*sensors, "power_limit_w") if curtailments and number % 2 else sensors,
                sensor_plane="horizontal" if light == "horizontal" else "array",
                inverter_share=inverter_share,
                ageing_per_year=ageing_per_year,
                price_per_kwh=PRICE_PER_KWH,
                wash_cost=WASH_COST_PER_KW * capacity_kw,
            )
        )
    return fleet


def stream(fleet: Iterable[SimulatedPlant]) -> Iterator[Located]:
    """Yield the plants' records in time order, as a file reader would."""
    records = heapq.merge(*(plant.records() for plant in fleet), key=attrgetter("time"))
    return (Located("simulation", line, record) for line, record in enumerate(records, 1))


def _any_array(seed: int, plant_id: str, layout: Layout, shaded_share: float) -> Array:
    rng = generator(seed, plant_id, "array")
    obstacle = Obstacle() if rng.random() < shaded_share else None
    if layout == "roof":
        return Array("fixed", int(rng.integers(15, 41)), int(rng.integers(115, 246)), obstacle)
    return Array(layout, obstacle=obstacle)


def _any_curtailment(weather: Weather, curtailed_share: float) -> list[Curtailment]:
    """Draw, for a share of the sites, three days in a row of each month from the fourth week on."""
    rng = generator(weather.seed, weather.site or "", "curtailment")
    if not rng.random() < curtailed_share:
        return []
    firsts = (month + int(rng.integers(5)) for month in range(21, weather.days, 30))
    return [Curtailment(range(first, first + 3), rng.uniform(0.25, 0.45)) for first in firsts]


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
