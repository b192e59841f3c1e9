"""An episode is one cause from its start to its end. Its result is an `Alarm`."""

from copy import copy
from typing import Literal

from msgspec import Struct

from pvwatch.engine.calendar import DAY_S, HOUR_S, calendar_of
from pvwatch.engine.results import Alarm, AlarmKind
from pvwatch.telemetry.plant import Plant

#: `fault` gathers underperformance, a step, a deficit among peers and the DC values.
Cause = Literal["outage", "snow", "curtailment", "fault", "sensor", "silent"]

#: A cause that returns within this long of its end is the same episode again.
RETURN_S: dict[Cause, float] = {
    "outage": 26 * HOUR_S,
    "snow": 2 * DAY_S,
    "curtailment": 3 * DAY_S,
    "fault": 3 * DAY_S,
    "sensor": 14 * DAY_S,
    "silent": 0,
}
#: An episode is remembered while late data may still change it.
REMEMBERED_S = 18 * DAY_S


class Episode(Struct, array_like=True):
    cause: Cause
    kind: AlarmKind
    #: When the engine was sure of it, and when it had begun.
    opened: float
    since: float
    closed: float | None = None
    lost_kwh: float | None = None
    detail: str = ""
    #: What its intervals should have made.
    due_kwh: float = 0.0
    #: The key of the lasting fault that it stands for.
    fault: str | None = None
    #: The operator closed it, so whatever follows is new.
    acknowledged: bool = False
    #: The largest share of the output that its lasting fault has taken.
    depth: float | None = None

    def alarm(self, plant: Plant) -> Alarm:
        local = calendar_of(plant.timezone).local
        closed = None if self.closed is None else local(self.closed)
        return Alarm(plant.id, self.kind, local(self.opened), closed, self.lost_kwh, self.detail)

    def close(self, time: float) -> None:
        if self.closed is None:
            self.closed = max(time, self.opened)


class Episodes(Struct, array_like=True):
    """A plant's open episodes, and those that ended lately."""

    items: list[Episode] = []
    #: The faults of its sensors, which stand until their values move again.
    sensor_faults: dict[str, str] = {}
    #: For so many more days with data, a clock that has jumped is worth an alarm.
    clock_days: int = 0

    def copy(self) -> "Episodes":
        items = [copy(each) for each in self.items]
        return Episodes(items, dict(self.sensor_faults), self.clock_days)

    def open(self, cause: Cause) -> list[Episode]:
        return [each for each in self.items if each.cause == cause and each.closed is None]

    def resume(self, cause: Cause, since: float) -> Episode | None:
        """Return the episode that a cause carries on or returns to, opened again."""
        for each in reversed(self.items):
            recent = each.closed is None or since - each.closed <= RETURN_S[cause]
            if each.cause == cause and each.fault is None and recent and not each.acknowledged:
                each.closed = None
                return each
        return None

    def start(self, cause: Cause, kind: AlarmKind, opened: float, since: float) -> Episode:
        while any((each.kind, each.opened) == (kind, opened) for each in self.items):
            opened += 1
        self.items.append(
            Episode(cause, kind, opened, since, None, None if cause == "sensor" else 0.0)
        )
        return self.items[-1]

    def forget(self, now: float) -> None:
        self.items = [e for e in self.items if e.closed is None or e.closed > now - REMEMBERED_S]
