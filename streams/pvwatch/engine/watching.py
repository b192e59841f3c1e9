"""Shows the newest reading to the running totals and the live alarms."""

import datetime as dt

from msgspec import msgpack
from msgspec.structs import replace

from pvwatch.engine.alarms.book import Alarms
from pvwatch.engine.calendar import calendar_of
from pvwatch.engine.live import Live
from pvwatch.engine.results import AlarmKind, Progress
from pvwatch.engine.state import Today
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import MEASUREMENTS, Reading

#: What an acknowledgement closes at once. The site closes `peer_deficit`.
LOSS_ALARMS: tuple[AlarmKind, ...] = ("underperformance", "sustained_loss", "mppt")


def watch(
    plant: Plant, today: Today, reading: Reading, time: float, date: dt.date, alarms: Alarms
) -> Progress | None:
    """Return the reading beside its expectation, if it is new and holds power or light."""
    if time == today.live.time and today.half:
        today.live, first = msgpack.decode(today.half, type=tuple[Live, Reading])
        sent = {name: getattr(reading, name) for name in MEASUREMENTS}
        reading = replace(first, **{name: v for name, v in sent.items() if v is not None})
    has_power = reading.power_w is not None or reading.energy_wh is not None
    has_light = reading.irradiance_wm2 is not None
    if time <= today.live.time or not (has_power or has_light):
        return None
    # Power and light may come in two messages: the second then takes the step again, with both.
    today.half = b"" if has_power and has_light else msgpack.encode((today.live, reading))

    washed, maintenance = _pass_events(plant, today, time, date, alarms)
    progress, moment = today.live.follow(
        plant, today.dawn, date, time, reading, washed, today.drift_ratio
    )
    if moment is not None:
        moment.maintenance, moment.accepted = maintenance, today.accepting
        for watcher in today.watchers:
            watcher.watch(plant, moment, alarms)
    return progress


def acknowledge(today: Today, time: float, alarms: Alarms) -> None:
    """Close the loss alarms, and have the next close take the plant's output as normal."""
    today.acknowledged, today.accepting = time, True
    for kind in LOSS_ALARMS:
        for name in alarms.names(kind):
            alarms.close(name, time)


def _pass_events(
    plant: Plant, today: Today, time: float, date: dt.date, alarms: Alarms
) -> tuple[bool, bool]:
    """Act on the events that a reading has reached; return whether washed, and in maintenance."""
    washed = maintenance = False
    for entry in [entry for entry in today.ahead if entry.time < time]:
        if entry.kind == "maintenance" and entry.until > time - 60 * plant.interval_minutes:
            maintenance = True
        elif entry.kind == "wash" and calendar_of(plant.timezone).date_of(entry.time) == date:
            washed = True
        else:
            today.ahead.remove(entry)
            if entry.kind == "acknowledge":
                acknowledge(today, entry.time, alarms)
    return washed, maintenance
