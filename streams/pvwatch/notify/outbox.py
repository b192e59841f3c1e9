"""What people have been told, and the messages that are still on their way, in an SQLite file."""

import threading
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from pvwatch.notify.news import News, Stage, Subject
from pvwatch.notify.wording import Letter
from pvwatch.sinks.sidecar import open_sidecar

FILE_NAME = "notified.sqlite"
FORMAT_VERSION = 1
#: A message that could not be sent for this long is no longer news.
GIVE_UP_S = 3 * 86_400
#: An alarm's end is remembered for longer than it counts as recent.
_REMEMBER_S = 30 * 86_400

_TABLES = (
    "begun (time REAL)",
    "told (plant TEXT, kind TEXT, since REAL, stage TEXT, time REAL,"
    " PRIMARY KEY (plant, kind, since))",
    "letters (id INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT, time REAL, title TEXT, body TEXT)",
)


class Outbox:
    """Raises InUse if another process notifies for the same folder. Any thread may call it."""

    def __init__(self, folder: Path) -> None:
        self._sql = open_sidecar(folder / FILE_NAME, FORMAT_VERSION, _TABLES)
        self._lock = threading.Lock()

    def close(self) -> None:
        with self._lock:
            self._sql.close()

    def is_new(self) -> bool:
        with self._lock:
            return not self._sql.execute("SELECT 1 FROM begun").fetchone()

    def begin(self, history: Iterable[News]) -> None:
        """Note what had happened before notifications were first switched on."""
        with self._lock, self._sql:
            self._sql.execute("BEGIN")
            self._note(history)
            self._sql.execute("INSERT INTO begun VALUES (?)", (time.time(),))

    def told(self, plant: str) -> dict[Subject, Stage]:
        with self._lock:
            query = "SELECT kind, since, stage FROM told WHERE plant = ?"
            rows = self._sql.execute(query, (plant,)).fetchall()
        return {Subject(kind, since): stage for kind, since, stage in rows}

    def post(self, news: Sequence[News], letter: Letter, targets: Iterable[str]) -> None:
        """Note the news as told, and queue its letter for each target: both, or neither."""
        now = time.time()
        with self._lock, self._sql:
            self._sql.execute("BEGIN")
            self._note(news)
            rows = ((target, now, *letter) for target in targets)
            self._sql.executemany("INSERT INTO letters VALUES (NULL, ?, ?, ?, ?)", rows)

    def next_for(self, target: str) -> tuple[int, Letter] | None:
        with self._lock:
            query = "SELECT id, title, body FROM letters WHERE target = ? AND time > ? ORDER BY id"
            found = self._sql.execute(query, (target, time.time() - GIVE_UP_S)).fetchone()
        return (found[0], Letter(*found[1:])) if found else None

    def mark_sent(self, id: int) -> None:
        with self._lock:
            self._sql.execute("DELETE FROM letters WHERE id = ?", (id,))

    def forget_old(self) -> None:
        now = time.time()
        with self._lock:
            self._sql.execute("DELETE FROM letters WHERE time <= ?", (now - GIVE_UP_S,))
            query = "DELETE FROM told WHERE stage = 'ended' AND time < ?"
            self._sql.execute(query, (now - _REMEMBER_S,))

    def _note(self, news: Iterable[News]) -> None:
        rows = ((each.plant, *each.subject, each.stage, time.time()) for each in news)
        self._sql.executemany("REPLACE INTO told VALUES (?, ?, ?, ?, ?)", rows)
