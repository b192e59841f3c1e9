"""The records that a listener has acknowledged and not yet delivered, in an SQLite file."""

import sqlite3
import threading
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from msgspec import json, msgpack

from pvwatch.sinks.sidecar import open_sidecar
from pvwatch.sources.joining import Join
from pvwatch.sources.message import Message
from pvwatch.telemetry.records import Event, Located, Reading, Rejected

FILE_NAME = "listen.sqlite"
FORMAT_VERSION = 1
#: A broker repeats only what is in flight, and uses a packet's number again after 65,535 others.
REPEATS_WITHIN = 20_000

_ROWS_AT_ONCE = 200
_TABLES = (
    "notes (name TEXT PRIMARY KEY, value)",
    "records (position INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT, source TEXT, line, body BLOB)",
    "joins (owner TEXT PRIMARY KEY, body BLOB)",
    "packets (id INTEGER PRIMARY KEY, digest INTEGER, message INTEGER)",
)
_DECODERS: dict[str, json.Decoder[Any]] = {
    kind.__name__: json.Decoder(kind) for kind in (Reading, Event, Rejected)
}


class Entry(NamedTuple):
    position: int
    item: Located | Rejected


class Journal:
    """One listener's. Any of its threads may call it."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql, self._lock = connection, threading.RLock()
        self._packets: list[tuple[int, int, int]] = []
        #: Tells this journal from any other, and so names its MQTT session.
        self.identity = self.note("identity") or uuid.uuid4().hex
        self.put_note("identity", self.identity)
        #: How many messages it has ever taken.
        self.messages = int(self.note("messages") or 0)

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[Self]:
        """Yield the folder's journal, or raise InUse if another listener has it."""
        with closing(open_sidecar(folder / FILE_NAME, FORMAT_VERSION, _TABLES)) as connection:
            yield cls(connection)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """What the block writes is on the disk when it ends, or none of it is."""
        with self._lock, self._sql:
            self._sql.execute("BEGIN")
            yield
            self._put_packets()
            self.put_note("messages", str(self.messages))

    def is_repeat(self, message: Message) -> bool:
        """Tell whether the broker sends a message again only because our answer was lost."""
        if not (message.packet and message.packet.repeated):
            return False
        self._put_packets()
        query = "SELECT 1 FROM packets WHERE id = ? AND digest = ? AND message > ?"
        values = message.packet.id, _digest(message), self.messages - REPEATS_WITHIN
        return bool(self._sql.execute(query, values).fetchone())

    def count(self, message: Message) -> int:
        """Note that a message has been taken, and return its number."""
        self.messages += 1
        if message.packet:
            self._packets.append((message.packet.id, _digest(message), self.messages))
        return self.messages

    def append(self, items: Sequence[Located | Rejected]) -> None:
        self._insert("INSERT INTO records (kind, source, line, body)", [*map(_row, items)])

    def joins(self) -> dict[str, Join]:
        with self._lock:
            rows = self._sql.execute("SELECT owner, body FROM joins").fetchall()
        return {owner: msgpack.decode(body, type=Join) for owner, body in rows}

    def put_joins(self, joins: Mapping[str, Join]) -> None:
        self._insert("REPLACE INTO joins", [(key, msgpack.encode(joins[key])) for key in joins])

    def oldest(self, count: int) -> list[Entry]:
        with self._lock:
            query = "SELECT * FROM records ORDER BY position LIMIT ?"
            rows = self._sql.execute(query, (count,)).fetchall()
        return [Entry(position, _item(*rest)) for position, *rest in rows]

    def drop_through(self, position: int) -> None:
        with self._lock:
            self._sql.execute("DELETE FROM records WHERE position <= ?", (position,))

    def waiting(self) -> int:
        """Return how many records it holds."""
        ends = (
            "SELECT (SELECT max(position) FROM records) - (SELECT min(position) FROM records) + 1"
        )
        with self._lock:
            return int(self._sql.execute(ends).fetchone()[0] or 0)

    def note(self, name: str) -> str | None:
        with self._lock:
            found = self._sql.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return str(found[0]) if found else None

    def put_note(self, name: str, value: str) -> None:
        with self._lock:
            self._sql.execute("REPLACE INTO notes VALUES (?, ?)", (name, value))

    def _put_packets(self) -> None:
        self._insert("REPLACE INTO packets", self._packets)
        self._packets = []

    def _insert(self, statement: str, rows: Sequence[tuple[object, ...]]) -> None:
        # Many rows to a statement: each step of SQLite's hands the interpreter to another thread.
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            marks = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
            self._sql.execute(f"{statement} VALUES {marks}", [each for row in some for each in row])


def _digest(message: Message) -> int:
    return zlib.crc32(message.payload, zlib.crc32(message.topic.encode()))


def _row(item: Located | Rejected) -> tuple[str, str, int | None, bytes]:
    value = item.record if isinstance(item, Located) else item
    return type(value).__name__, item.source, item.line, json.encode(value)


def _item(kind: str, source: str, line: int, body: bytes) -> Located | Rejected:
    value = _DECODERS[kind].decode(body)
    return value if isinstance(value, Rejected) else Located(source, line, value)
