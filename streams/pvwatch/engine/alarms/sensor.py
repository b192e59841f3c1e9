"""A sensor or a logger's clock that cannot be trusted."""

import numpy as np
from msgspec import Struct

from pvwatch.engine.alarms.book import Alarms, Open
from pvwatch.engine.alarms.evidence import Review
from pvwatch.engine.day.runs import Array
from pvwatch.telemetry.plant import Plant

#: A clock that has kept its new time for this many days with data is taken to be right.
CLOCK_DAYS = 7
#: Above any sensible threshold for `underperformance`.
LOW_SHARE = 0.9


class Sensor(Struct, tag="sensor"):
    """One alarm for the plant, which names every measurement at fault."""

    faults: dict[str, str] = {}
    clock_days: int = 0

    def review(self, plant: Plant, review: Review, alarms: Alarms) -> None:
        day = review.day
        if not len(day.rows):
            return
        alarms.check(float(day.rows["time"][-1]), lambda alarm: _stands(review, alarm))
        # A sensor has not recovered until its values move again.
        mute = {
            name: fault
            for name, fault in self.faults.items()
            if name not in ("time", "rain_mm")
            and not (_moves(day.rows[name]) or review.acknowledged)
        }
        self.faults = mute | day.sensor_faults
        clock_h = day.after.sky.clock_h
        self.clock_days = (
            CLOCK_DAYS if clock_h != day.before.sky.clock_h else max(self.clock_days - 1, 0)
        )
        if clock_h and self.clock_days:
            self.faults["time"] = f"has jumped {clock_h:+g} h against the sun"

        if not self.faults:
            alarms.close("sensor", review.time)
        elif "sensor" in alarms or not day.maintenance.any():
            found = "; ".join(f"{name} {fault}" for name, fault in sorted(self.faults.items()))
            detail = (
                f"{plant.id}: {found}. Check the sensor, its cable and the logger, not the array."
            )
            alarms.keep("sensor", "sensor", review.time, None, detail)


def _stands(review: Review, alarm: Open) -> bool:
    """Return whether an alarm stands, now that the whole day has shown which sensors lied.

    For its first hours, a frozen meter looks just like a derated inverter.
    """
    day = review.day
    index = np.searchsorted(day.rows["time"], alarm.opened)
    if alarm.kind == "outage":
        lit = day.paired[index] or day.daylight_s[index] > 0
        return bool(np.isfinite(day.power_w[index]) and lit)
    return bool(day.power_w[index] < LOW_SHARE * review.score.expected_w[index])


def _moves(values: Array) -> bool:
    return len(np.unique(values[np.isfinite(values)])) > 1
