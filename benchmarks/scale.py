"""One worker, many plants: python -m benchmarks.scale [rate|fleet|years|latency]... [--plants N]

Every plant starts from the state that one simulated plant reached in five weeks, so its model and
its history have their full size. `fleet` gives the time and the memory of a day.
"""

import argparse
import contextlib
import datetime as dt
import subprocess
import sys
import time
from collections import namedtuple
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks.servers import flood, print_table, private_rig
from pvwatch.agents.queries import read_raw
from pvwatch.agents.wire import outgoing
from pvwatch.engine.plant import PlantEngine
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.records import Reading
from tests.integration.rig import wait_for

WARM_DAYS = 35
PLANTS_A_SITE = 20
INTERVAL_S = 600
A_DAY = 86_400 // INTERVAL_S
LATENCY_S = 45
#: Growth from the first year to the third that still counts as flat.
FLAT = 1.05
KEYS = (
    "timezone",
    "capacity_kw",
    "interval_minutes",
    "latitude",
    "longitude",
    "price_per_kwh",
    "wash_cost",
)


Warmed = namedtuple("Warmed", "plant snapshot day closing")


def simulated(days, interval_minutes=10):
    start = dt.date.today() - dt.timedelta(days + 2)
    sky = Weather("desert", days=days, seed=1, interval_minutes=interval_minutes, start=start)
    plant = SimulatedPlant("p0", sky, capacity_kw=100, price_per_kwh=0.12, wash_cost=80)
    return plant.plant, [record for record in plant.records() if isinstance(record, Reading)]


def moved_to_last_night(plant, readings):
    """Move a plant to where its last day is just due to close, so that ticks find it live."""
    now, last = dt.datetime.now(dt.UTC), readings[-1].time
    hours = (1 - now.hour + 12) % 24 - 12
    zone = dt.timezone(dt.timedelta(hours=hours))
    days = now.astimezone(zone).date() - last.date()
    longitude = plant.longitude + 15 * (hours - last.utcoffset().total_seconds() / 3600)
    plant = replace(plant, timezone=f"Etc/GMT{-hours:+d}", longitude=(longitude + 180) % 360 - 180)
    return plant, [replace(r, time=r.time.replace(tzinfo=zone) + days) for r in readings]


def warmed():
    """Return a plant, its state at 02:00, and its next 24 hours, which end by closing a day."""
    plant, readings = simulated(WARM_DAYS + 1)
    plant, readings = moved_to_last_night(plant, readings[: WARM_DAYS * A_DAY + 12])
    engine = PlantEngine(plant)
    for reading in readings[:-A_DAY]:
        engine.apply(reading)
    return Warmed(plant, engine.snapshot(), readings[-A_DAY:-1], readings[-1])


def write_fleet(rig, plant, count):
    lines = ["[defaults]", *(f"{key} = {getattr(plant, key)!r}" for key in KEYS)]
    lines += [f'[plants.p{n}]\nsite = "s{n // PLANTS_A_SITE}"' for n in range(count)]
    (rig.folder / "fleet.toml").write_text("\n".join(lines))
    return rig.folder / "fleet.toml"


@contextlib.contextmanager
def warm_fleet(warm, count, already=()):
    """Yield a rig, and a function that starts its worker with the default settings."""
    engine = PlantEngine(warm.plant, warm.snapshot)
    for reading in already:
        engine.apply(reading)
    with private_rig(partitions=8) as rig:
        fleet = write_fleet(rig, warm.plant, count)
        rig.seed([f"p{n}" for n in range(count)], engine.snapshot(), dt.datetime.now(dt.UTC))
        for setting in ("TICK_SECONDS", "SESSION_SECONDS", "JOBS"):
            del rig.environment[f"PVWATCH_{setting}"]
        yield rig, lambda: rig.worker(fleet).ready()


def for_fleet(readings, plants):
    return (outgoing(replace(reading, plant=f"p{n}")) for reading in readings for n in plants)


def rate(plants):
    count, warm = plants // 10, warmed()
    total = count * len(warm.day)
    with warm_fleet(warm, count) as (rig, start):
        flood(rig, for_fleet(warm.day, range(count)))
        script = Path(__file__).with_name("bare_faust.py")
        peer = [
            sys.executable,
            script,
            rig.broker.address,
            rig.broker.topic("telemetry"),
            str(total),
        ]
        bare = float(subprocess.check_output(peer, cwd=rig.folder, stderr=subprocess.DEVNULL))
        worker, started = start(), time.monotonic()
        wait_for(lambda: worker.health()["records"] >= total, "the readings", 1200)
        ours = total / (time.monotonic() - started)
        assert rig.query("SELECT count(power_w) FROM reading")[0]["count"] == total
    figure = f"{ours / bare:.2f} ({ours:,.0f} against {bare:,.0f} a second)"
    yield (
        f"Rate on {count:,} plants' readings, against a bare agent",
        figure,
        "at least 0.4",
        ours >= 0.4 * bare,
    )


