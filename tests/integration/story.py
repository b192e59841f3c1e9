"""A small simulated fleet with faults, and what an undisturbed replay makes of it."""

import datetime as dt

from pvwatch.agents.publisher import with_ends
from pvwatch.simulation.faults import Fault
from pvwatch.simulation.folder import write_folder
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from tests.support import pvwatch


class Story:
    """Four plants on one site: one is weak, and two have outages. A fifth stands alone.

    Of two partitions, the site has one and the fifth plant the other, as do the ids of two more.
    """

    def __init__(self, folder, days):
        sky = {"days": days, "seed": 3, "interval_minutes": 30, "start": dt.date(2022, 3, 1)}
        mesa, alone = Weather("desert", site="mesa", **sky), Weather("desert", **sky)
        faults = {
            "east": [Fault.outage(day + 10 / 24, hours=3) for day in range(11, days, 9)],
            "north": [Fault.weak(0.1)],
            "south": [Fault.outage(days - 1 + 9 / 24, hours=48)],
            "west": [],
        }
        prices = {"price_per_kwh": 0.12, "wash_cost": 20}
        plants = [
            SimulatedPlant(name, mesa, capacity_kw=100, faults=faults[name], **prices)
            for name in faults
        ]
        stops = [Fault.outage(day + 9 / 24, hours=30) for day in range(13, days, 11)]
        write_folder([*plants, SimulatedPlant("farm", alone, faults=stops, **prices)], folder)
        self.fleet, self.replayed = folder / "fleet.toml", folder / "replayed"
        self.telemetry, self.events = folder / "telemetry.csv", folder / "events.csv"
        files = self.telemetry, "--fleet", self.fleet, "--events", self.events
        done = pvwatch("replay", *files, "--out", self.replayed)
        assert done.returncode == 0, done.stderr
        self.plants = load_fleet(self.fleet)
        now = dt.datetime.now(dt.UTC)
        located = read_records([self.telemetry], self.plants, now=now, events=self.events)
        self.records = list(with_ends(located, self.plants))

    def pieces(self, count):
        size = -(-len(self.records) // count)
        return [self.records[start : start + size] for start in range(0, len(self.records), size)]
