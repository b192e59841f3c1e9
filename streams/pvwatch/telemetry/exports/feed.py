"""One table read by one mapping entry: surveyed first, then given out in time order."""

import datetime as dt
import heapq
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import islice
from operator import attrgetter

import msgspec

from pvwatch.telemetry.exports.cells import Cells
from pvwatch.telemetry.exports.layout import TableLayout
from pvwatch.telemetry.exports.plausibility import Series
from pvwatch.telemetry.exports.stamps import StampedRow, Stamps
from pvwatch.telemetry.exports.survey import survey
from pvwatch.telemetry.records import Located, Rejected
from pvwatch.telemetry.tables.numbers import decimal_marks
from pvwatch.telemetry.text import quoted
from pvwatch.telemetry.vendors import stated_by
from pvwatch.telemetry.zones import find_zone

#: A longer table that is out of order is sorted on disk, in runs of this many rows.
ROWS_SORTED_IN_MEMORY = 50_000
#: Weather services report at least this often; the days of a slower table cannot be told apart.
LONGEST_STEP_S = 3 * 3600
_LONGEST_POWER_STEP_S = 1.5 * 3600

#: How far the end of an interval lies after its stamp, in steps.
_LABEL_SHIFTS = {"end": 0, "instant": 0.5, "start": 1}
DAILY_TABLE = (
    "its times are dates with no hour, which suits only rain. Export at least hourly "
    "values, or add the column of the hours to time_column in the mapping file."
)

_AT = attrgetter("at")

#: A record with its time in seconds, and the feed that it came from.
Timed = tuple[float, "Feed", Located]


class Feed:
    """Raises InputError for a table that would be misread."""

    def __init__(self, layout: TableLayout, now: dt.datetime) -> None:
        self.layout = layout
        self.stamps = Stamps(layout, now)
        self.survey, sample = survey(self.stamps)
        table = layout.table
        daily_energy = (self.survey.step_s or 0) >= 23 * 3600 and any(
            m.unit.gathered and m.field == "power_w" for key in sample for m in layout.measures(key)
        )
        daily = self.stamps.daily and layout.fields - {"rain_mm"} and "kind" not in layout.others
        if daily or daily_energy:
            raise table.error(table.header_line, DAILY_TABLE)
        self.cells = Cells(layout, self._decimal_marks(sample))
        plants = [
            Series(layout, self.cells, layout.owners[id_], rows, self.step_s(id_))
            for id_, rows in sample.items()
        ]
        problems = list(filter(None, map(Series.implausibility, plants)))
        # A wrong unit shows in most of a table's plants. One broken meter must not stop the rest.
        if 2 * len(problems) > len(plants):
            raise table.error(*problems[0])
        self.warnings = [
            *(problem for _, problem in problems),
            *islice(filter(None, map(Series.sun_warning, plants)), 1),
            *self._layout_warnings(),
            *self._other_zone(sample),
        ]

    def step_s(self, owner: str) -> float:
        """Return the usual length of the table's intervals."""
        step_s = self.survey.step_s
        uneven_changes = self.layout.holds and not self.survey.even
        if step_s is None or step_s > LONGEST_STEP_S or uneven_changes:
            return 60 * self.layout.owners[owner].interval_minutes
        return step_s

    def label_shift_s(self, owner: str) -> float:
        """Return how long after its stamp a row's interval ends."""
        if self.stamps.daily or not self.layout.fields:
            return 0
        return _LABEL_SHIFTS[self.layout.rule.time_label] * self.step_s(owner)

    @cached_property
    def plants(self) -> set[str]:
        """The ids of the plants that the table speaks of, by name or by their site."""
        return {plant for key in self.survey.owners for plant in self.plants_of(key)}

    def plants_of(self, key: str) -> set[str]:
        """Return the id of a plant, or the ids of a site's plants, by its `owner_key`."""
        owner = self.layout.owners[key]
        return {owner.id} if owner.id else self._site_members[owner.site]

    @cached_property
    def _site_members(self) -> dict[str | None, set[str]]:
        members = defaultdict(set)
        for plant in self.layout.fleet.values():
            members[plant.site].add(plant.id)
        return members

    def timeline(self) -> Iterator[tuple[float, "Feed", StampedRow | Rejected | None]]:
        """Yield the rows by the end of their intervals, each with that time in seconds.

        First comes None, so that a merge of many feeds opens each only when its time has come.
        """
        at = self.survey.first_at
        yield at, self, None
        shifted = self.layout.rule.time_label != "end"
        for row in self.stamps if self.survey.in_order else _sorted(self.stamps):
            if isinstance(row, StampedRow):
                if shifted:
                    row.at += (shift_s := self.label_shift_s(row.owner))
                    row.time += dt.timedelta(seconds=shift_s)
                at = row.at
            yield at, self, row

    def _layout_warnings(self) -> Iterator[str]:
        layout = self.layout
        if ignored := layout.ignored():
            yield f"ignored the columns {', '.join(map(quoted, ignored[:12]))}."
        for header, unit in layout.overruled_units():
            yield f"{quoted(header)} states another unit, but is read in {unit.name} as mapped."
        slow = (self.survey.step_s or 0) > _LONGEST_POWER_STEP_S
        if (
            slow
            and not layout.holds
            and "power_w" in layout.fields
            and "energy_wh" not in layout.fields
        ):
            yield "its rows are hours apart, so most of each day counts as missing."

    def _other_zone(self, sample: dict[str, list[StampedRow]]) -> Iterator[str]:
        stated = stated_by(self.layout.table).timezone
        if stated and sample and not self.stamps.have_offsets:
            time = next(iter(sample.values()))[0].time
            if time.astimezone(find_zone(stated)).utcoffset() != time.utcoffset():
                yield (
                    f"it states its times in {stated}, but is read in another zone. "
                    f'Set timezone = "{stated}" in the mapping file.'
                )

    def _decimal_marks(self, sample: dict[str, list[StampedRow]]) -> dict[int, str]:
        layout = self.layout
        columns = {c for id_ in self.survey.owners for m in layout.measures(id_) for c in m.columns}
        columns |= {column for name, column in layout.others.items() if name == "value"}
        if layout.rule.decimal:
            return dict.fromkeys(columns, layout.rule.decimal)
        lines = {row.line: row.cells for rows in sample.values() for row in rows}
        return decimal_marks(layout.table, sorted(lines.items()), columns)


def _sorted(rows: Iterable[StampedRow | Rejected]) -> Iterator[StampedRow | Rejected]:
    with ExitStack() as stack:
        spilled: list[Iterable[StampedRow]] = []
        run: list[StampedRow] = []
        for row in rows:
            if isinstance(row, Rejected):
                yield row
                continue
            run.append(row)
            if len(run) == ROWS_SORTED_IN_MEMORY:
                file = stack.enter_context(tempfile.TemporaryFile())
                file.write(msgspec.json.Encoder().encode_lines(sorted(run, key=_AT)))
                file.seek(0)
                spilled.append(map(msgspec.json.Decoder(StampedRow).decode, file))
                run = []
        yield from heapq.merge(*spilled, sorted(run, key=_AT), key=_AT)
