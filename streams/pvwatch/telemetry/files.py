"""Records from files, in time order: the one reader of `replay`, `publish` and `backtest`."""

import datetime as dt
import heapq
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path

from msgspec.structs import replace

from pvwatch.telemetry.exports.account import Account
from pvwatch.telemetry.exports.convert import Converter
from pvwatch.telemetry.exports.discovery import find_layouts
from pvwatch.telemetry.exports.feed import Feed
from pvwatch.telemetry.exports.mapping import MappingFile
from pvwatch.telemetry.exports.weather import Timed, WeatherJoin, better_gauges
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.records import MEASUREMENTS, Event, Located, Reading, Rejected


def read_records(
    paths: Sequence[Path],
    fleet: Fleet,
    *,
    now: dt.datetime,
    events: Path | None = None,
    mapping: Path | None = None,
) -> "RecordStream":
    """Survey the files and return their records. One that would be misread raises InputError."""
    entries = MappingFile(mapping) if mapping else None
    feeds, warnings = [], []
    for path in dict.fromkeys(map(Path, [*paths, *([events] if events else [])])):
        layouts, skipped = find_layouts(path, fleet, entries)
        feeds += [Feed(layout, now) for layout in layouts]
        warnings += skipped
    warnings += [
        f"{feed.layout.table.name}: where {better[0].layout.table.name} has rain too, that is used."
        for feed, better in better_gauges(feeds).items()
        if better
    ]
    return RecordStream(feeds, warnings)


class RecordStream:
    """Records in time order, and what was set aside. At equal times, events come first."""

    def __init__(self, feeds: Sequence[Feed], warnings: Sequence[str]) -> None:
        self._feeds, self._warnings = feeds, warnings
        self._account = Account(feeds, warnings)
        self._rows = sum(feed.survey.rows for feed in feeds)
        self._rows_read = 0

    @property
    def progress(self) -> float:
        """The share of the rows read so far."""
        return min(1, self._rows_read / self._rows) if self._rows else 1

    def account(self) -> list[str]:
        """Say what was read, repaired and set aside so far, with any warnings."""
        return self._account.lines()

    def __iter__(self) -> Iterator[Located | Rejected]:
        self._account, self._rows_read = Account(self._feeds, self._warnings), 0
        moment, events, readings = None, dict[Event, Located](), dict[str, Located]()
        for item in self._with_weather():
            if isinstance(item, Rejected):
                yield item
                continue
            at, _, located = item
            if at != moment:
                yield from self._hand_over(events, readings)
                moment, events, readings = at, {}, {}
            record = located.record
            if isinstance(record, Event):
                self._account.repeats += record in events
                events[record] = located
            elif (earlier := readings.get(record.plant)) and isinstance(earlier.record, Reading):
                readings[record.plant] = replace(
                    located, record=self._merge(earlier.record, record)
                )
            else:
                readings[record.plant] = located
        yield from self._hand_over(events, readings)

    def _hand_over(
        self, events: dict[Event, Located], readings: dict[str, Located]
    ) -> list[Located]:
        self._account.events += len(events)
        self._account.readings += len(readings)
        return [*events.values(), *readings.values()]

    def _merge(self, earlier: Reading, later: Reading) -> Reading:
        old, new = (
            {name: value for name in MEASUREMENTS if (value := getattr(each, name)) is not None}
            for each in (earlier, later)
        )
        self._account.repeats += old == new
        self._account.conflicts += any(old.get(name, value) != value for name, value in new.items())
        values, invalid = old | new, {*earlier.invalid, *later.invalid}
        still_invalid = tuple(n for n in MEASUREMENTS if n in invalid and n not in values)
        return replace(later, **values, invalid=still_invalid)

    def _with_weather(self) -> Iterator[Timed | Rejected]:
        if not any(feed.layout.is_weather for feed in self._feeds):
            yield from self._converted()
            return
        join = WeatherJoin(self._feeds)
        for item in self._converted():
            yield from (item,) if isinstance(item, Rejected) else join.add(*item)
        yield from join.flush()

    def _converted(self) -> Iterator[Timed | Rejected]:
        convert = Converter().record
        for at, feed, row in heapq.merge(*map(Feed.timeline, self._feeds), key=itemgetter(0)):
            if row is None:
                continue
            self._rows_read += 1
            if isinstance(row, Rejected):
                self._account.set_aside("record", row)
                yield row
                continue
            table = feed.layout.table
            try:
                record, reasons = convert(feed, row)
            except Unusable as reason:
                record, reasons = None, [str(reason)]
            for text in reasons:
                rejected = Rejected(table.name, row.line, row.plant, text, table.text(row.cells))
                self._account.set_aside("field" if record else "record", rejected)
                yield rejected
            if record:
                yield at, feed, Located(table.name, row.line, record)
