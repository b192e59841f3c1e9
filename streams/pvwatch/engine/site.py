"""One site's state machine, which is all that a driver needs of the engine.

A plant with no site is a site of one.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from msgspec import Struct

from pvwatch.engine import migration
from pvwatch.engine.alarms.episodes import Episodes
from pvwatch.engine.calendar import DAY_S, HOUR_S, ONE_DAY
from pvwatch.engine.closing import close_time
from pvwatch.engine.group import SiteDay
from pvwatch.engine.intake import records, rows
from pvwatch.engine.plant import PlantState
from pvwatch.engine.reference.peers import peers_of
from pvwatch.engine.results import Alarm, Result
from pvwatch.engine.state import VERSION, Site, Snapshot, decode, encode, version_of
from pvwatch.engine.waiting import Waiting
from pvwatch.engine.watch import Watch
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Reading, Record

__all__ = ["SiteEngine", "Tick", "retire", "site_key", "sites_of"]

#: A day that no reading has closed this long after it was due is closed by the clock.
OVERDUE_S = HOUR_S / 2
#: A site whose newest reading is older than this is a history, which the clock must not hurry.
LIVE_S = DAY_S


class Tick(Struct, frozen=True, gc=False):
    """The driver's clock, and when it last heard from a plant that has been quiet since."""

    plant: str
    time: dt.datetime
    heard: dt.datetime
    #: The data goes on after all, so an earlier end mark no longer excuses a silence.
    resume: bool = False


def site_key(plant: Plant) -> str:
    """Return the name under which a plant's records come together: its site's, or its own."""
    return plant.site or plant.id


def sites_of(plants: Iterable[Plant]) -> dict[str, list[Plant]]:
    """Return the plants by `site_key`. Each list is one engine's."""
    sites: dict[str, list[Plant]] = defaultdict(list)
    for plant in plants:
        sites[site_key(plant)].append(plant)
    return dict(sites)


