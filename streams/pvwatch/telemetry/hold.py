"""Readings at even intervals from a record of changes, in which a value stands until the next."""

import math
from collections.abc import Collection, Iterator, Sequence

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


class Averager:
    """Turns one plant's changes, given in time order, into a value for each interval.

    A slot is a position in MEASUREMENTS. A held slot gives its time-weighted mean, if it was known
    for half of the interval. Any other gives the mean of its samples, rain and snow their sum, and
    the energy counter its last value. Intervals end at `origin_s` plus a multiple of `step_s`.
    """

    def __init__(self, step_s: float, held_slots: Collection[int], origin_s: float = 0) -> None:
        self._step_s, self._origin_s = step_s, origin_s
        self._held_slots = frozenset(held_slots)
        self._standing: dict[int, float] = {}
        self._sums: dict[int, float] = {}
        self._weights: dict[int, float] = {}
        self._changed_at = self._summed_until = -math.inf
        #: The end of the interval that is being gathered; infinite while there is none.
        self.due = math.inf

    def add(
        self, at: float, values: Sequence[float | None], ended_slots: Collection[int] = ()
    ) -> list[Interval]:
        """Take the values recorded at `at`, and return the intervals that ended before then.

        None leaves a held value standing. Those of `ended_slots` are unknown from now on.
        """
        finished = list(self.until(math.nextafter(at, -math.inf)))
        if self.due == math.inf:
            steps = math.ceil((at - self._origin_s) / self._step_s)
            self.due, self._summed_until = self._origin_s + steps * self._step_s, at
        self._sum_standing(at)
        self._changed_at = max(at, self._changed_at)
        for slot in ended_slots:
            self._standing.pop(slot, None)
        for slot, value in enumerate(values):
            if value is None:
                continue
            if slot in self._held_slots:
                self._standing[slot] = value
            elif slot == _COUNTER:
                self._sums[slot] = value
            else:
                self._sums[slot] = self._sums.get(slot, 0) + value
                self._weights[slot] = 1 if slot in _AMOUNTS else self._weights.get(slot, 0) + 1
        return finished

    def until(self, at: float) -> Iterator[Interval]:
        """Yield the intervals that end no later than `at`, leaving out those with no value."""
        while self.due <= at:
            end = self.due
            if end - self._changed_at > MAX_SUNLIT_HOLD_S:
                for slot in filter(self._standing.get, _SUNLIT):
                    del self._standing[slot]
            self._sum_standing(end)
            values = [self._value(slot) for slot in range(len(MEASUREMENTS))]
            self._sums, self._weights = {}, {}
            if end - self._changed_at > MAX_HOLD_S:
                self._standing = {}
            self.due = end + self._step_s if self._standing else math.inf
            if any(value is not None for value in values):
                yield end, values

    def _sum_standing(self, at: float) -> None:
        if (seconds := at - self._summed_until) > 0:
            for slot, value in self._standing.items():
                self._sums[slot] = self._sums.get(slot, 0) + value * seconds
                self._weights[slot] = self._weights.get(slot, 0) + seconds
            self._summed_until = at

    def _value(self, slot: int) -> float | None:
        held = slot in self._held_slots
        if slot == _COUNTER:
            return (self._standing if held else self._sums).get(slot)
        weight = self._weights.get(slot, 0)
        if not weight or (held and weight < self._step_s / 2):
            return None
        return round(self._sums[slot] / weight, 9)


class Repeater(Averager):
    """For changes that are stamped at the ends of even intervals: each gives its last value."""

    def _value(self, slot: int) -> float | None:
        return self._standing.get(slot) if slot in self._held_slots else super()._value(slot)
