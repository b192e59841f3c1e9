"""The demo's script: twelve plants, and what befalls them in a simulated autumn."""

import datetime as dt
from collections.abc import Iterator
from functools import partial
from typing import Any

from pvwatch.engine.plant import Tick
from pvwatch.simulation.faults import Fault
from pvwatch.simulation.fleet import PRICE_PER_KWH, WASH_COST_PER_KW, stream
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.records import Located

DAYS = 45
START = dt.date(2025, 9, 15)
#: Its autumn is dry in the desert, and brings the orchard a storm in the last week.
SEED = 3


class Story:
    """The plants and their records. What went wrong is left for the engine to find."""

    def __init__(self) -> None:
        sky = partial(Weather, days=DAYS, start=START, interval_minutes=15, seed=SEED)
        mesa, harbour = sky("desert", site="mesa"), sky("rainy", site="harbour")
        mesa_faults = {3: [Fault.lost_string(32.45)], 5: [Fault.outage(DAYS - 0.58)]}
        school = sky("rainy")
        self._ends_at = school.moment(DAYS)
        self._falls_silent_at = school.moment(DAYS - 1.5)
        self._plants = [
            _plant("quarry", "Quarry", sky("desert", site="quarry"), 400, soiling_per_day=0.0028),
            _plant(
                "orchard",
                "Orchard barn",
                sky("seasonal", site="orchard"),
                120,
                soiling_per_day=0.0018,
                rain_reset_mm=25,
            ),
            *(
                _plant(
                    f"mesa-{number}",
                    f"Mesa inverter {number}",
                    mesa,
                    250,
                    soiling_per_day=0.0008,
                    wash_days=[21],
                    faults=mesa_faults.get(number, ()),
                )
                for number in range(1, 7)
            ),
            *(_plant(f"harbour-{n}", f"Harbour shed {n}", harbour, 80) for n in range(1, 4)),
            _plant("school", "School roof", school, 30, faults=[Fault.silence(DAYS - 1.5)]),
        ]
        self.fleet = {each.plant.id: each.plant for each in self._plants}

    def records(self) -> Iterator[Located | Tick]:
        yield from stream(self._plants)
        # Silence has no record of its own. A worker's clock tells the engine in the same way.
        yield Tick("school", self._ends_at, self._falls_silent_at)


def _plant(id: str, name: str, sky: Weather, capacity_kw: float, **script: Any) -> SimulatedPlant:
    return SimulatedPlant(
        id,
        sky,
        name=name,
        capacity_kw=capacity_kw,
        price_per_kwh=PRICE_PER_KWH,
        wash_cost=WASH_COST_PER_KW * capacity_kw,
        **script,
    )
