"""The first rows of a foreign table, with its times found and a long table made wide."""

import datetime as dt
import re
import statistics
from collections.abc import Sequence
from functools import cached_property
from itertools import islice, pairwise

from pvwatch.telemetry.exports.proposal.column import Column
from pvwatch.telemetry.exports.proposal.entry import Setting, column_names
from pvwatch.telemetry.exports.proposal.times import TimeGuess, guess_time
from pvwatch.telemetry.records import MEASUREMENTS
from pvwatch.telemetry.tables.long import long_rows, widen
from pvwatch.telemetry.tables.numbers import parse_number
from pvwatch.telemetry.tables.table import Table
from pvwatch.telemetry.tables.units import is_unit, split_unit
from pvwatch.telemetry.text import name_key
from pvwatch.telemetry.vendors import find_vendor, stated_by, unit_in_preamble

_SAMPLED_CELLS = 500_000
_VALUE_COLUMNS = ("value", "state", "wert", "valor", "valeur", "valore", "waarde", "mean")
_NAMES_A_SERIES = re.compile(
    r"(entityid|field|name|metric|sensor|parameter|variable|channel|measurement|tag|key|signal"
    r"|series|quantity|type|kanal|messgrosse)(name|id)?"
).fullmatch
#: Columns of a long table that tell no series from another.
_NO_PART_OF_A_NAME = re.compile(
    r"result|table|units?|quality|status|attributes.*|context.*"
).fullmatch


