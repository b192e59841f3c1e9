"""A results folder: results by key, the fleet, and the state that lets a replay carry on."""

import datetime as dt
import sqlite3
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Self, TypeVar
from zoneinfo import ZoneInfo

from msgspec import Struct, json, msgpack
from msgspec.structs import astuple

from pvwatch.engine.results import (
    Advice,
    Alarm,
    Daily,
    Degradation,
    Geometry,
    Losses,
    Progress,
    Refit,
    Result,
    Wash,
    Withdrawn,
)
from pvwatch.sinks import database
from pvwatch.sinks.rows import TABLES
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Rejected

T = TypeVar("T", bound=Struct)
Dated = TypeVar("Dated", Daily, Losses, Advice, Refit, Degradation, Wash)

READABLE: dict[str, type[Struct]] = TABLES | {"refits": Refit, "geometry": Geometry}

_DATED_TABLES = {
    Daily: "daily",
    Losses: "losses",
    Advice: "advice",
    Refit: "refits",
    Degradation: "degradation",
    Wash: "washes",
}
_KEYS = {"alarms": "plant, opened, kind", "rejected": "source, line, body", "geometry": "plant"}


class Store:
    """Reads a results folder. Rows come ordered by plant, then time; `plant=None` means all."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql = connection

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[Self]:
        """Yield the results of the last finished replay, or raise InputError if there was none."""
        with database.reading(folder) as connection:
            yield cls(connection)

    def plants(self) -> dict[str, Plant]:
        """Return the fleet as last replayed, with any earlier plant that has results."""
        return {plant.id: plant for plant in self._select(Plant, "plants ORDER BY plant")}

    def plant(self, plant: str) -> Plant | None:
        return next(self._select(Plant, "plants WHERE plant = ?", plant), None)

    def daily(self, plant: str | None = None) -> list[Daily]:
        return list(self._rows(Daily, "daily", plant))

    def alarms(self, plant: str | None = None) -> list[Alarm]:
        return list(self._rows(Alarm, "alarms", plant))

    def advice(self, plant: str | None = None) -> list[Advice]:
        return list(self._rows(Advice, "advice", plant))

    def refits(self, plant: str | None = None) -> list[Refit]:
        return list(self._rows(Refit, "refits", plant))

    def losses(self, plant: str | None = None) -> list[Losses]:
        return list(self._rows(Losses, "losses", plant))

    def degradation(self, plant: str | None = None) -> list[Degradation]:
        return list(self._rows(Degradation, "degradation", plant))

    def washes(self, plant: str | None = None) -> list[Wash]:
        return list(self._rows(Wash, "washes", plant))

    def geometry(self, plant: str) -> Geometry | None:
        return next(self._rows(Geometry, "geometry", plant), None)

    def table(self, name: str, plant: str | None = None) -> Iterator[Struct]:
        """Yield one of the `READABLE` tables without holding it in memory."""
        return self._rows(READABLE[name], name, plant)

    def latest(self, kind: type[Dated], plant: str, count: int = 1) -> list[Dated]:
        """Return a plant's last `count` rows of a table that is keyed by date."""
        query = f"{_DATED_TABLES[kind]} WHERE plant = ? ORDER BY date DESC LIMIT ?"
        return list(self._select(kind, query, plant, count))[::-1]

    def between(self, kind: type[Dated], plant: str, first: dt.date, last: dt.date) -> list[Dated]:
        """Return a plant's rows from `first` to `last`, both included."""
        query = f"{_DATED_TABLES[kind]} WHERE plant = ? AND date BETWEEN ? AND ? ORDER BY date"
        return list(self._select(kind, query, plant, first.isoformat(), last.isoformat()))

    def newest_advice(self) -> list[Advice]:
        """Return the last advice of each plant that has any."""
        newest = "SELECT plant, max(date) FROM advice GROUP BY plant"
        return list(self._select(Advice, f"advice WHERE (plant, date) IN ({newest})"))

    def newest_reading_date(self, plant: Plant) -> dt.date | None:
        """Return the local day of a plant's newest reading. One at 00:00 ends the day before."""
        query = "SELECT max(time) FROM progress WHERE plant = ?"
        (time,) = self._sql.execute(query, (plant.id,)).fetchone()
        if time is None:
            return None
        return dt.datetime.fromtimestamp(time - 0.001, ZoneInfo(plant.timezone)).date()

    def span(self) -> tuple[dt.date, dt.date] | None:
        """Return the first and the last day that has a row."""
        first, last = self._sql.execute("SELECT min(date), max(date) FROM daily").fetchone()
        return (dt.date.fromisoformat(first), dt.date.fromisoformat(last)) if first else None

    def progress(self, plant: Plant, date: dt.date) -> list[Progress]:
        """Return a local day's readings beside their expectation."""
        zone = ZoneInfo(plant.timezone)
        start = dt.datetime.combine(date, dt.time(), zone)
        found = self._sql.execute(
            "SELECT time, body FROM progress"
            " WHERE plant = ? AND time > ? AND time <= ? ORDER BY time",
            (plant.id, start.timestamp(), (start + dt.timedelta(days=1)).timestamp()),
        )
        return [
            Progress(plant.id, dt.datetime.fromtimestamp(time, zone), *msgpack.decode(body))
            for time, body in found
        ]

    @property
    def simulated(self) -> bool:
        """Whether any of the results come from simulated data."""
        return bool(self._sql.execute("SELECT 1 FROM notes WHERE name = 'simulated'").fetchone())

    @property
    def revision(self) -> str | None:
        """A mark that changes with every finished replay, and is None before the first."""
        return self.note("revision")

    def note(self, name: str) -> str | None:
        found = self._sql.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return str(found[0]) if found else None

    def changed_since(self, serial: int) -> tuple[int, set[str]]:
        """Return the newest change's serial, and the plants that changed after `serial`.

        A plant changes with its description, its first reading, and any result but a later
        reading or a rejection.
        """
        found = self._sql.execute("SELECT plant FROM changes WHERE serial > ?", (serial,))
        return self._newest_serial(), {plant for (plant,) in found}

    def _newest_serial(self) -> int:
        return int(self._sql.execute("SELECT max(serial) FROM changes").fetchone()[0] or 0)

    def _rows(self, kind: type[T], table: str, plant: str | None) -> Iterator[T]:
        order = f"ORDER BY {_KEYS.get(table, 'plant, date')}"
        if plant is None:
            return self._select(kind, f"{table} {order}")
        return self._select(kind, f"{table} WHERE plant = ? {order}", plant)

    def _select(self, kind: type[T], query: str, *values: object) -> Iterator[T]:
        found = self._sql.execute(f"SELECT body FROM {query}", values)
        return (json.decode(body, type=kind) for (body,) in found)


