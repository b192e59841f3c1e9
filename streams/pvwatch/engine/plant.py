"""One plant's state machine: a record goes in, results come out."""

import datetime as dt
from copy import copy

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from pvwatch.engine import backlog
from pvwatch.engine.agenda import Entry, merged
from pvwatch.engine.alarms import LiveAlarm, complete
from pvwatch.engine.alarms.book import Alarms
from pvwatch.engine.alarms.silent import is_silent, silent_detail
from pvwatch.engine.calendar import HOUR_S, ONE_DAY, calendar_of
from pvwatch.engine.closing import ACCEPTING_DAYS, Closing, close_time
from pvwatch.engine.day import rows
from pvwatch.engine.results import Result, SiteDay
from pvwatch.engine.state import History, Snapshot, Today, decode, encode
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Reading, Record, Rejected

#: These bound `today`: so many late records or new events are moved into the history at once,
#: and a day holds so many distinct times, twice a day of minutes.
PENDING_RECORDS = 500
READINGS_A_DAY = 3000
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
        self._history = (
            snapshot.history if snapshot else encode(History(1000.0 * plant.capacity_kw))
        )
        self._today.watchers = complete(self._today.watchers, LiveAlarm)

    @property
    def plant(self) -> Plant:
        return self._plant

    @plant.setter
    def plant(self, plant: Plant) -> None:
        self._plant, self._calendar = plant, calendar_of(plant.timezone)

    @property
    def newest(self) -> dt.datetime | None:
        """The time of the newest reading."""
        return self._calendar.local(self._today.live.time) if self._today.live.time else None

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
        return time > today.live.time and (today.late > 0 or self._is_due(time))

    def apply(self, record: Record | Tick) -> list[Result]:
        today, time = self._today, record.time.timestamp()
        alarms = Alarms(self._plant, today.book)
        results = self._catch_up(record, alarms) if self.is_slow(record) else []
        if isinstance(record, Reading):
            results += self._read(record, time, alarms)
        elif isinstance(record, Tick):
            results += self._tick(time, record.heard.timestamp(), alarms)
        elif record.kind == "end":
            today.ended = True
            results += self._preview(max(today.readings, default=None), time)
        else:
            results += self._hear(record, time)
        return [*results, *alarms.news]

    def _catch_up(self, record: Record | Tick, alarms: Alarms) -> list[Result]:
        """Settle the backlog, and close the days that a reading has passed."""
        plant, today, time = self._plant, self._today, record.time.timestamp()
        history = decode(self._history, History)
        results: list[Result] = [*backlog.settle(plant, today, history)]
        if isinstance(record, Reading) and time > today.live.time and self._is_due(time):
            closing = Closing(plant, today, history, alarms)
            while self._is_due(time):
                results += closing.close(self._first_open() or dt.date.min)
                backlog.forget(today, history, self._calendar, time)
            alarms.restate()
            alarms.settle(alarms, until=close_time(plant, history.days[-1].date))
        self._history = encode(history)
        return results

    def _read(self, reading: Reading, time: float, alarms: Alarms) -> list[Result]:
        today, date = self._today, self._calendar.date_of(time)
        if time <= today.live.time and self._is_too_old(date):
            return [self._too_old(reading)]
        packed = today.readings.setdefault(date, bytearray())
        if len(packed) >= READINGS_A_DAY * rows.ROW.itemsize:
            packed[:] = rows.unpack(packed).tobytes()
            if len(packed) >= READINGS_A_DAY * rows.ROW.itemsize:
                return [
                    self._rejected(
                        reading,
                        f"over {READINGS_A_DAY} readings in a day; send one a minute",
                    )
                ]
        packed += rows.pack(time, reading)
        today.previewed = None
        if today.closed is not None and date <= today.closed:
            today.late += 1
        if time <= today.live.time:
            return []

        today.ended = False
        alarms.close("silent", time)
        washed, maintenance = self._pass(date, time, alarms) if today.ahead else (False, False)
        progress, moment = today.live.follow(
            self._plant, today.dawn, date, time, reading, washed, today.drift_ratio
        )
        if moment is not None:
            moment.maintenance = maintenance
            if today.accepting_days:
                moment.outlook = None
            for watcher in today.watchers:
                watcher.watch(self._plant, moment, alarms)
        return [progress]

    def _pass(self, date: dt.date, time: float, alarms: Alarms) -> tuple[bool, bool]:
        """Act on the events that a reading has reached; return whether washed and in maintenance."""
        today, washed, maintenance = self._today, False, False
        for entry in copy(today.ahead):
            if entry.time >= time:
                break
            if entry.kind == "maintenance" and entry.until > today.live.time:
                maintenance |= entry.until > time - 60 * self._plant.interval_minutes
            elif entry.kind == "wash" and self._calendar.date_of(entry.time) == date:
                washed = True
            else:
                today.ahead.remove(entry)
                if entry.kind == "acknowledge":
                    _acknowledge(today, entry.time, alarms)
        return washed, maintenance

    def _hear(self, event: Event, time: float) -> list[Result]:
        today, entry, date = self._today, Entry.of(event), self._calendar.date_of(time)
        if event.kind == "irradiance_drift":
            # A verdict on days long past, as when a history is published, says nothing of today.
            current = event.value is None or time > today.live.time - 48 * HOUR_S
            if current and (today.drift is None or time > today.drift.time):
                today.drift = entry
            return []
        if self._is_too_old(self._calendar.date_of(entry.until)):
            return [self._too_old(event)]
        today.previewed = None
        if event.kind in ("wash", "maintenance") or (
            event.kind == "acknowledge" and time > today.acknowledged
        ):
            today.ahead = merged(today.ahead, [entry])
        today.entries.append(entry)
        if today.closed is not None and date <= today.closed:
            today.late += 1
        return []

    def _tick(self, now: float, heard: float, alarms: Alarms) -> list[Result]:
        plant, today, newest = self._plant, self._today, self._today.live.time
        overdue = self._overdue(now)
        results = [] if overdue is None else self._preview(overdue, now)
        if (
            not today.ended
            and "silent" not in alarms
            and is_silent(plant, today.dawn.carry.sky, max(newest, heard), now)
        ):
            alarms.keep(
                "silent", "silent", float(int(now)), None, silent_detail(plant, newest or None)
            )
            if not newest:
                results += self._preview(None, now)
        return results

    def _preview(self, last: dt.date | None, time: float) -> list[Result]:
        """Close the open days up to `last`, on a copy of the state."""
        plant, first = self._plant, self._first_open()
        if first is None or last is None:
            # Its site must not wait for a plant that has nothing to say.
            return (
                [SiteDay(plant.site, plant.id, self._calendar.date_of(time), False)]
                if plant.site
                else []
            )
        today, history = decode(encode(self._today), Today), decode(self._history, History)
        trial = Alarms(plant, today.book)
        results: list[Result] = []
        acknowledgements = [entry.time for entry in today.ahead if entry.kind == "acknowledge"]
        for offset in range((last - first).days + 1):
            results += Closing(plant, today, history, trial).close(first + offset * ONE_DAY)
        for acknowledged in acknowledgements:
            _acknowledge(today, acknowledged, trial)
        trial.restate()
        Alarms(plant, self._today.book).settle(trial, until=float("inf"))
        self._today.previewed = last
        return [replace(r, final=False) if isinstance(r, SiteDay) else r for r in results] + [
            *trial.news
        ]

    def _first_open(self) -> dt.date | None:
        today = self._today
        return min(today.readings, default=None) if today.closed is None else today.closed + ONE_DAY

    def _is_due(self, time: float) -> bool:
        first = self._first_open()
        if first is None:
            return False
        end = self._calendar.end(first)
        return time > end and time >= end + self._plant.lateness_hours * HOUR_S

    def _overdue(self, now: float) -> dt.date | None:
        """Return the last day with readings that the clock should close, unless it has."""
        today = self._today
        past = (
            self._calendar.date_of(now - self._plant.lateness_hours * HOUR_S - OVERDUE_S) - ONE_DAY
        )
        last, first = min(max(today.readings, default=past), past), self._first_open()
        if first is None or last < first or (today.previewed and today.previewed >= last):
            return None
        return last

    def _is_too_old(self, date: dt.date) -> bool:
        newest = self._today.live.time
        return newest > 0 and date < self._calendar.date_of(newest) - backlog.AMENDABLE

    def _too_old(self, record: Record) -> Rejected:
        days = backlog.AMENDABLE.days
        return self._rejected(
            record, f"over {days} days older than the plant's newest reading, so its day is final"
        )

    def _rejected(self, record: Record, reason: str) -> Rejected:
        return Rejected("", None, record.plant, reason, msgspec.json.encode(record).decode())


def step(
    plant: Plant, snapshot: Snapshot | None, record: Record | Tick
) -> tuple[Snapshot, list[Result]]:
    """Apply a record as a pure function, which a driver may run in another process."""
    engine = PlantEngine(plant, snapshot)
    results = engine.apply(record)
    return engine.snapshot(), results


def _acknowledge(today: Today, time: float, alarms: Alarms) -> None:
    today.acknowledged, today.accepting_days = time, ACCEPTING_DAYS
    for name in (
        *alarms.names("underperformance"),
        *alarms.names("sustained_loss"),
        *alarms.names("mppt"),
    ):
        alarms.close(name, time)
