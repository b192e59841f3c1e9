"""A plant's events, kept until the days that they bear on can no longer change."""

import datetime as dt
from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.intake.runs import Array, Mask
from pvwatch.telemetry.records import Event, EventKind


class StoredEvent(Struct, frozen=True, array_like=True, gc=False):
    """An event, as it is stored."""

    time: float
    kind: EventKind
    value: float | None = None
    for_date: dt.date | None = None

    @classmethod
    def of(cls, event: Event) -> "StoredEvent":
        return cls(event.time.timestamp(), event.kind, event.value, event.for_date)

    @property
    def until(self) -> float:
        """When it stops mattering."""
        if self.kind == "maintenance":
            return self.time + (self.value or 0) * HOUR_S
        if self.for_date is not None:
            day_after = dt.datetime.combine(self.for_date, dt.time(), dt.UTC) + dt.timedelta(days=2)
            return max(self.time, day_after.timestamp())
        return self.time


def merged(*lists: Iterable[StoredEvent]) -> list[StoredEvent]:
    """Return the events in time order. One sent again replaces the one before."""
    latest = {(e.time, e.kind, e.for_date or dt.date.min): e for each in lists for e in each}
    return [latest[key] for key in sorted(latest)]


def in_maintenance(starts: Array, ends: Array, events: Iterable[StoredEvent]) -> Mask:
    during = np.zeros(len(ends), bool)
    for event in events:
        if event.kind == "maintenance":
            during |= (ends > event.time) & (starts < event.until)
    return during