class TableSample:
    """Rows of tables with one header. `time` is None if no column holds times."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self.table = tables[0]
        self.vendor, self.stated = find_vendor(self.table), stated_by(self.table)
        self.rows = _first_rows(tables)
        self.time = guess_time(self.table, self.rows, self.stated.date_order) if self.rows else None
        #: The mapping's lines for the layout, in the columns of the table as it was saved.
        self.settings: list[Setting] = []
        if self.time is None:
            return
        self.settings.append(Setting("time_column", column_names(self.table, self.time.columns)))
        if long := self._long_columns(self.time):
            self._widen(self.time, *long)

    @property
    def is_native(self) -> bool:
        """Tell whether the table has pvwatch's own names."""
        has = self.table.has
        owned = (has("plant") or has("site")) and has("time")
        return owned and any(map(has, ("kind", *MEASUREMENTS))) and len(self.settings) == 1

    @cached_property
    def plant_column(self) -> int | None:
        """The column that tells apart the rows of one time."""
        table, rows = self.table, self.rows
        if table.has("plant") or self.time is None:
            return table.find("plant")
        stamps = [self.time.text(cells) for cells in rows]
        distinct = len(set(stamps))
        if distinct > 0.75 * len(stamps):
            return None
        for index in range(len(table.header)):
            names = [cells[index] for cells in rows]
            few = index not in self.time.columns and 1 < len(set(names)) <= 3 * len(rows) / distinct
            if few and len(set(zip(stamps, names, strict=True))) > 0.9 * len(rows):
                return index
        return None

    @cached_property
    def by_plant(self) -> dict[str, list[tuple[dt.datetime, list[str]]]]:
        """The rows that have a time, in time order, under each name of the plant's column."""
        found: dict[str, list[tuple[dt.datetime, list[str]]]] = {}
        for cells in self.rows:
            if self.time and (time := self.time.time(cells)):
                name = "" if self.plant_column is None else cells[self.plant_column].strip()
                found.setdefault(name, []).append((time, cells))
        for rows in found.values():
            rows.sort(key=lambda row: row[0].replace(tzinfo=None))
        return found

    @cached_property
    def stamps(self) -> list[dt.datetime]:
        """The times of the first plant's rows."""
        return [time for time, _ in next(iter(self.by_plant.values()), [])]

    @cached_property
    def step_s(self) -> float:
        walls = sorted({time.replace(tzinfo=None) for time in self.stamps})
        return statistics.median_low([(b - a).total_seconds() for a, b in pairwise(walls)] or [600])

    def columns(self, marks: Sequence[str], plant: str | None = None) -> list[Column]:
        """Return the columns of values of one plant, or of the first, read with these marks."""
        rows = next(iter(self.by_plant.values()), []) if plant is None else self.by_plant[plant]
        taken = (*(self.time.columns if self.time else ()), self.plant_column)
        return [
            Column(i, name, self._caption(i), [cells[i] for _, cells in rows], marks[i])
            for i, name in enumerate(self.table.header)
            if i not in taken
        ]

    def _caption(self, index: int) -> str:
        table = self.table
        in_cell = split_unit(self.rows[len(self.rows) // 2][index])[1]
        above = unit_in_preamble(table, table.header[index]) if table.header[index] else ""
        known = above if is_unit(above) or self.vendor.own_unit(above) else ""
        return table.units[index].strip() or in_cell or known

    def _long_columns(self, time: TimeGuess) -> tuple[list[int], int] | None:
        """Return the columns of names and the column of values, if the table is a long one."""
        table = self.table
        value = next((i for name in _VALUE_COLUMNS if (i := table.find(name)) is not None), None)
        if value is None or table.has("kind") or not _is_numeric(self.rows, value):
            return None
        if self.vendor.name_column:
            return [table.column(self.vendor.name_column)], value
        keys = {
            i: key
            for i, key in enumerate(map(name_key, table.header))
            if i not in (value, *time.columns) and key not in ("", "plant", "site")
        }
        keys = {i: key for i, key in keys.items() if not _NO_PART_OF_A_NAME(key)}
        textual = [i for i in keys if not _starts_with_digits(self.rows, i)]
        if any(_is_numeric(self.rows, i) and not keys[i].endswith("id") for i in keys):
            textual = [i for i in textual if table.has("_field")]
        varying = _varying(table, textual)
        naming = [i for i in textual if _NAMES_A_SERIES(keys[i])]
        naming.sort(key=lambda i: keys[i] not in ("field", "entityid"))
        telling = [i for i in naming if self.rows[0][i].lower() != "value"][:1]
        names = sorted({*varying, *telling}, key=lambda i: (keys[i] == "field", i))
        return (names, value) if names else None

    def _widen(self, time: TimeGuess, names: list[int], value: int) -> None:
        table = self.table
        self.settings += [
            Setting("name_column", column_names(table, names)),
            Setting("value_column", column_names(table, [value])),
        ]
        owners = [table.column(name) for name in ("plant", "site") if table.has(name)]
        self.table = widen(table, [*time.columns, *owners], names, value)
        self.rows = _first_rows([self.table])
        self.time = TimeGuess(list(range(len(time.columns))), time.pattern, time.note, time.doubt)


def _first_rows(tables: Sequence[Table]) -> list[list[str]]:
    each = max(1, _SAMPLED_CELLS // max(1, len(tables[0].header)) // len(tables))
    return [
        cells
        for table in tables
        for cells in islice((c for _, c in table.rows() if isinstance(c, list)), each)
    ]


def _varying(table: Table, indexes: Sequence[int]) -> list[int]:
    """Return the columns that hold more than one text. All rows count: they come by series."""
    first: dict[int, str] = {}
    varying: set[int] = set()
    for _, cells in long_rows(table, indexes) if indexes else ():
        if isinstance(cells, list):
            varying.update(i for i in indexes if first.setdefault(i, cells[i]) != cells[i])
    return sorted(varying)


def _starts_with_digits(rows: Sequence[list[str]], index: int) -> bool:
    """Tell whether a column holds numbers or times, and so no names."""
    texts = [cells[index] for cells in rows[:50] if cells[index]]
    return all(re.match(r"[-+]?\d+([-.,:/]\d|$)", text) for text in texts)


def _is_numeric(rows: Sequence[list[str]], index: int) -> bool:
    for cells in rows[:: max(1, len(rows) // 200)]:
        try:
            if parse_number(split_unit(cells[index])[0], ".") is not None:
                return True
        except ValueError:
            continue
    return False
