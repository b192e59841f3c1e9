"""Makes whole readings of values that come one at a time, or only when they change."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping

from msgspec import Struct
from msgspec.structs import replace

from pvwatch.telemetry.exports.convert import RainCounter
from pvwatch.telemetry.hold import Averager, Interval
from pvwatch.telemetry.records import MEASUREMENTS, Reading

#: A logger sends the values of one poll within this time, and polls less often.
JOIN_S = 2.0
#: A held value stands by the clock alone for this long. Then its sender counts as silent.
HOLD_S = 24 * 3600
#: How long after an interval's end a change within it may still arrive.
HOLD_WAIT_S = 30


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
    held: Averager | None = None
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

    def hold(self, values: Mapping[str, float | None], offset: dt.timedelta) -> list[Reading]:
        """Let the last message's values stand (None ends one), and return the intervals before.

        Intervals follow the clock of a time zone with this `offset`.
        """
        slots = [MEASUREMENTS.index(name) for name in values]
        held = self.held = self.held or Averager(self.interval_s, [], -offset.total_seconds())
        held.step_s, held.held_slots = self.interval_s, sorted({*held.held_slots, *slots})
        ended = [slot for slot in slots if values[MEASUREMENTS[slot]] is None]
        return self._readings(held.add(self.time, [*map(values.get, MEASUREMENTS)], ended))

    def due(self, now: float) -> list[Reading]:
        """Return the readings for which nothing more will come, by the listener's clock."""
        waited_s, done = now - self.arrived, []
        if self.partial and waited_s >= JOIN_S:
            done, self.partial = [self.partial], None
        if self.held:
            # By the sender's own clock, which may be that of a backlog.
            ended = min(self.time + waited_s - HOLD_WAIT_S, self.held.changed_at + HOLD_S)
            done += self._readings(self.held.until(ended))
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

    def _readings(self, intervals: Iterable[Interval]) -> list[Reading]:
        readings = []
        for end_s, values in intervals:
            empty = Reading(self.plant, dt.datetime.fromtimestamp(end_s, dt.UTC), site=self.site)
            readings.append(replace(empty, **dict(zip(MEASUREMENTS, values, strict=True))))
        return readings


def _fields(reading: Reading) -> set[str]:
    return {name for name in MEASUREMENTS if getattr(reading, name) is not None}.union(
        reading.invalid
    )