class SiteEngine:
    """Steps a site's plants together. Deterministic, with no I/O and no clock.

    `snapshots` are the stored states of those plants that have one, and `state` is the site's own,
    which stays small. Both may be of any released version.

    With `live`, each reading gives its `Progress` at once, and alarms open on the day so far.
    Without, both wait for the day's close or the end mark, which is much faster. The days and
    alarms come out the same.

    Each plant's records should come in time order, but plants may interleave in any way: the site
    waits for a plant that lags, until a `Tick` or some thousand readings of another say to go on.
    When the fleet file changes a site, make a new engine from the old one's snapshots.
    """

    def __init__(
        self,
        plants: Sequence[Plant],
        snapshots: Mapping[str, Snapshot] | None = None,
        state: bytes | None = None,
        *,
        live: bool = True,
    ) -> None:
        self.plants, self._live = {plant.id: plant for plant in plants}, live
        self._states = {
            each.id: PlantState(each, (snapshots or {}).get(each.id)) for each in plants
        }
        self._site, self._peers = Site(), peers_of(plants)
        if state and version_of(state) < VERSION:
            for id, peer in migration.site_from_version_1(state).items():
                if id in self._states:
                    own = self._states[id]
                    migration.add_site_alarms(own.plant, own.today, own.history, peer)
                    own.changed = True
        elif state:
            self._site = decode(state, Site)
        self._waiting = Waiting(self._states, self._site)
        self._watch = Watch(self._states, self._peers, self._site.weather)

    def apply(self, record: Record | Tick) -> list[Result]:
        """Take in a record of one of the plants or of the site, and return its results.

        These may concern any of the plants. An `end` event closes the open days provisionally: send
        one for each plant when the data ends. A `Tick` is for one plant that has been quiet, and
        must come only when the driver has caught up with its input.
        """
        time = record.time.timestamp()
        if isinstance(record, Reading):
            if record.plant:
                return self._read(self._states[record.plant], record, time)
            return self._read_weather(record, time)
        if isinstance(record, Tick):
            return self._tick(self._states[record.plant], record, time)
        results: list[Result] = []
        for state in self._addressed(record):
            results += self._event(state, record)
        return results

    def is_slow(self, record: Record | Tick) -> bool:
        """Return whether `apply` would close or amend days, at milliseconds for each plant."""
        time = record.time.timestamp()
        if not record.plant:
            return any(state.is_full for state in self._states.values())
        state = self._states[record.plant]
        if isinstance(record, Tick):
            excused = self._excuses(state, time) and self._waiting.is_last(state)
            return state.today.late > 0 or excused or self._overdue(state, time) is not None
        if state.is_full or isinstance(record, Event):
            return state.is_full or (isinstance(record, Event) and record.kind == "end")
        if time <= state.today.newest or rows.origin_of(record) != rows.OWN:
            return False
        return state.today.late > 0 or self._waiting.would_close(state, time)

    def newest(self, plant: str) -> dt.datetime | None:
        """Return the time of a plant's newest reading."""
        state = self._states[plant]
        return state.calendar.local(state.today.newest) if state.today.newest else None

    def snapshots(self) -> dict[str, Snapshot]:
        """Return every plant's state."""
        return {id: state.snapshot() for id, state in self._states.items()}

    def take_changed(self) -> dict[str, Snapshot]:
        """Return the state of the plants that changed since the last call, or since the start."""
        changed = {id: state.snapshot() for id, state in self._states.items() if state.changed}
        for id in changed:
            self._states[id].changed = False
        return changed

    def state(self) -> bytes:
        """Return the site's own state, to be stored with its plants'. It may be empty."""
        return encode(self._site) if len(self._states) > 1 or self._site.weather.days else b""

    def _addressed(self, event: Event) -> Iterable[PlantState]:
        return [self._states[event.plant]] if event.plant else self._states.values()

    def _read(self, state: PlantState, reading: Reading, time: float) -> list[Result]:
        origin, date, today = rows.origin_of(reading), state.calendar.date_of(time), state.today
        is_new = time > today.newest and origin == rows.OWN
        results = state.take_in_late() if state.is_full or (is_new and today.late) else []
        closes = is_new and self._waiting.would_close(state, time)
        results += state.add_reading(reading, time, date, origin)
        self._waiting.add(state, date)
        if closes:
            results += self._close_due(state)
        if self._live:
            results += self._watch.reading(state, reading, time, date, origin)
        return results

    def _read_weather(self, reading: Reading, time: float) -> list[Result]:
        row, results = rows.pack(time, reading, rows.origin_of(reading)), []
        states = [(each, each.calendar.date_of(time)) for each in self._states.values()]
        if all(state.is_final(date) for state, date in states):
            return [records.rejected(reading, records.TOO_OLD)]
        if not self._site.weather.add(time, row):
            return [records.rejected(reading, records.TOO_EARLY)]
        for state, date in states:
            today = state.today
            results += state.take_in_late() if state.is_full else []
            if today.closed is not None and date <= today.closed:
                # A plant has no row for a day before its own first.
                if not state.is_final(date) and date >= (today.first or date):
                    state.add_row(date, row)
            elif today.previewed is not None and date <= today.previewed:
                state.note(date)
        return results + (self._watch.weather(time) if self._live else [])

    def _event(self, state: PlantState, event: Event) -> list[Result]:
        results = state.take_in_late() if state.is_full else []
        if event.kind == "end":
            state.today.ended, state.changed = True, True
            return results + self._preview(dt.date.max)
        # Release 0.1 sent itself `irradiance_drift`. The site now knows that by itself.
        return results if event.kind == "irradiance_drift" else [*results, *state.add_event(event)]

    def _tick(self, state: PlantState, tick: Tick, now: float) -> list[Result]:
        today = state.today
        results = state.take_in_late() if today.late else []
        if self._excuses(state, now):
            self._waiting.excuse(state)
            results += self._close_due(state)
        if tick.resume or not today.ended:
            sky, heard = today.start.carry.sky, tick.heard.timestamp()
            silent = today.silence.watch_clock(state.plant, sky, today.newest, heard, now)
            results += silent
            state.changed |= bool(silent)
        if (overdue := self._overdue(state, now)) is not None:
            results += self._preview(overdue)
        return results + (self._watch.flush() if self._live else [])

    def _excuses(self, state: PlantState, now: float) -> bool:
        """Return whether the clock says to go on without a plant for which a live site waits."""
        date = self._waiting.awaits(state)
        due = date is not None and now > close_time(state.plant, date)
        return due and now - self._waiting.newest < LIVE_S

    def _overdue(self, state: PlantState, now: float) -> dt.date | None:
        """Return the last day with readings that the clock should close, unless it has."""
        today, waited_s = state.today, state.plant.lateness_hours * HOUR_S + OVERDUE_S
        past = state.calendar.date_of(now - waited_s) - ONE_DAY
        return past if _needs_preview(state, past) and today.newest else None

    def _close_due(self, state: PlantState) -> list[Result]:
        """Close for good what is due: the plant's days that its site has left, and the site's."""
        results: list[Result] = []
        while (date := state.first_open) and date <= self._site.closed and state.has_passed(date):
            results += self._close([state], date)
        while date := self._waiting.next_due():
            together = [each for each in self._states.values() if _takes_part(each, date)]
            for each in together:
                while (earlier := each.first_open) and earlier < date:
                    results += self._close([each], earlier)
            results += self._close(together, date)
            results += self._silent_members(self._states, date)
            self._site.closed = date
            self._site.weather.forget_before(date - records.AMENDABLE)
            self._waiting.reset()
        return results

    def _close(self, states: Sequence[PlantState], date: dt.date) -> list[Result]:
        results = [result for state in states for result in state.take_in_late()]
        plants = {state.plant.id: state for state in states}
        return results + SiteDay(date, plants, self._peers, self._site.weather).close(self._live)

    def _silent_members(self, states: Mapping[str, PlantState], date: dt.date) -> list[Result]:
        """Return `silent` for each plant that sent nothing on a day on which another made power."""
        results: list[Result] = []
        if any(
            e.today.closed == date and e.today.power_seen > e.calendar.start(date)
            for e in states.values()
        ):
            for state in states.values():
                today, time = state.today, close_time(state.plant, date)
                if today.newest <= state.calendar.start(date) and not today.silence.episode:
                    sky, last = today.start.carry.sky, max(today.last_power, today.power_seen)
                    results += today.silence.add_empty_day(state.plant, sky, last, time)
                    state.changed |= today.silence.episode is not None
        return results

    def _preview(self, last: dt.date) -> list[Result]:
        """Close the open days up to `last` on a copy: the rows come out, and the days stay open."""
        results = [result for state in self._states.values() for result in state.take_in_late()]
        if not any(_needs_preview(state, last) for state in self._states.values()):
            return results
        copies = {id: state.copy() for id, state in self._states.items()}
        ends = {
            id: min(max(e.today.readings, default=dt.date.min), last) for id, e in copies.items()
        }
        while open_days := {
            id: first for id, e in copies.items() if (first := e.first_open) and first <= ends[id]
        }:
            date = min(open_days.values())
            together = [copies[id] for id, first in open_days.items() if first == date]
            groups = [together] if date > self._site.closed else [[each] for each in together]
            for group in groups:
                results += self._close(group, date)
            if any(each.has_passed(date) for each in together):
                results += self._silent_members(copies, date)
        for id, state in self._states.items():
            today, trial = state.today, copies[id].today
            today.published, today.silence = trial.published, trial.silence
            today.previewed, state.changed = max(ends[id], today.previewed or dt.date.min), True
        return results


