"""A simulated fleet in which each alert rule has a plant to fire for, and then to resolve for."""

import datetime as dt
import itertools
from operator import attrgetter

from msgspec.structs import replace

from pvwatch.simulation.faults import Fault
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.records import Event, Reading

#: In days from the start. Every fault holds at WORST, and is mended the night after.
ONSET, WORST, MENDED, END = 18, 23 + 16.5 / 24, 24, 29
LASTING_H = 24 * (MENDED - ONSET)


def sky(site=None):
    return Weather(
        "desert", days=END, seed=3, interval_minutes=30, site=site, start=dt.date(2022, 5, 1)
    )


def plants():
    mesa, alone = sky("mesa"), sky()
    prices = {"price_per_kwh": 0.12, "wash_cost": 5}
    strings = {"module": "Canadian_Solar_Inc__CS6K_275P", "modules_per_string": 19, "strings": 2}

    def plant(name, weather, *faults, **options):
        return SimulatedPlant(name, weather, faults=faults, **{"soiling_per_day": 0} | options)

    return [
        plant("healthy", mesa, wash_days=[3], **prices),
        plant("stopped", mesa, Fault.outage(23 + 10 / 24, hours=12), Fault.outage(12.4, hours=3)),
        plant("halved", mesa, Fault.partial_loss(23 + 9 / 24, 0.5, hours=12)),
        plant("weak", mesa, Fault.partial_loss(0, 0.08, hours=24 * MENDED)),
        plant("stepped", alone, Fault.partial_loss(ONSET, 0.12, hours=LASTING_H)),
        plant("dirty", alone, law="linear", soiling_per_day=0.005, wash_days=[MENDED], **prices),
        plant("astray", alone, capacity_kw=10.45, **strings),
        plant("stuck", alone),
        plant("quiet", alone, sensors=("power_w",)),
    ]


def records(fleet):
    """Return the fleet's records in time order, with the faults that the simulator lacks."""
    moment = fleet[0].weather.moment

    def altered(record):
        if not isinstance(record, Reading):
            return record
        faulty = moment(ONSET) < record.time <= moment(MENDED)
        if record.plant == "stuck" and faulty:
            return replace(record, ambient_temp_c=21.5)
        if record.plant == "astray":
            volts = 19 * 31.3 * (1 - 0.004 * (record.module_temp_c - 25)) * (0.85 if faulty else 1)
            return replace(record, dc_voltage_v=volts)
        return record

    simulated = itertools.chain.from_iterable(plant.records() for plant in fleet)
    storm = Event("healthy", moment(5.1), "rain", 40)
    return sorted([storm, *map(altered, simulated)], key=attrgetter("time"))
