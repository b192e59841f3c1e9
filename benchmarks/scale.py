"""One worker, many plants: python -m benchmarks.scale [rate|fleet|years|latency]... [--plants N]

Every site starts from the state that one simulated site reached in five weeks, so its models and
its history have their full size. `fleet` compares N plants with a tenth as many.
"""

import argparse
import contextlib
import datetime as dt
import functools
import itertools
import math
import subprocess
import sys
import time
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from kafka import KafkaConsumer
from msgspec.structs import replace

from benchmarks.servers import flood, print_table, private_rig
from pvwatch.agents.journal import Journal
from pvwatch.agents.wire import outgoing
from pvwatch.engine.site import SiteEngine
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.records import Reading
from tests.integration.rig import wait_for

WARM_DAYS = 35
PLANTS_A_SITE = 10
INTERVAL_S = 600
A_DAY, AN_HOUR = 86_400 // INTERVAL_S, 3600 // INTERVAL_S
LATENCY_S = 45
#: Growth from the first year to the third that still counts as flat.
FLAT = 1.05
KEYS = ("timezone", "capacity_kw", "interval_minutes", "latitude", "longitude")
KEYS += ("price_per_kwh", "wash_cost")

#: A site's plants, and each one's readings. The last but one is at 02:00, and closes a day.
Site = namedtuple("Site", "plants readings")
CLOSING = -2


def simulated(days, interval_minutes=10, number=0):
    start = dt.date.today() - dt.timedelta(days + 2)
    sky = Weather(
        "desert", days=days, seed=1, interval_minutes=interval_minutes, start=start, site="s0"
    )
    plant = SimulatedPlant(f"p{number}", sky, capacity_kw=100, price_per_kwh=0.12, wash_cost=80)
    return plant.plant, [record for record in plant.records() if isinstance(record, Reading)]


def moved_to_last_night(plant, readings):
    """Move a plant to where its last day is just due to close, so that ticks find it live."""
    now, last = dt.datetime.now(dt.UTC), readings[-1].time
    # Between 01:15 and 02:15 there, since a reading may lie only an hour ahead.
    hours = (1 - (now - dt.timedelta(minutes=15)).hour + 12) % 24 - 12
    zone = dt.timezone(dt.timedelta(hours=hours))
    days = now.astimezone(zone).date() - last.date()
    longitude = plant.longitude + 15 * (hours - last.utcoffset().total_seconds() / 3600)
    plant = replace(plant, timezone=f"Etc/GMT{-hours:+d}", longitude=(longitude + 180) % 360 - 180)
    return plant, [replace(r, time=r.time.replace(tzinfo=zone) + days) for r in readings]


@functools.cache
def site():
    members = (simulated(WARM_DAYS + 1, number=number) for number in range(PLANTS_A_SITE))
    moved = [moved_to_last_night(p, readings[: WARM_DAYS * A_DAY + 13]) for p, readings in members]
    return Site(*zip(*moved, strict=True))


@functools.cache
def warmed(until):
    """Return the site's engine before the readings with this index, which counts from the end."""
    plants, readings = site()
    start = CLOSING - A_DAY + 1
    if until == start:
        engine, instants = SiteEngine(plants), slice(until)
    else:
        earlier = warmed(start)
        engine = SiteEngine(plants, earlier.snapshots(), earlier.state())
        instants = slice(start, until)
    for instant in zip(*(own[instants] for own in readings), strict=True):
        for reading in instant:
            engine.apply(reading)
    return engine


def write_fleet(rig, plant, count):
    lines = ["[defaults]", *(f"{key} = {getattr(plant, key)!r}" for key in KEYS)]
    lines += [f'[plants.p{n}]\nsite = "s{n // PLANTS_A_SITE}"' for n in range(count)]
    (rig.folder / "fleet.toml").write_text("\n".join(lines))
    return rig.folder / "fleet.toml"


@contextlib.contextmanager
def warm_fleet(count, until):
    """Yield a rig, and a function that starts its worker with the default settings."""
    engine = warmed(until)
    snapshots = list(engine.snapshots().values())
    with private_rig(partitions=8) as rig:
        fleet = write_fleet(rig, site().plants[0], count)
        states = zip(load_fleet(fleet).values(), itertools.cycle(snapshots))
        rig.seed(states, dt.datetime.now(dt.UTC), engine.newest("p0"), engine.state())
        for setting in ("TICK_SECONDS", "SESSION_SECONDS", "JOBS"):
            del rig.environment[f"PVWATCH_{setting}"]
        yield rig, lambda: rig.worker(fleet).ready(timeout_s=1800)


