"""A plant's clear-sky envelope: the most that each half hour of the day has lately brought."""

import numpy as np
from msgspec import Struct, field

from pvwatch.engine.intake.runs import Array, Labels
from pvwatch.engine.quality.day import Day
from pvwatch_models.expected.weather import Values

SLOTS = 48
SLOT_HOURS = (np.arange(SLOTS) + 0.5) * 24 / SLOTS
#: It sinks by this share a day, as fast as an autumn morning's light does.
FADING = 0.012
#: The mean follows about this many days.
MEAN_DAYS = 10
#: Light at the first share of the envelope is all diffuse, and at the second the sun is out.
OVERCAST, SUNNY = 0.4, 0.85


def _nothing() -> np.ndarray:
    return np.zeros(SLOTS, np.float16)


class Envelope(Struct, frozen=True, array_like=True):
    """Of light in kW/m², or of power as a share of capacity."""

    highest: np.ndarray = field(default_factory=_nothing)
    mean: np.ndarray = field(default_factory=_nothing)
    days: int = 0

    def at(self, hour: Values) -> Array:
        return np.asarray(np.interp(hour, SLOT_HOURS, self.highest))

    def usual(self, hour: Array) -> Array:
        return np.asarray(np.interp(hour, SLOT_HOURS, self.mean))

    def sunshine(self, hour: Values, values: Values) -> Array:
        """Return how far the sun is out, from 0 to 1."""
        clearness = values / np.maximum(self.at(hour), 0.02)
        share = (clearness - OVERCAST) / (SUNNY - OVERCAST)
        return np.asarray(np.minimum(np.maximum(share, 0), 1))

    def with_day(self, day: Day, values: Array) -> "Envelope":
        known = np.isfinite(values)
        if np.count_nonzero(known) < 3:
            return self
        if day.seconds[known].max() > 1200:
            order = day.hour.argsort()
            today = np.interp(SLOT_HOURS, day.hour[order], values[order], np.nan, np.nan)
        else:
            slot = slot_of(day.hour[known])
            count = np.bincount(slot, minlength=SLOTS)
            today = np.bincount(slot, values[known], SLOTS) / np.where(count, count, np.nan)
        moved = np.where(np.isnan(today), 0, today - self.mean) / min(self.days + 1, MEAN_DAYS)
        highest = np.fmax(today, self.highest.astype(float) * (1 - FADING * np.isfinite(today)))
        mean = self.mean + moved
        return Envelope(highest.astype(np.float16), mean.astype(np.float16), self.days + 1)


def slot_of(hour: Array) -> Labels:
    return (hour * (SLOTS / 24)).astype(np.intp) % SLOTS
