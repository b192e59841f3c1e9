"""The demo's script: seventeen plants, and what befalls them in a simulated autumn."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pvwatch.engine.site import Tick
from pvwatch.simulation.array import Array
from pvwatch.simulation.faults import Fault
from pvwatch.simulation.fleet import PRICE_PER_KWH, WASH_COST_PER_KW, stream
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.sensors import POWER_ALONE
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.records import Located

LAST_DAY = dt.date(2025, 10, 29)
#: Dirt needs six weeks to tell its story. The other plants join later, to keep the demo short.
DIRT_DAYS, DAYS = 45, 30
#: Its autumn is dry in the desert, and brings the orchard a storm in the last week.
SEED = 3
#: Homes that send nothing but their power: each one's number, kW, and roof.
STREET = (
    (2, 6.0, Array(tilt_deg=30, azimuth_deg=170)),
    (4, 4.5, Array(tilt_deg=30, azimuth_deg=205)),
    (6, 8.0, Array(tilt_deg=25, azimuth_deg=180)),
    (8, 5.0, Array(tilt_deg=35, azimuth_deg=150)),
    (10, 7.5, Array(tilt_deg=20, azimuth_deg=195)),
)


class Story:
    """The plants and their records. What went wrong is left for the engine to find."""

    def __init__(self, more_faults: Mapping[int, Sequence[Fault]] | None = None) -> None:
        """`more_faults` befall the mesa's inverters of those numbers."""
        mesa, harbour, school = _sky("desert", "mesa"), _sky("rainy", "harbour"), _sky("rainy")
        scripted = {3: [Fault.lost_string(18.45)], 5: [Fault.outage(DAYS - 0.58)]}
        mesa_faults = {**scripted, **(more_faults or {})}
        street, street_faults = _sky("rainy", "elm-street"), {6: [Fault.lost_string(21.2, 4)]}
        silence = Fault.silence(DAYS - 1.6)
        # Silence has no record of its own. A worker's clock tells the engine in the same way.
        self._tick = Tick(
            "school", school.moment(silence.start + 0.2), school.moment(silence.start)
        )
        self._plants = [
            _plant(
                "quarry", "Quarry", _sky("desert", "quarry", DIRT_DAYS), 400, soiling_per_day=0.0028
            ),
            _plant(
                "orchard",
                "Orchard barn",
                _sky("seasonal", "orchard", DIRT_DAYS),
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
                    wash_days=[12],
                    faults=mesa_faults.get(number, ()),
                )
                for number in range(1, 7)
            ),
            *(_plant(f"harbour-{n}", f"Harbour shed {n}", harbour, 80) for n in range(1, 4)),
            _plant("school", "School roof", school, 30, faults=[silence]),
            *(
                _plant(
                    f"elm-{number}",
                    f"{number} Elm Street",
                    street,
                    capacity_kw,
                    array=roof,
                    sensors=POWER_ALONE,
                    faults=street_faults.get(number, ()),
                )
                for number, capacity_kw, roof in STREET
            ),
        ]
        self.fleet = {each.plant.id: each.plant for each in self._plants}

    def records(self) -> Iterator[Located | Tick]:
        yield from stream(self._plants)
        yield self._tick


def _sky(climate: str, site: str | None = None, days: int = DAYS) -> Weather:
    start = LAST_DAY - dt.timedelta(days=days - 1)
    return Weather(climate, days=days, start=start, interval_minutes=15, seed=SEED, site=site)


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
