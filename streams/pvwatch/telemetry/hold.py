"""Readings at even intervals from a record of changes, in which a value stands until the next."""

import math
from collections.abc import Collection, Iterator, Sequence

from msgspec import Struct

from pvwatch.telemetry.records import LIGHT, MEASUREMENTS

#: No sun shines steadily for longer, so after this much silence the recorder has stopped.
MAX_SUNLIT_HOLD_S = 86_400
#: Bounds the readings that one wrong stamp can call into being.
MAX_HOLD_S = 31 * 86_400

_SUNLIT = [MEASUREMENTS.index(name) for name in ("power_w", *LIGHT)]
_AMOUNTS = {MEASUREMENTS.index(name) for name in ("rain_mm", "snowfall_cm")}
_COUNTER = MEASUREMENTS.index("energy_wh")

#: An interval's end in seconds since 1970, and a value or None for each of MEASUREMENTS.
Interval = tuple[float, list[float | None]]


class Averager(Struct):
    """Turns one plant's changes, given in time order, into a value for each interval.

    A slot is a position in MEASUREMENTS. A held slot gives its time-weighted mean, if it was known
    for half of the interval. Any other gives the mean of its samples, rain and snow their sum, and
    the energy counter its last value. Intervals end at `origin_s` plus a multiple of `step_s`.
    """

    step_s: float
    held_slots: Sequence[int]
    origin_s: float = 0
    #: The end of the interval that is being gathered; infinite while there is none.
    due: float = math.inf
    standing: dict[int, float] = {}
    sums: dict[int, float] = {}
    weights: dict[int, float] = {}
    changed_at: float = -math.inf
    summed_until: float = -math.inf

    def add(
        self, at: float, values: Sequence[float | None], ended_slots: Collection[int] = ()
    ) -> list[Interval]:
        """Take the values recorded at `at`, and return the intervals that ended before then.

        None leaves a held value standing. Those of `ended_slots` are unknown from now on.
        """
        finished = list(self.until(math.nextafter(at, -math.inf)))
        if self.due == math.inf:
            steps = math.ceil((at - self.origin_s) / self.step_s)
            self.due, self.summed_until = self.origin_s + steps * self.step_s, at
        self._sum_standing(at)
        self.changed_at = max(at, self.changed_at)
        for slot in ended_slots:
            self.standing.pop(slot, None)
        for slot, value in enumerate(values):
            if value is None:
                continue
            if slot in self.held_slots:
                self.standing[slot] = value
            elif slot == _COUNTER:
                self.sums[slot] = value
            else:
                self.sums[slot] = self.sums.get(slot, 0) + value
                self.weights[slot] = 1 if slot in _AMOUNTS else self.weights.get(slot, 0) + 1
        return finished

    def until(self, at: float) -> Iterator[Interval]:
        """Yield the intervals that end no later than `at`, leaving out those with no value."""
        while self.due <= at:
            end = self.due
            if end - self.changed_at > MAX_SUNLIT_HOLD_S:
                for slot in filter(self.standing.get, _SUNLIT):
                    del self.standing[slot]
            self._sum_standing(end)
            values = [self._value(slot) for slot in range(len(MEASUREMENTS))]
            self.sums, self.weights = {}, {}
            if end - self.changed_at > MAX_HOLD_S:
                self.standing = {}
            self.due = end + self.step_s if self.standing else math.inf
            if any(value is not None for value in values):
                yield end, values

    def _sum_standing(self, at: float) -> None:
        if (seconds := at - self.summed_until) > 0:
            for slot, value in self.standing.items():
                self.sums[slot] = self.sums.get(slot, 0) + value * seconds
                self.weights[slot] = self.weights.get(slot, 0) + seconds
            self.summed_until = at

    def _value(self, slot: int) -> float | None:
        held = slot in self.held_slots
        if slot == _COUNTER:
            return (self.standing if held else self.sums).get(slot)
        weight = self.weights.get(slot, 0)
        if not weight or (held and weight < self.step_s / 2):
            return None
        return round(self.sums[slot] / weight, 9)


class Repeater(Averager):
    """For changes that are stamped at the ends of even intervals: each gives its last value."""

    def _value(self, slot: int) -> float | None:
        return self.standing.get(slot) if slot in self.held_slots else super()._value(slot)
