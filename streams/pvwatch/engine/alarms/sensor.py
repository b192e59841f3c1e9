"""One alarm for a plant's sensors and its logger's clock, which names every one at fault."""

import numpy as np

from pvwatch.engine.alarms.episodes import Episodes
from pvwatch.engine.quality.day import Day
from pvwatch.engine.quality.power import BATTERY, TENFOLD
from pvwatch.engine.stages import JudgedDay
from pvwatch.telemetry.plant import Plant

#: A clock that has kept its new time for this many days with data is taken to be right.
CLOCK_DAYS = 7


def review_sensors(plant: Plant, episodes: Episodes, judged: JudgedDay, time: float) -> None:
    day = judged.day
    if not day.sent.reported.any():
        return
    # A sensor has not recovered until its values move again.
    mute = {
        name: fault
        for name, fault in episodes.sensor_faults.items()
        if name in day.sent.values and not _moves(day, name) and day.acknowledged is None
    }
    faults = episodes.sensor_faults = mute | day.sensor_faults
    if judged.condition.doubt:
        faults = dict([judged.condition.doubt]) | faults
    clock_h = day.after.sky.clock_h
    jumped = clock_h != day.before.sky.clock_h
    episodes.clock_days = CLOCK_DAYS if jumped else max(episodes.clock_days - 1, 0)
    if clock_h and episodes.clock_days:
        faults = faults | {"time": f"has jumped {clock_h:+g} h against the sun"}

    ongoing = episodes.open("sensor")
    for episode in ongoing[bool(faults) or judged.condition.doubted :]:
        episode.close(time)
        episode.acknowledged = day.acknowledged is not None
    if faults and (ongoing or not day.maintenance.any()):
        before = ongoing[0] if ongoing else episodes.resume("sensor", time)
        episode = before or episodes.start("sensor", "sensor", time, time)
        found = "; ".join(f"{name} {fault}" for name, fault in sorted(faults.items()))
        remedy = "Check the sensor, its cable and the logger, not the array."
        explained = set(faults.values()) <= {BATTERY, TENFOLD}
        episode.detail = f"{plant.id}: {found}." + ("" if explained else f" {remedy}")


def _moves(day: Day, name: str) -> bool:
    values = day.sent.values[name]
    if name == "power_w" and np.isnan(values).all():
        values = day.sent.values["energy_wh"]
    return len(np.unique(values[np.isfinite(values)])) > 1
