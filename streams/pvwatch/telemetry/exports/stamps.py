"""Each row's plant and time."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from msgspec import Struct

from pvwatch.telemetry.exports.layout import TableLayout
from pvwatch.telemetry.exports.local_time import LocalClock
from pvwatch.telemetry.quality import Unusable, check_time, time_range_s
from pvwatch.telemetry.records import Rejected, with_fixed_offset
from pvwatch.telemetry.tables import times
from pvwatch.telemetry.tables.lines import Malformed
from pvwatch.telemetry.text import name_key, quoted

#: When something known only by its date is taken to happen. Midnight belongs to the day before.
_HOUR_OF_EVENT = {"wash": 12, "maintenance": 0, "acknowledge": 12, "rainforecast": 0}
_END_OF_DAY = 23 + 59 / 60


class StampedRow(Struct, array_like=True, gc=False):
    """A row of cells, placed in time."""

    #: `time` in seconds since 1970, which is far quicker to compare.
    at: float
    time: dt.datetime
    #: The `owner_key` of its plant or site.
    owner: str
    line: int
    cells: list[str]


class Stamps:
    """Reads a table's rows in the order of the file, once it has found how times are spelled."""

    def __init__(self, layout: TableLayout, now: dt.datetime) -> None:
        self.layout, self._now = layout, now
        head = layout.table.head()
        clocks = [cells[layout.time_columns[-1]].strip() for cells in head]
        # A spreadsheet strips the zeros from 000900.
        width = max((len(clock) for clock in clocks if clock.isdigit()), default=0)
        self._clock_digits = width + width % 2
        texts = [text for cells in head if (text := self._text(cells))]
        #: Whether each row speaks of a whole day.
        self.daily = len(set(texts)) > 0 and all(map(times.is_date_only, texts))
        self._order = times.pattern_order(layout.rule.time_format)
        if any(times.DAY_OR_MONTH(text) for text in texts):
            self._order = self._find_order()
        self._newest_first = self._runs_backwards(head)
        self.have_offsets = False
        with suppress(Unusable):
            self.have_offsets = bool(texts) and self._parse(texts[0]).tzinfo is not None

    def __iter__(self) -> Iterator[StampedRow | Rejected]:
        layout, table = self.layout, self.layout.table
        clocks: dict[str, LocalClock] = {}
        dated = self.daily or "kind" in layout.others
        previous_text, stamp = None, self._now
        oldest_s, newest_s = time_range_s(self._now)
        read_iso, column = times.IsoTimes().read, layout.time_columns[0]
        is_iso = self.have_offsets and len(layout.time_columns) == 1 and not layout.rule.time_format
        for line, cells in table.rows():
            if isinstance(cells, Malformed):
                yield Rejected(table.name, line, None, cells.reason, cells.text)
                continue
            try:
                owners = layout.owner_keys(cells)
                iso = read_iso(cells[column]) if is_iso else None
                if iso and oldest_s <= iso[1] <= newest_s:
                    for owner in owners:
                        yield StampedRow(iso[1], iso[0], owner, line, cells)
                    continue
                if (text := self._text(cells)) != previous_text:
                    stamp, previous_text = self._parse(text), text
                given = self._within_day(stamp, text, cells) if dated else stamp
                for owner in owners:
                    time = given if given.tzinfo else self._clock(clocks, owner).place(given)
                    if not oldest_s <= (at := time.timestamp()) <= newest_s:
                        check_time(time, self._now)
                    yield StampedRow(at, time, owner, line, cells)
            except Unusable as reason:
                yield Rejected(
                    table.name, line, layout.plant_name(cells), str(reason), table.text(cells)
                )

    def _text(self, cells: list[str]) -> str:
        columns = self.layout.time_columns
        if len(columns) == 1:
            return cells[columns[0]]
        *date, clock = (cells[column].strip() for column in columns)
        clock = clock.zfill(self._clock_digits) if clock.isdigit() else clock
        return f"{' '.join(date).removesuffix(' 00:00:00')} {clock or '?'}"

    def _parse(self, text: str) -> dt.datetime:
        return with_fixed_offset(times.parse_time(text, self._order, self.layout.rule.time_format))

    def _clock(self, clocks: dict[str, LocalClock], owner: str) -> LocalClock:
        if owner not in clocks:
            zone = self.layout.rule.timezone or self.layout.owners[owner].timezone
            clocks[owner] = LocalClock(zone, newest_first=self._newest_first)
        return clocks[owner]

    def _within_day(self, stamp: dt.datetime, text: str, cells: list[str]) -> dt.datetime:
        others = self.layout.others
        kind = name_key(cells[others["kind"]]) if "kind" in others else ""
        if not ((kind or self.daily) and times.is_date_only(text)):
            return stamp
        return stamp + dt.timedelta(hours=_HOUR_OF_EVENT.get(kind, _END_OF_DAY))

    def read_date(self, text: str) -> dt.date:
        """Read a date that is spelled as the table's times are, or raise Unusable."""
        return times.parse_time(text, self._order).date()

    def _find_order(self) -> times.Order | None:
        table = self.layout.table
        dates = times.day_or_month_dates(
            (line, self._text(cells)) for line, cells in table.rows() if isinstance(cells, list)
        )
        proof: dict[times.Order, list[times.DayOrMonth]] = {
            "day first": [date for date in dates if date.first > 12],
            "month first": [date for date in dates if date.second > 12],
        }
        order = self._order or max(proof, key=lambda order: len(proof[order]))
        against = proof["month first" if order == "day first" else "day first"]
        # One slip among many dates costs its own row; more mean that the order is wrong.
        if 10 * len(against) > len(proof[order]):
            remedy = "Correct time_format" if self._order else "Export it with one order"
            problem = f"{quoted(against[0].text)} cannot be {order}. {remedy}, or use ISO dates."
            raise table.error(against[0].line, problem)
        if dates and not (self._order or proof[order]):
            remedy = "Set time_format in the mapping file, or write dates as 2020-04-03."
            raise table.error(dates[0].line, f"{dates[0].doubt()}. {remedy}")
        return order

    def _runs_backwards(self, head: list[list[str]]) -> bool:
        steps: Counter[float] = Counter()
        previous: dict[str | None, dt.datetime] = {}
        for cells in head:
            with suppress(Unusable):
                wall = self._parse(self._text(cells)).replace(tzinfo=None)
                owner = self.layout.plant_name(cells)
                if step := (wall - previous.get(owner, wall)).total_seconds():
                    steps[math.copysign(1, step)] += 1
                previous[owner] = wall
        return steps[-1] > steps[1]