def one_day(count):
    """Return the seconds, peak KB and seconds a refit, for a logger that sleeps at night."""
    warm = warmed()
    readings = [*(reading for reading in warm.day if reading.power_w), warm.closing]
    with warm_fleet(warm, count) as (rig, start):
        flood(rig, for_fleet(readings, range(count)))
        worker, started = start(), time.monotonic()
        rig.drain(timeout_s=3600)
        seconds, health = time.monotonic() - started, worker.health()
        fitted = rig.query("SELECT count(failed) FROM refit WHERE nlme_status = 'fitted'")
        assert fitted[0]["count"] == count, fitted
        return seconds, worker.memory_kb("VmHWM"), health["refit_seconds"] / health["refits"]


def fleet(plants):
    (small_s, small_kb, _), (large_s, large_kb, refit_s) = one_day(plants // 10), one_day(plants)
    figure = f"{large_s / small_s:.1f} ({large_s:.0f} s against {small_s:.0f} s)"
    yield (
        f"A day with every refit, {plants:,} plants against {plants // 10:,}",
        figure,
        "at most 11",
        large_s <= 11 * small_s,
    )
    each_kb = (large_kb - small_kb) / (plants - plants // 10)
    figure = f"{each_kb:.0f} KB ({large_kb / 1000:,.0f} MB in all)"
    yield "Peak memory for each further plant", figure, "at most 250 KB", each_kb <= 250
    yield "One day's close with its refit", f"{1000 * refit_s:.0f} ms", "", None


def years(_plants):
    plant, readings = simulated(3 * 365, interval_minutes=30)
    year, memory_kb, state_kb = len(readings) // 3, [], []
    with private_rig(partitions=1) as rig:
        worker = rig.worker(write_fleet(rig, plant, 1), "--tick-seconds", 60)
        for part in (readings[:year], readings[year:]):
            flood(rig, map(outgoing, part))
            rig.drain(timeout_s=1200)
            memory_kb.append(worker.memory_kb())
            state_kb.append(max(map(len, list(read_raw(rig.broker, "state"))[-4:])) / 1000)
    for name, (first, third) in (("Worker's memory", memory_kb), ("A plant's state", state_kb)):
        figure = f"{third / first:.2f} ({third:,.0f} KB against {first:,.0f} KB)"
        yield f"{name}, third year against first", figure, f"at most {FLAT}", third <= FLAT * first


def delays_s(rig, reading, count, per_s):
    """Send one reading of each of `count` plants at an even rate, and watch for their points."""
    waiting, delays, sent, started = {}, [], 0, time.monotonic()
    with rig.producer() as send:
        while len(delays) < count:
            assert time.monotonic() < started + 1200, "points went missing"
            due = range(sent, min(count, 1 + int((time.monotonic() - started) * per_s)))
            for message in for_fleet([reading], due):
                waiting[message.key] = time.monotonic()
                send(message.value, key=message.key.encode())
            sent += len(due)
            time.sleep(0.1)
            oldest = " OR ".join(f"plant = '{plant}'" for plant in list(waiting)[:100]) or "false"
            where = f"time = {int(reading.time.timestamp())}s AND ({oldest})"
            for row in rig.query(f"SELECT observed_kwh, plant FROM reading WHERE {where}"):
                delays.append(time.monotonic() - waiting.pop(row["plant"]))
    return delays


def latency(plants):
    warm = warmed()
    per_s, lit = plants / INTERVAL_S, [reading for reading in warm.day if reading.power_w]
    count = int(per_s * LATENCY_S)
    with warm_fleet(warm, plants, already=lit[:-2]) as (rig, start):
        worker, burst_started = start(), time.monotonic()
        flood(rig, for_fleet(lit[-2:-1], range(plants)))
        wait_for(lambda: worker.health()["records"] >= plants, "the burst")
        burst_s = time.monotonic() - burst_started
        by_day = np.percentile(delays_s(rig, lit[-1], count, per_s), 99)
        at_night = np.percentile(delays_s(rig, warm.closing, count, per_s), 99)
    measure = f"Reading to point at {per_s:.1f} a second, 99th percentile"
    yield f"{measure}, by day", f"{by_day:.2f} s", "within 5 s", by_day <= 5
    yield f"{measure}, when each reading brings a refit", f"{at_night:.2f} s", "", None
    yield (
        f"All {plants:,} plants' readings at one instant, to a new worker",
        f"{burst_s:.1f} s",
        "",
        None,
    )


def main():
    parts = {part.__name__: part for part in (rate, fleet, years, latency)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--plants", type=int, default=10_000)
    arguments = parser.parse_args()
    print_table(row for name in arguments.parts or parts for row in parts[name](arguments.plants))


if __name__ == "__main__":
    main()