def messages(indexes, plants, by_site=False):
    """Yield readings of the plants with these numbers, keyed by plant as loggers do."""
    for index, n in itertools.product(indexes, plants):
        message = outgoing(replace(site().readings[n % PLANTS_A_SITE][index], plant=f"p{n}"))
        yield replace(message, key=f"s{n // PLANTS_A_SITE}") if by_site else message


def applied(worker):
    health = worker.health()
    return health["records"] - health["forwarded"]


def rate(plants):
    count, day = plants // 10, range(CLOSING - A_DAY + 1, CLOSING)
    total = count * len(day)
    for key in ("plant", "site"):
        with warm_fleet(count, day[0]) as (rig, start):
            flood(rig, messages(day, range(count), by_site=key == "site"))
            script, topic = Path(__file__).with_name("bare_faust.py"), rig.broker.topic("telemetry")
            peer = [sys.executable, script, rig.broker.address, topic, str(total)]
            bare = float(subprocess.check_output(peer, cwd=rig.folder, stderr=subprocess.DEVNULL))
            worker = start()
            done, started_s = applied(worker), worker.processor_s()
            rig.drain(timeout_s=1200)
            ours = (total - done) / (worker.processor_s() - started_s)
            assert rig.query("SELECT count(power_w) FROM reading")[0]["count"] == total
        yield (
            f"Readings of {count:,} plants, keyed by {key}, against a bare agent",
            f"{ours / bare:.2f} ({ours:,.0f} against {bare:,.0f} a processor second)",
            "at least 0.8",
            ours >= 0.8 * bare,
        )


Night = namedtuple("Night", "loading_s working_s processor_s peak_kb")


def one_night(count):
    """Start a worker on an hour of every plant's readings, the last of which close its day."""
    hour = range(CLOSING - AN_HOUR + 1, CLOSING + 1)
    with warm_fleet(count, hour[0]) as (rig, start):
        flood(rig, messages(hour, range(count)))
        started, worker = time.monotonic(), start()
        loaded = time.monotonic()
        rig.drain(timeout_s=4 * 3600, pause_s=2)
        night = Night(
            *(loaded - started, time.monotonic() - loaded),
            *(worker.processor_s(), worker.memory_kb("VmHWM")),
        )
        print(f"{count:,} plants: {night}", file=sys.stderr, flush=True)
        fitted = rig.query("SELECT count(failed) FROM refit WHERE nlme_status = 'fitted'")
        assert fitted[0]["count"] == count, fitted
        return night


