"""One plant's state machine: a record goes in, results come out."""

import datetime as dt

from msgspec import Struct
from msgspec.structs import replace

from pvwatch.engine import backlog
from pvwatch.engine.alarms import LiveAlarm, complete
from pvwatch.engine.alarms.book import Alarms
from pvwatch.engine.alarms.silent import watch_silence
from pvwatch.engine.calendar import HOUR_S, ONE_DAY, Calendar, calendar_of
from pvwatch.engine.closing import Closing, close_time
from pvwatch.engine.intake import keep_event, keep_reading
from pvwatch.engine.results import Result, SiteDay
from pvwatch.engine.state import History, Snapshot, Today, decode, encode
from pvwatch.engine.watching import acknowledge, watch
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Reading, Record

#: So many late records or new events are moved into the history at once, which bounds `today`.
PENDING_RECORDS = 500
#: A day that no reading has closed this long after it was due is closed by the clock.
OVERDUE_S = HOUR_S / 2


class Tick(Struct, frozen=True, gc=False):
    """The driver's clock, and when it last heard from the plant."""

    plant: str
    time: dt.datetime
    heard: dt.datetime


class PlantEngine:
    """Deterministic, with no I/O and no clock: the same records give the same results.

    A day closes for good when the readings pass its end by the allowed lateness. An end mark or
    the clock closes it provisionally, on a copy: the rows come out and the state stays open, so
    that whatever comes later gives the same results as if there had been no pause.
    """

    def __init__(self, plant: Plant, snapshot: Snapshot | None = None) -> None:
        self.plant = plant
        self._today = decode(snapshot.today, Today) if snapshot else Today()
        self._today.watchers = complete(self._today.watchers, LiveAlarm)
        # Decoded only for a slow step, so that a worker can hold thousands of plants.
        self._history = (
            snapshot.history if snapshot else encode(History(1000.0 * plant.capacity_kw))
        )

    @property
    def newest(self) -> dt.datetime | None:
        """The time of the newest reading."""
        return self._calendar.local(self._today.newest) if self._today.newest else None

    def snapshot(self) -> Snapshot:
        return Snapshot(encode(self._today), self._history)

    def is_slow(self, record: Record | Tick) -> bool:
        """Return whether the record needs the history, and so takes milliseconds and changes it."""
        today, time = self._today, record.time.timestamp()
        if isinstance(record, Tick):
            return today.late > 0 or self._overdue(time) is not None
        if max(today.late, len(today.entries)) >= PENDING_RECORDS:
            return True
        if isinstance(record, Event):
            return record.kind == "end"
        return time > today.newest and (today.late > 0 or self._is_due(time))

    def apply(self, record: Record | Tick) -> list[Result]:
        today, time = self._today, record.time.timestamp()
        alarms = Alarms(self.plant, today.book)
        results = self._catch_up(record, alarms) if self.is_slow(record) else []
        if isinstance(record, Reading):
            results += self._read(record, time, alarms)
        elif isinstance(record, Tick):
            results += self._tick(time, record.heard.timestamp(), alarms)
        elif record.kind == "end":
            today.ended = True
            results += self._preview(max(today.readings, default=None), time)
        elif rejected := keep_event(today, self._calendar, record):
            results.append(rejected)
        return [*results, *alarms.news]

    @property
    def _calendar(self) -> Calendar:
        return calendar_of(self.plant.timezone)

    def _read(self, reading: Reading, time: float, alarms: Alarms) -> list[Result]:
        today, calendar = self._today, self._calendar
        date = calendar.date_of(time)
        if rejected := keep_reading(today, calendar, reading, time, date):
            return [rejected]
        if time > today.newest:
            today.newest, today.ended = time, False
            alarms.close("silent", time)
        progress = watch(self.plant, today, reading, time, date, alarms)
        return [] if progress is None else [progress]

    def _catch_up(self, record: Record | Tick, alarms: Alarms) -> list[Result]:
        """Settle the backlog, and close the days that a reading has passed."""
        plant, today, time = self.plant, self._today, record.time.timestamp()
        history = decode(self._history, History)
        results: list[Result] = [*backlog.settle(plant, today, history)]
        if isinstance(record, Reading) and time > today.newest and self._is_due(time):
            while self._is_due(time) and (date := self._first_open()):
                results += Closing(plant, today, history, alarms).close(date)
                backlog.forget(today, history, self._calendar, time)
            alarms.restate()
            alarms.settle(alarms, until=close_time(plant, history.days[-1].date))
        results += backlog.trim(plant, history)
        self._history = encode(history)
        return results

    def _tick(self, now: float, heard: float, alarms: Alarms) -> list[Result]:
        today, overdue = self._today, self._overdue(now)
        if not today.ended:
            watch_silence(self.plant, today.dawn.carry.sky, today.newest, heard, now, alarms)
        never_heard = bool(alarms.news) and not today.newest
        return self._preview(overdue, now) if overdue or never_heard else []

    def _preview(self, last: dt.date | None, time: float) -> list[Result]:
        """Close the open days up to `last`, on a copy of the state."""
        plant, first = self.plant, self._first_open()
        if first is None or last is None:
            # Its site must not wait for a plant that has nothing to say.
            date = self._calendar.date_of(time)
            return [SiteDay(plant.site, plant.id, date, final=False)] if plant.site else []
        today, history = decode(encode(self._today), Today), decode(self._history, History)
        trial = Alarms(plant, today.book)
        results: list[Result] = []
        for offset in range((last - first).days + 1):
            results += Closing(plant, today, history, trial).close(first + offset * ONE_DAY)
        for entry in today.ahead:
            if entry.kind == "acknowledge":
                acknowledge(today, entry.time, trial)
        trial.restate()
        Alarms(plant, self._today.book).settle(trial, until=float("inf"))
        self._today.previewed = last
        results = [replace(r, final=False) if isinstance(r, SiteDay) else r for r in results]
        return [*results, *trial.news]

    def _first_open(self) -> dt.date | None:
        today = self._today
        return min(today.readings, default=None) if today.closed is None else today.closed + ONE_DAY

    def _is_due(self, time: float) -> bool:
        first = self._first_open()
        if first is None:
            return False
        past_s = time - self._calendar.end(first)
        return past_s > 0 and past_s >= self.plant.lateness_hours * HOUR_S

    def _overdue(self, now: float) -> dt.date | None:
        """Return the last day with readings that the clock should close, unless it has."""
        today, waited_s = self._today, self.plant.lateness_hours * HOUR_S + OVERDUE_S
        past = self._calendar.date_of(now - waited_s) - ONE_DAY
        last, first = min(max(today.readings, default=past), past), self._first_open()
        if first is None or last < first or (today.previewed and today.previewed >= last):
            return None
        return last


def step(
    plant: Plant, snapshot: Snapshot | None, record: Record | Tick
) -> tuple[Snapshot, list[Result]]:
    """Apply a record as a pure function, which a driver may run in another process."""
    engine = PlantEngine(plant, snapshot)
    results = engine.apply(record)
    return engine.snapshot(), results
