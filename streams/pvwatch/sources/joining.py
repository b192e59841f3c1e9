"""Makes whole readings of values that come one at a time, or only when they change."""

import datetime as dt
import math
from collections.abc import Collection

from msgspec import Struct
from msgspec.structs import replace

from pvwatch.telemetry.exports.convert import RainCounter
from pvwatch.telemetry.records import MEASUREMENTS, Reading

#: A logger sends the values of one poll within this time, and polls less often.
JOIN_S = 2.0
#: Power or light that has not changed for this long is a dead sender's, not a clipped inverter's.
HOLD_OUTPUT_S = 6 * 3600
#: Zero stands through the longest night, and a temperature or a limit through a day.
HOLD_S = 24 * 3600
#: How long after an interval's end a change within it may still arrive.
HOLD_WAIT_S = 30

_OUTPUTS = frozenset({"power_w", "irradiance_wm2", "ghi_wm2", "dc_current_a"})
#: A counter is read at the interval's end. Every other held value is averaged over it.
_COUNTERS = frozenset({"energy_wh"})


class Held(Struct, array_like=True):
    """A value that stands until the next, and its integral over the open interval."""

    value: float
    until: float
    integral: float = 0.0
    seconds: float = 0.0


class Join(Struct):
    """What one plant or site carries over from message to message. Times are seconds since 1970."""

    plant: str
    site: str | None
    interval_s: float
    #: Of the last message: its topic and number, when it arrived, and the time that it bore.
    source: str = ""
    line: int = 0
    arrived: float = 0.0
    time: float = 0.0
    #: The reading that awaits its other values.
    partial: Reading | None = None
    held: dict[str, Held] = {}
    integrated_to: float = 0.0
    #: The last time and value of each running total, and of each amount gathered in an interval.
    last: dict[str, tuple[float, float]] = {}

    def add(self, reading: Reading, expected: Collection[str]) -> list[Reading]:
        """Take in some values, and return the readings that are now whole.

        A reading is whole when it has every `expected` field, or when the next one begins.
        """
        new, done = _fields(reading), []
        if not new:
            return []
        if partial := self.partial:
            apart_s = abs((reading.time - partial.time).total_seconds())
            if apart_s >= JOIN_S or new & _fields(partial):
                done.append(partial)
            else:
                values = {name: getattr(reading, name) for name in new}
                reading = replace(partial, **values, invalid=partial.invalid + reading.invalid)
        if _fields(reading).issuperset(expected):
            self.partial = None
            return [*done, reading]
        self.partial = reading
        return done

    def hold(self, time: float, values: dict[str, float | None]) -> list[Reading]:
        """Let values stand from `time` on (None ends one), and return the intervals before."""
        done = self.run_to(time)
        for name, value in values.items():
            if value is not None:
                held = self.held.setdefault(name, Held(value, time))
                longest_s = HOLD_OUTPUT_S if value > 0 and name in _OUTPUTS else HOLD_S
                held.value, held.until = value, time + longest_s
            elif name in self.held:
                self.held[name].until = time
        return done

    def due(self, now: float) -> list[Reading]:
        """Return the readings for which nothing more will come, by the listener's clock."""
        waited_s = now - self.arrived
        done = self.take_partial() if waited_s >= JOIN_S else []
        # By the sender's own clock, which may be that of a backlog.
        ended = (self.time + waited_s - HOLD_WAIT_S) // self.interval_s * self.interval_s
        return done + self.run_to(ended) if self.held else done

    def take_partial(self) -> list[Reading]:
        partial, self.partial = self.partial, None
        return [partial] if partial else []

    def run_to(self, time: float) -> list[Reading]:
        """Return a reading of the held values for each interval that ends by `time`."""
        done = []
        while self.held and self.integrated_to < time:
            end = (math.floor(self.integrated_to / self.interval_s) + 1) * self.interval_s
            self._integrate(min(end, time))
            if end <= time:
                done += self._end_interval(end)
        self.integrated_to = max(self.integrated_to, time)
        return done

    def rise(self, name: str, time: float, total: float) -> float | None:
        """Return what a gauge's running total has gained since the last one."""
        before = self.last.get(name)
        if before and time <= before[0]:
            return None
        if total or not before:
            self.last[name] = time, total
        gauge = RainCounter()
        if before:
            gauge.fallen_mm(*before)
        return gauge.fallen_mm(time, total)

    def rate(self, name: str, time: float, amount: float) -> float:
        """Return an amount gathered since the last message, such as Wh, as its rate an hour."""
        gap_s = time - self.last.get(name, (time,))[0]
        self.last[name] = time, amount
        return (
            amount * 3600 / (gap_s if JOIN_S < gap_s < 0.9 * self.interval_s else self.interval_s)
        )

    def _integrate(self, time: float) -> None:
        for held in self.held.values():
            seconds = max(0.0, min(time, held.until) - self.integrated_to)
            held.integral += held.value * seconds
            held.seconds += seconds
        self.integrated_to = time

    def _end_interval(self, end: float) -> list[Reading]:
        values = {
            name: held.value if name in _COUNTERS else round(held.integral / held.seconds, 6)
            for name, held in self.held.items()
            if held.seconds
        }
        self.held = {n: Held(h.value, h.until) for n, h in self.held.items() if h.until > end}
        empty = Reading(self.plant, dt.datetime.fromtimestamp(end, dt.UTC), site=self.site)
        return [replace(empty, **values)] if values else []


def _fields(reading: Reading) -> set[str]:
    return {name for name in MEASUREMENTS if getattr(reading, name) is not None}.union(
        reading.invalid
    )
