"""A plant's rows on their way to the result topics and InfluxDB, stored with its state.

A row is written only after the state that made it is stored. So the outside never shows an alarm
that a restored engine knows nothing of, and a successor knows exactly which rows its predecessor
may yet be writing. Neither place can refuse such a late write, so those rows are *contested*: if
one has changed since, its newer value is written again from time to time.
"""

import datetime as dt
from collections.abc import Iterable

from msgspec import Struct

from pvwatch.agents.wire import Outgoing
from pvwatch.sinks.influx_points import Point

#: How long a worker may be frozen or cut off, and its late write still be repaired.
CONTESTED_FOR = dt.timedelta(days=7)


class Row(Struct, frozen=True, array_like=True, gc=False):
    """A result as it is written. It replaces any earlier row with its key."""

    key: str
    message: Outgoing | None
    point: Point | None


class _Contest(Struct, array_like=True, gc=False):
    since: dt.datetime
    newer: Row | None = None


class Outbox(Struct, omit_defaults=True, gc=False):
    owed: dict[str, Row] = {}
    contested: dict[str, _Contest] = {}

    def add(self, row: Row) -> None:
        replaced = self.owed.get(row.key)
        self.owed[row.key] = row
        if row != replaced and (contest := self.contested.get(row.key)):
            contest.newer = row

    def written(self, rows: Iterable[Row]) -> None:
        for row in rows:
            if self.owed.get(row.key) is row:
                del self.owed[row.key]

    def contest(self, rows: Iterable[Row], now: dt.datetime) -> None:
        """Note that a write of these rows may arrive at any later time."""
        for row in rows:
            contest = self.contested.setdefault(row.key, _Contest(now))
            contest.since = now
            if (newest := self.owed.get(row.key, row)) is not row:
                contest.newer = newest

    def repair(self, now: dt.datetime) -> bool:
        """Owe again what a late write may have undone. Returns whether anything changed."""
        newer = {key: c.newer for key, c in self.contested.items() if c.newer}
        ended = [key for key, c in self.contested.items() if now - c.since > CONTESTED_FOR]
        self.owed |= newer
        for key in ended:
            del self.contested[key]
        return bool(newer or ended)
