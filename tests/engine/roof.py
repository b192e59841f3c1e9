"""A small made-up plant whose every loss the test chooses."""

import datetime as dt
from math import pi, sin
from random import Random

from msgspec.structs import replace

from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Reading
from tests.plants import Run

START = dt.datetime(2023, 3, 1, tzinfo=dt.UTC)
ROOF = Plant(id="roof", timezone="UTC", capacity_kw=10, interval_minutes=30)


def at(day, hour=0.0):
    return START + dt.timedelta(days=day, hours=hour)


def event(kind, day, hour=0.0, value=None, plant="roof"):
    return Event(plant, at(day, hour), kind, value)


def readings(days, plant=ROOF, factor=lambda day: 1.0, seed=0):
    """Return readings in changing weather. `factor` takes the time in days."""
    sky, noise, found = Random(0), Random(seed), []
    steps = round(24 * 60 / plant.interval_minutes)
    for day in range(days):
        clear, spell = sky.uniform(0.6, 1), noise.gauss(1, 0.004)
        for step in range(1, steps + 1):
            hour = 24 * (step - 0.5) / steps
            light = round(
                max(0.0, sin(pi * (hour - 6) / 12)) * 1000 * clear * sky.uniform(0.9, 1), 1
            )
            ambient = 15 + light / 100 + sky.uniform(-1, 1)
            share = 0.9 * light / 1000 * (1 - 0.004 * (ambient + 0.03 * light - 25))
            power = 1000 * plant.capacity_kw * share * spell * noise.gauss(1, 0.01)
            time, power = at(day, 24 * step / steps), power * factor(day + hour / 24)
            found.append(Reading(plant.id, time, power, None, light, ambient))
    return found


def during(start, end, factor):
    return lambda day: factor if start <= day < end else 1.0


def changed(records, start, end, **fields):
    """Return the readings with these fields, values or functions, set between two days."""
    return [
        replace(r, **{k: v(r) if callable(v) else v for k, v in fields.items()})
        if at(start) < r.time <= at(end)
        else r
        for r in records
    ]


def play(*records, plant=ROOF):
    """Run the lists of records, merged in time order with events first, to their end."""
    merged = sorted(
        (each for part in records for each in part), key=lambda r: (r.time, isinstance(r, Reading))
    )
    return Run({plant.id: plant}).feed(merged).end()
