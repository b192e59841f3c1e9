"""One plant's state in memory, and the records that it takes in. Its site steps it."""

import datetime as dt
from copy import copy

from msgspec.structs import replace

from pvwatch.engine import amending, migration
from pvwatch.engine.calendar import HOUR_S, ONE_DAY, calendar_of
from pvwatch.engine.closing import close_time
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake import records, rows
from pvwatch.engine.intake.events import StoredEvent, merged
from pvwatch.engine.intake.site_weather import WAITING_ROWS
from pvwatch.engine.live import Live
from pvwatch.engine.results import Progress, Result
from pvwatch.engine.state import (
    VERSION,
    DayStart,
    History,
    Snapshot,
    Today,
    decode,
    encode,
    packed,
    unpacked,
    version_of,
)
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import MEASUREMENTS, Event, Reading, Rejected

#: So many late records or new events are moved into the history at once, which bounds `today`.
PENDING_RECORDS = 500

_NO_HISTORY = encode(History())


class PlantState:
    """Its history is decoded only when a day closes, so that a worker can hold many thousands."""

    def __init__(self, plant: Plant, snapshot: Snapshot | None = None) -> None:
        self.plant, self.calendar = plant, calendar_of(plant.timezone)
        self.changed = False
        self._history: History | None = None
        self._stored = snapshot.history if snapshot else _NO_HISTORY
        if snapshot is None:
            self.today = Today(DayStart(DayModels(1000.0 * plant.capacity_kw)))
        elif version_of(snapshot.today) < VERSION:
            self.today, self._history = migration.plant_from_version_1(plant, snapshot)
            self.changed = True
        else:
            self.today = decode(snapshot.today, Today)
        #: `live` as it was before a reading that lacked power or light, and that reading.
        self._partial: tuple[Live, Reading] | None = None

    @property
    def history(self) -> History:
        if self._history is None:
            self._history = decode(self._stored, History)
        return self._history

    def snapshot(self) -> Snapshot:
        if self._history is not None:
            self._stored, self._history = encode(self._history), None
        return Snapshot(encode(self.today), self._stored)

    def copy(self) -> "PlantState":
        twin = copy(self)
        twin.today = unpacked(packed(self.today), Today)
        twin._history = self._history and unpacked(packed(self._history), History)
        return twin

    @property
    def first_open(self) -> dt.date | None:
        today = self.today
        return min(today.readings, default=None) if today.closed is None else today.closed + ONE_DAY

    @property
    def open_rows(self) -> int:
        return sum(map(len, self.today.readings.values())) // rows.ROW.itemsize

    def has_passed(self, date: dt.date, time: float = 0.0) -> bool:
        """Return whether its readings, with one at `time`, are past a day's end by its lateness."""
        past_s = max(time, self.today.newest) - self.calendar.end(date)
        return past_s > 0 and past_s >= self.plant.lateness_hours * HOUR_S

    @property
    def is_full(self) -> bool:
        return max(self.today.late, len(self.today.events)) >= PENDING_RECORDS

    def take_in_late(self) -> list[Result]:
        if not (self.today.late or self.today.events):
            return []
        self.changed = True
        return amending.take_in_late(self.plant, self.today, self.history)

    def add_reading(
        self, reading: Reading, time: float, date: dt.date, origin: int
    ) -> list[Result]:
        """Keep a reading for its day. Return why it was set aside, or the silence that it ends."""
        today = self.today
        if time <= today.newest and self.is_final(date):
            return [records.rejected(reading, records.TOO_OLD)]
        if origin != rows.OWN and date not in today.readings and self.open_rows > WAITING_ROWS:
            return [records.rejected(reading, records.TOO_EARLY)]
        if not self.add_row(date, rows.pack(time, reading, origin)):
            return [records.rejected(reading, records.TOO_MANY)]
        if origin != rows.OWN:
            return []
        is_new = time > today.newest
        if is_new:
            today.newest, today.ended, today.excused = time, False, False
        has_power = reading.power_w or reading.energy_wh is not None or reading.invalid
        if has_power and time > today.last_power:
            today.last_power = time
        elif not (is_new and today.silence.by_clock):
            return []
        return [*today.silence.add_power(self.plant, time)] if today.silence.episode else []

    def add_row(self, date: dt.date, row: bytes) -> bool:
        day = self.today.readings.setdefault(date, bytearray())
        day += row
        self.note(date)
        return records.thinned_to_fit(day, records.READINGS_A_DAY, 60)

    def add_event(self, event: Event) -> list[Rejected]:
        today, stored = self.today, StoredEvent.of(event)
        if self.is_final(self.calendar.date_of(stored.until)):
            return [records.rejected(event, records.TOO_OLD)]
        if event.kind == "acknowledge":
            if stored.time <= today.acknowledged:
                return []
            today.acknowledged = stored.time
            # It cannot change what a closed day taught, so it takes effect when the next begins.
            if today.closed is not None and stored.time <= self.calendar.end(today.closed):
                stored = replace(stored, time=close_time(self.plant, today.closed) + 1)
        if event.kind in ("wash", "maintenance", "acknowledge"):
            today.work = merged(today.work, [stored])
        today.events.append(stored)
        self.note(self.calendar.date_of(stored.time))
        return []

    def note(self, date: dt.date) -> None:
        """Mark a day as changed."""
        today, self.changed = self.today, True
        if today.previewed is not None and date <= today.previewed:
            today.previewed = None
        if today.closed is not None and date <= today.closed:
            today.late += 1

    def is_final(self, date: dt.date) -> bool:
        newest = self.today.newest
        return newest > 0 and date < self.calendar.date_of(newest) - records.AMENDABLE

    def follow(
        self, reading: Reading, time: float, date: dt.date, by_peers: float | None
    ) -> Progress | None:
        """Return a reading beside its expectation, if it is the newest and holds power or light."""
        today = self.today
        if time == today.live.time and self._partial:
            today.live, first = self._partial
            sent = {name: getattr(reading, name) for name in MEASUREMENTS}
            reading = replace(first, **{name: v for name, v in sent.items() if v is not None})
        has_power = reading.power_w is not None or reading.energy_wh is not None
        has_light = reading.irradiance_wm2 is not None or reading.ghi_wm2 is not None
        if time <= today.live.time or not (has_power or has_light):
            return None
        # Power and light may come in two messages: the second then takes the step again, with both.
        self._partial = None if has_power and has_light else (today.live.copy(), reading)
        models = today.start.models
        washed = any(
            e.kind == "wash" and self.calendar.start(date) < e.time < time for e in today.work
        )
        scale = models.clean_scale if washed else models.scale
        return today.live.follow(
            self.plant, models, today.start.carry, date, time, reading, scale, by_peers
        )