class WritableStore(Store):
    """One replay's view of a results folder. Nothing it does lasts until `commit`."""

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[Self]:
        with database.writing(folder) as connection:
            yield cls(connection)

    def commit(self) -> str:
        """Make the changes last, and return the new revision."""
        self._put("notes", "revision", revision := uuid.uuid4().hex)
        self._sql.commit()
        return revision

    def put_note(self, name: str, value: str) -> None:
        self._put("notes", name, value)

    def mark_simulated(self) -> None:
        self._put("notes", "simulated", True)

    def put_fleet(self, fleet: Mapping[str, Plant]) -> None:
        before = set(self._sql.execute("SELECT plant, body FROM plants"))
        self._sql.execute("DELETE FROM plants WHERE plant NOT IN (SELECT plant FROM engines)")
        for plant in fleet.values():
            self._put("plants", plant.id, _body(plant))
        after = set(self._sql.execute("SELECT plant, body FROM plants"))
        self._mark_changed({plant for plant, _ in before ^ after})

    def put(self, results: Iterable[Result]) -> None:
        """Write each result over any earlier one with its key."""
        readings, changed = [], set()
        for result in results:
            match result:
                case Progress():
                    values = msgpack.encode(astuple(result)[2:])
                    readings.append((result.plant, result.time.timestamp(), values))
                case Daily() | Losses() | Advice() | Refit() | Degradation() | Wash():
                    table = _DATED_TABLES[type(result)]
                    self._put(table, result.plant, result.date.isoformat(), _body(result))
                    changed.add(result.plant)
                case Geometry():
                    self._put("geometry", result.plant, _body(result))
                    changed.add(result.plant)
                case Alarm():
                    self._put("alarms", *_key(result), _body(result))
                    changed.add(result.plant)
                case Withdrawn():
                    query = "DELETE FROM alarms WHERE plant = ? AND opened = ? AND kind = ?"
                    self._sql.execute(query, _key(result.alarm))
                    changed.add(result.alarm.plant)
                case Rejected():
                    result = _as_unicode(result)
                    line = result.line or 0
                    self._put("rejected", result.source, line, result.plant, _body(result))
        earlier = "SELECT 1 FROM progress WHERE plant = ? LIMIT 1"
        for plant in {plant for plant, _, _ in readings} - changed:
            if not self._sql.execute(earlier, (plant,)).fetchone():
                changed.add(plant)
        self._sql.executemany("REPLACE INTO progress VALUES (?, ?, ?)", readings)
        self._mark_changed(changed)

    def engine(self, plant: str) -> tuple[bytes, bytes] | None:
        """Return the two parts of a plant's snapshot."""
        query = "SELECT today, history FROM engines WHERE plant = ?"
        found: tuple[bytes, bytes] | None = self._sql.execute(query, (plant,)).fetchone()
        return found

    def put_engine(self, plant: str, today: bytes, history: bytes) -> None:
        self._put("engines", plant, today, history)

    def site(self, site: str) -> bytes | None:
        found = self._sql.execute("SELECT state FROM sites WHERE site = ?", (site,)).fetchone()
        return bytes(found[0]) if found else None

    def put_site(self, site: str, state: bytes) -> None:
        self._put("sites", site, state)

    def put_verdict(self, event: Event, raised: dt.date) -> None:
        """Keep a site's event until its plant takes it."""
        self._put("verdicts", event.plant, raised.isoformat(), _body(event))

    def take_verdicts(self, plant: str, before: dt.date) -> list[Event]:
        due = "verdicts WHERE plant = ? AND raised < ?"
        events = list(self._select(Event, f"{due} ORDER BY rowid", plant, before.isoformat()))
        self._sql.execute(f"DELETE FROM {due}", (plant, before.isoformat()))
        return events

    def _mark_changed(self, plants: set[str]) -> None:
        if plants:
            serial = self._newest_serial() + 1
            marks = [(plant, serial) for plant in sorted(plants)]
            self._sql.executemany("REPLACE INTO changes VALUES (?, ?)", marks)

    def _put(self, table: str, *values: object) -> None:
        self._sql.execute(f"REPLACE INTO {table} VALUES ({','.join('?' * len(values))})", values)


def _key(alarm: Alarm) -> tuple[str, float, str]:
    return alarm.plant, alarm.opened.timestamp(), alarm.kind


def _body(value: Struct) -> str:
    # A numpy number that strays into a result must not cost a replay all its work.
    return json.encode(value, enc_hook=lambda number: number.item()).decode()


def _as_unicode(rejected: Rejected) -> Rejected:
    """Spell out the bytes of a file name or a record that were not valid text."""
    fields = (
        field.encode(errors="backslashreplace").decode() if isinstance(field, str) else field
        for field in astuple(rejected)
    )
    return Rejected(*fields)  # type: ignore[arg-type]