def _takes_part(state: PlantState, date: dt.date) -> bool:
    """Return whether a plant has begun by a day, and has been heard since that day began."""
    first = state.first_open
    return first is not None and first <= date and state.today.newest > state.calendar.start(date)


def _needs_preview(state: PlantState, last: dt.date) -> bool:
    today, first = state.today, state.first_open
    last = min(max(today.readings, default=dt.date.min), last)
    return first is not None and first <= last and (today.previewed or dt.date.min) < last


def retire(plant: Plant, snapshot: Snapshot, time: dt.datetime) -> tuple[Snapshot, list[Alarm]]:
    """Close the alarms of a plant that has left the fleet file, and keep what it has learnt.

    Of `plant`, only the id and the time zone are used. A second call closes nothing.
    """
    state = PlantState(plant, snapshot)
    today, closed = state.today, []
    said = [episode for episode, _ in today.published.sent] + [today.silence.episode]
    kept = (today.start.episodes or Episodes()).items
    for episodes in (said, kept):
        for episode in episodes:
            if episode is not None and episode.closed is None:
                episode.detail += " Closed because the plant left the fleet file."
                episode.close(time.timestamp())
                episode.acknowledged = True
                closed += [episode.alarm(plant)] * (episodes is said)
    today.silence.episode = None
    return state.snapshot() if closed else snapshot, closed
