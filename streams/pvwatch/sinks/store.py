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

from pvwatch.engine.results import Advice, Alarm, Daily, Progress, Refit, Result, Withdrawn
from pvwatch.sinks import database
from pvwatch.sinks.rows import TABLES
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Rejected

T = TypeVar("T", bound=Struct)
Dated = TypeVar("Dated", Daily, Advice, Refit)

READABLE = TABLES | {"refits": Refit}

_DATED_TABLES = {Daily: "daily", Advice: "advice", Refit: "refits"}
_KEYS = {"alarms": "plant, opened, kind", "rejected": "source, line, body"}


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

    def table(self, name: str, plant: str | None = None) -> Iterator[Struct]:
        """Yield one of the `READABLE` tables without holding it in memory."""
        return self._rows(READABLE[name], name, plant)

    def latest(self, kind: type[Dated], plant: str, count: int = 1) -> list[Dated]:
        """Return a plant's last `count` daily rows, pieces of advice or refits."""
        query = f"{_DATED_TABLES[kind]} WHERE plant = ? ORDER BY date DESC LIMIT ?"
        return list(self._select(kind, query, plant, count))[::-1]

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
        found = self._sql.execute("SELECT value FROM notes WHERE name = 'revision'").fetchone()
        return str(found[0]) if found else None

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

    def commit(self) -> None:
        self._put("notes", "revision", uuid.uuid4().hex)
        self._sql.commit()

    def mark_simulated(self) -> None:
        self._put("notes", "simulated", True)

    def put_fleet(self, fleet: Mapping[str, Plant]) -> None:
        self._sql.execute("DELETE FROM plants WHERE plant NOT IN (SELECT plant FROM engines)")
        for plant in fleet.values():
            self._put("plants", plant.id, _body(plant))

    def put(self, results: Iterable[Result]) -> None:
        """Write each result over any earlier one with its key."""
        readings = []
        for result in results:
            match result:
                case Progress():
                    values = msgpack.encode(astuple(result)[2:])
                    readings.append((result.plant, result.time.timestamp(), values))
                case Daily() | Advice() | Refit():
                    table = _DATED_TABLES[type(result)]
                    self._put(table, result.plant, result.date.isoformat(), _body(result))
                case Alarm():
                    self._put("alarms", *_key(result), _body(result))
                case Withdrawn():
                    query = "DELETE FROM alarms WHERE plant = ? AND opened = ? AND kind = ?"
                    self._sql.execute(query, _key(result.alarm))
                case Rejected():
                    result = _as_unicode(result)
                    line = result.line or 0
                    self._put("rejected", result.source, line, result.plant, _body(result))
        self._sql.executemany("REPLACE INTO progress VALUES (?, ?, ?)", readings)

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

    def _put(self, table: str, *values: object) -> None:
        self._sql.execute(f"REPLACE INTO {table} VALUES ({','.join('?' * len(values))})", values)


def _key(alarm: Alarm) -> tuple[str, float, str]:
    return alarm.plant, alarm.opened.timestamp(), alarm.kind


def _body(value: Struct) -> str:
    return json.encode(value).decode()


def _as_unicode(rejected: Rejected) -> Rejected:
    """Spell out the bytes of a file name or a record that were not valid text."""
    fields = (
        field.encode(errors="backslashreplace").decode() if isinstance(field, str) else field
        for field in astuple(rejected)
    )
    return Rejected(*fields)  # type: ignore[arg-type]
