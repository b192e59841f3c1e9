import datetime as dt

import pytest

from pvwatch.simulation.faults import Fault
from pvwatch.simulation.folder import write_folder
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from tests.support import pvwatch


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Files for one site of three plants over 16 days: one weak, one with an outage."""
    sky = Weather("desert", days=16, seed=1, interval_minutes=30, site="mesa")
    faults = {"a": [], "b": [Fault.weak(0.1)], "c": [Fault.outage(12.4, hours=4)]}
    prices = {"capacity_kw": 100, "price_per_kwh": 0.12, "wash_cost": 20}
    plants = [SimulatedPlant(id, sky, faults=faults[id], wash_days=[3], **prices) for id in faults]
    folder = tmp_path_factory.mktemp("simulated")
    write_folder(plants, folder)
    return folder


@pytest.fixture(scope="session")
def replayed(simulated):
    """The run of `pvwatch replay` that put those files' results in the folder `out` beside them."""
    inputs = ["telemetry.csv", "--fleet", "fleet.toml", "--events", "events.csv"]
    return pvwatch("replay", *inputs, "--out", "out", "--jobs", 2, cwd=simulated)


@pytest.fixture(scope="session")
def fleet(simulated):
    return load_fleet(simulated / "fleet.toml")


@pytest.fixture(scope="session")
def records(simulated, fleet):
    files = [simulated / "telemetry.csv"]
    now = dt.datetime.now(dt.UTC)
    return list(read_records(files, fleet, now=now, events=simulated / "events.csv"))
