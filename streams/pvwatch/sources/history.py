"""A range of time from the user's own InfluxDB, as records."""

import datetime as dt
import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from pvwatch.sources.decoder import Decoder, Origin
from pvwatch.sources.joining import HOLD_S, HOLD_WAIT_S, JOIN_S
from pvwatch.sources.payloads import Point
from pvwatch.sources.rules import MessageRule
from pvwatch.telemetry.exports.mapping import listed
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.records import Located, Rejected
from pvwatch_models.errors import InputError

#: Rows asked for at once. It is also the server's usual `max-row-limit`, where that is set.
PAGE_ROWS = 10_000

#: Runs one InfluxQL statement, and returns its rows with `time` in milliseconds since 1970.
Query = Callable[[str], list[dict[str, Any]]]


class History:
    """The records after `start` and up to `end`, merged with `events`, and what was set aside."""

    def __init__(
        self,
        query: Query,
        rules: Sequence[MessageRule],
        fleet: Fleet,
        start: dt.datetime,
        end: dt.datetime,
        events: Iterable[Located | Rejected] = (),
    ) -> None:
        self._query, self._fleet, self._events = query, fleet, events
        self._rules = [rule for rule in rules if rule.measurement]
        if not self._rules:
            raise InputError(
                "The mapping file names no measurement. Add an entry [[messages]] with"
                ' measurement = "…".'
            )
        self._start_ms, self._end_ms = (round(1000 * each.timestamp()) for each in (start, end))
        self._points: Counter[str] = Counter()
        self._records = 0
        self._first_reason = ""
        self._set_aside = 0
        #: The share of the range read so far.
        self.progress = 0.0

    def account(self) -> list[str]:
        """Say what was read and set aside so far."""
        lines = [f"Read {self._records:,} records from {self._points.total():,} points."]
        if self._set_aside:
            lines.append(f"Set aside {self._set_aside:,}, the first for this: {self._first_reason}")
        lines += (
            f'Warning: "{name}" has no such point in the range. Check the entry and the database.'
            for name in self._measurements()
            if not self._points[name]
        )
        return lines

    def __iter__(self) -> Iterator[Located | Rejected]:
        in_range = (item for item in self._items() if not 0 < _item_ms(item) <= self._start_ms)
        for item in heapq.merge(self._events, in_range, key=_item_ms):
            if isinstance(item, Rejected):
                self._set_aside += 1
                self._first_reason = self._first_reason or item.reason
            else:
                self._records += 1
            yield item

    def _items(self) -> Iterator[Located | Rejected]:
        decoder = Decoder(self._fleet, self._rules, {})
        pages = (self._points_of(name) for name in self._measurements())
        swept_s = 0.0
        for line, point in enumerate(heapq.merge(*pages, key=_time_ms), 1):
            time_s = _time_ms(point) / 1000
            # A point's own time stands in for its arrival, so that waits end as they would live.
            if time_s - swept_s >= 60:
                yield from decoder.due(swept_s := time_s)
            self._points[point.measurement] += 1
            self.progress = max(0, 1000 * time_s - self._start_ms) / (self._end_ms - self._start_ms)
            arrived = dt.datetime.fromtimestamp(time_s, dt.UTC)
            yield from decoder.decode_point(point, Origin(point.measurement, line, arrived))
        yield from decoder.due(self._end_ms / 1000 + max(JOIN_S, HOLD_WAIT_S))

    def _measurements(self) -> list[str]:
        return sorted({rule.measurement for rule in self._rules if rule.measurement})

    def _points_of(self, measurement: str) -> Iterator[Point]:
        rules = [rule for rule in self._rules if rule.measurement == measurement]
        holds = any(c.hold for rule in rules for each in rule.column_sets for c in each.values())
        # The value that stands at the start was recorded before it.
        cursor_ms, limit = self._start_ms - holds * 1000 * HOLD_S, PAGE_ROWS
        select = f"SELECT {_columns(rules)} FROM {_name(measurement)} WHERE {_condition(rules)}"
        while rows := self._query(
            f"{select}time >= {cursor_ms}ms AND time <= {self._end_ms}ms LIMIT {limit}"
        ):
            last_ms = rows[-1]["time"]
            if rows[0]["time"] < last_ms:
                # The page may have cut through its last instant, so the next one begins with it.
                rows, cursor_ms = [row for row in rows if row["time"] < last_ms], last_ms
            elif len(rows) < limit:
                cursor_ms = last_ms + 1
            else:
                limit *= 2
                continue
            # The server gives the rows of one instant in no fixed order.
            for row in sorted(rows, key=lambda row: (row["time"], str(row))):
                time_ms = row.pop("time")
                columns = {name: value for name, value in row.items() if value is not None}
                yield Point(measurement, columns, time_ms)


def _item_ms(item: Located | Rejected) -> float:
    return 0 if isinstance(item, Rejected) else 1000 * item.record.time.timestamp()


def _time_ms(point: Point) -> float:
    return point.time or 0


def _columns(rules: Sequence[MessageRule]) -> str:
    names: set[str | int | None] = {"plant", "site"}
    for rule in rules:
        if rule.time_column or not any(rule.column_sets):
            return "*"
        names |= {rule.plant_column, rule.site_column, *rule.where}
        for columns in rule.column_sets:
            names.update(path for each in columns.values() for path in listed(each.column))
    return ", ".join(sorted({_name(_bare(str(name))) for name in names if name}))


def _condition(rules: Sequence[MessageRule]) -> str:
    """Let the server pick the rows, where every entry names some by text."""
    choices = [
        [f"{_name(_bare(key))} = {_text(v)}" for key, v in rule.where.items() if isinstance(v, str)]
        for rule in rules
    ]
    either = " OR ".join(f"({' AND '.join(each)})" for each in choices)
    return f"({either}) AND " if all(choices) else ""


def _bare(path: str) -> str:
    return path.removeprefix("tags.").removeprefix("fields.")


def _name(name: str) -> str:
    return _quoted(name, '"')


def _text(text: str) -> str:
    return _quoted(text, "'")


def _quoted(text: str, quote: str) -> str:
    escaped = text.replace("\\", "\\\\").replace(quote, f"\\{quote}").replace("\n", "\\n")
    return f"{quote}{escaped}{quote}"
