"""Made-up dirt, to lay over a real plant."""

import datetime as dt

import numpy as np

from pvwatch.telemetry.records import Event
from tests.plants import real, scaled


def sawtooth(days, seed):
    """Return each day's loss, and the cleanings as {day: (kind, value)}.

    Dirt grows by 0.1 to 0.3% a day, at a new rate after each cleaning. Every 15 to 60 days comes
    one, before dawn: a logged wash, a heavy rain, a light rain that removes 30 to 70% of the dirt,
    or a full cleaning that nobody logged.
    """
    random = np.random.default_rng(seed)
    losses, cleanings = np.zeros(days), {}
    loss, rate, due = 0.0, random.uniform(0.001, 0.003), random.integers(15, 61)
    for day in range(days):
        loss += rate
        if day == due:
            kind = random.choice(["wash", "heavy", "light", "unlogged"])
            rain_mm = {"heavy": random.uniform(30, 50), "light": random.uniform(3, 10)}.get(kind)
            cleanings[day] = ("rain", rain_mm) if rain_mm else (str(kind), None)
            loss *= random.uniform(0.3, 0.7) if kind == "light" else 0.0
            rate, due = random.uniform(0.001, 0.003), day + random.integers(15, 61)
        losses[day] = loss
    return losses, cleanings


def soiled_desert(seed):
    """Return desert-array's fleet, its records with a sawtooth over them, and each date's loss."""
    fleet, records = real("desert-array")
    first = records[0].time.replace(hour=3, minute=0)
    losses, cleanings = sawtooth(370, seed)
    truth = {
        first.date() + dt.timedelta(days=day): loss for day, loss in enumerate(losses.tolist())
    }
    events = [
        Event("desert-array", first + dt.timedelta(days=day), kind, value)
        for day, (kind, value) in cleanings.items()
        if kind != "unlogged"
    ]
    records = scaled(records, lambda reading: 1 - truth[reading.time.date()])
    return fleet, sorted(records + events, key=lambda record: record.time), truth