def fleet(plants):
    small, large = one_night(plants // 10), one_night(plants)
    measure = f"An hour of readings and every close, {plants:,} plants against {plants // 10:,}"
    for name, (less, more) in {
        "processor time": (small.processor_s, large.processor_s),
        "time on the clock": (small.working_s, large.working_s),
    }.items():
        figure = f"{more / less:.1f} ({more:.0f} s against {less:.0f} s)"
        yield f"{measure}: {name}", figure, "at most 12", more <= 12 * less
    each_kb = (large.peak_kb - small.peak_kb) / (plants - plants // 10)
    figure = f"{each_kb:.0f} KB ({large.peak_kb / 1000:,.0f} MB in all)"
    yield "Peak memory for each further plant", figure, "at most 150 KB", each_kb <= 150
    yield f"A new worker's start on {plants:,} plants", f"{large.loading_s:.0f} s", "", None


def stored_kb(rig):
    """Return the size of the state at rest. Until then it also holds the rows yet to be written."""
    journal, topic = Journal(), rig.broker.topic("state")
    options = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 10_000}
    with contextlib.closing(KafkaConsumer(topic, **rig.broker.client_options(), **options)) as log:
        for message in log:
            journal.read(message.key, message.value)
    return sum(map(len, journal.contents().values.values())) / 1000


def years(_plants):
    plant, readings = simulated(3 * 365, interval_minutes=30)
    year, memory_kb, state_kb = len(readings) // 3, [], []
    with private_rig(partitions=1) as rig:
        worker = rig.worker(write_fleet(rig, plant, 1), "--tick-seconds", 60)
        for part in (readings[:year], readings[year:]):
            flood(rig, map(outgoing, part))
            rig.drain(timeout_s=1200)
            memory_kb.append(worker.memory_kb())
            state_kb.append(stored_kb(rig))
    for name, (first, third) in (("Worker's memory", memory_kb), ("A plant's state", state_kb)):
        figure = f"{third / first:.2f} ({third:,.0f} KB against {first:,.0f} KB)"
        yield f"{name}, third year against first", figure, f"at most {FLAT}", third <= FLAT * first


def at(index):
    return f"time = {int(site().readings[0][index].time.timestamp())}s"


def delays_s(rig, index, plants, per_s):
    """Send a reading of each plant at an even rate, and watch for their points."""
    waiting, delays, sent, started = {}, [], 0, time.monotonic()
    with rig.producer() as send:
        while len(delays) < len(plants):
            assert time.monotonic() < started + 1200, "points went missing"
            due = plants[sent : 1 + int((time.monotonic() - started) * per_s)]
            for message in messages([index], due):
                waiting[message.key] = time.monotonic()
                send(message.value, key=message.key.encode())
            sent += len(due)
            time.sleep(0.1)
            oldest = " OR ".join(f"plant = '{plant}'" for plant in list(waiting)[:100]) or "false"
            query = f"SELECT power_w, plant FROM reading WHERE {at(index)} AND ({oldest})"
            delays += [time.monotonic() - waiting.pop(row["plant"]) for row in rig.query(query)]
    return delays


def latency(plants):
    """All plants close their day at one instant. Some more, as in another zone, do not."""
    per_s = plants / INTERVAL_S
    probes = PLANTS_A_SITE * math.ceil(per_s * LATENCY_S / 2 / PLANTS_A_SITE)
    others, closing = range(plants, plants + probes), range(0, plants, max(1, plants // probes))
    with warm_fleet(plants + probes, CLOSING - 2) as (rig, start):
        worker = start()
        flood(rig, messages([CLOSING - 2], range(plants + probes)))
        rig.drain(timeout_s=1200)
        flood(rig, messages([CLOSING - 1], range(plants)))
        rig.drain(timeout_s=1200)
        started, steps = time.monotonic(), worker.health()["refits"]
        flood(rig, messages([CLOSING], range(plants)))
        sent, count = time.monotonic(), f"SELECT count(power_w) FROM reading WHERE {at(CLOSING)}"
        with ThreadPoolExecutor() as pool:
            elsewhere = pool.submit(delays_s, rig, CLOSING - 1, others, per_s / 2)
            own = pool.submit(delays_s, rig, CLOSING + 1, closing, per_s / 2)
            wait_for(
                lambda: sum(row["count"] for row in rig.query(count)) >= 0.99 * plants,
                *("the closing readings' points", 3600, 0.5),
            )
            burst_s = time.monotonic() - sent
            delays = {"of other sites": elsewhere.result(), "of the closing sites": own.result()}
        probed_s = time.monotonic() - started
        # The worker's count, since days are stored only when their whole batch has closed.
        closed = PLANTS_A_SITE * int(worker.health()["refits"] - steps)
        assert 0 < closed < plants, f"{closed} closes in {probed_s:.0f} s: raise --plants"
        wait_for(lambda: rig.query("SELECT count(date) FROM daily"), "the first days", 600)
        stored_s = time.monotonic() - started
    for whose, values in delays.items():
        worst = np.percentile(values, 99)
        measure = f"Reading to point during the closes of {plants:,} plants, 99th percentile"
        yield f"{measure} of {len(values)} readings {whose}", f"{worst:.1f} s", "5 s", worst <= 5
    measure = (
        f"The {plants:,} readings that start those closes at one instant, to 99% of their points"
    )
    yield measure, f"{burst_s:.1f} s", "", None
    yield "Closes done in that time", f"{closed:,} in {probed_s:.0f} s", "", None
    yield "The first of them are in InfluxDB within", f"{stored_s:.0f} s", "", None


def main():
    parts = {part.__name__: part for part in (rate, fleet, years, latency)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--plants", type=int, default=10_000)
    arguments = parser.parse_args()
    print_table(row for name in arguments.parts or parts for row in parts[name](arguments.plants))


if __name__ == "__main__":
    main()
