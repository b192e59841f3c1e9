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
from pvwatch.telemetry.exports.feed import Feed, Timed
from pvwatch.telemetry.exports.holding import with_held_values
from pvwatch.telemetry.exports.mapping import MappingFile
from pvwatch.telemetry.exports.weather import WeatherJoin, better_gauges
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.owners import record_owner_key
from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.records import MEASUREMENTS, Event, Located, Reading, Rejected, is_modelled
from pvwatch.telemetry.tomlfile import TomlFile


def read_records(
    paths: Sequence[Path],
    fleet: Fleet,
    *,
    now: dt.datetime,
    events: Path | None = None,
    mapping: Path | TomlFile | None = None,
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
        moment = None
        waiting: list[Timed] = []
        for item in self._in_time_order():
            if isinstance(item, Rejected):
                yield item
                continue
            if item[0] != moment:
                if len(waiting) == 1 and isinstance(waiting[0][2].record, Reading):
                    self._account.readings += 1
                    yield waiting[0][2]
                else:
                    yield from self._merged(waiting)
                moment, waiting = item[0], []
            waiting.append(item)
        yield from self._merged(waiting)

    def _merged(self, simultaneous: list[Timed]) -> list[Located]:
        """Return the events of one moment, then each owner's modelled and measured reading."""
        events: dict[Event, Located] = {}
        modelled: dict[str, tuple[Located, Reading]] = {}
        measured: dict[str, tuple[Located, Reading]] = {}
        for _, _, located in simultaneous:
            record = located.record
            if isinstance(record, Event):
                self._account.repeats += record in events
                events[record] = located
                continue
            key = record_owner_key(record)
            readings = modelled if is_modelled(record) else measured
            if earlier := readings.get(key):
                self._count_repeat(earlier[1], record)
                record = _overlaid(earlier[1], record)
            readings[key] = located, record
        self._account.events += len(events)
        self._account.readings += len(modelled) + len(measured)
        return [
            *events.values(),
            *(
                located if located.record is record else replace(located, record=record)
                for located, record in (*modelled.values(), *measured.values())
            ),
        ]

    def _count_repeat(self, earlier: Reading, later: Reading) -> None:
        old, new = _known(earlier), _known(later)
        self._account.repeats += old == new
        self._account.conflicts += any(old.get(name, value) != value for name, value in new.items())

    def _in_time_order(self) -> Iterator[Timed | Rejected]:
        items = self._converted()
        if any(feed.layout.holds for feed in self._feeds):
            items = with_held_values(items, self._feeds)
        if any(feed.layout.is_weather and not feed.layout.is_modelled for feed in self._feeds):
            items = WeatherJoin(self._feeds).joined(items)
        return items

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
                plant = feed.layout.owners[row.owner].id or None
                rejected = Rejected(table.name, row.line, plant, text, table.text(row.cells))
                self._account.set_aside("field" if record else "record", rejected)
                yield rejected
            if record:
                yield at, feed, Located(table.name, row.line, record)


def _known(reading: Reading) -> dict[str, float]:
    return {name: value for name in MEASUREMENTS if (value := getattr(reading, name)) is not None}


def _overlaid(under: Reading, over: Reading) -> Reading:
    """Return one reading with the values of both. Where both have one, `over` wins."""
    values, invalid = _known(under) | _known(over), {*under.invalid, *over.invalid}
    still_invalid = tuple(n for n in MEASUREMENTS if n in invalid and n not in values)
    return replace(over, **values, invalid=still_invalid)
