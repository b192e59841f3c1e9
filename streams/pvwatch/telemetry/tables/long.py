"""A long table, with a row for each series and time, turned into one with a column for each."""

import json
import sqlite3
import weakref
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

from pvwatch.telemetry.tables.lines import Malformed, RawRow, check_width
from pvwatch.telemetry.tables.sheet import Heading, Sheet
from pvwatch.telemetry.tables.table import Table
from pvwatch.telemetry.text import name_key

_UNIT_COLUMNS = ("unit", "units", "unit_of_measurement", "attributes.unit_of_measurement")
#: A time that comes again, as in the repeated hour of autumn, makes a row of its own.
_GROUP = """
    CREATE TABLE wide AS
    SELECT min(line) OVER (PARTITION BY stamp, pass) AS line, stamp, series, value
    FROM (SELECT *, row_number() OVER (PARTITION BY stamp, series ORDER BY line) AS pass FROM long)
    ORDER BY 1
"""


def widen(
    table: Table,
    keys: Sequence[int],
    names: Sequence[int],
    value: int,
    wanted: Collection[str] = (),
) -> Table:
    """Return a table with the `keys` columns, then a column for each name in the `names` columns.

    Several names are joined by dots. If every `wanted` series is there, the others are left out.
    The rows are grouped in a temporary file, so memory stays bounded.
    """
    store = _Cells()
    wanted_keys = set(map(name_key, wanted))
    unit = next((i for name in _UNIT_COLUMNS if (i := table.find(name)) is not None), None)
    units: dict[str, str] = {}
    is_kept: dict[str, bool] = {}
    for line, cells in long_rows(table, [*keys, value, *names]):
        if isinstance(cells, Malformed):
            store.add_malformed(line, cells)
            continue
        series = ".".join(filter(None, (cells[i].strip() for i in names)))
        if series not in is_kept:
            is_kept[series] = not wanted or name_key(series) in wanted_keys
            check_width(f"{table.name}, line {line}", len(is_kept))
        if not units.get(series):
            units[series] = "" if unit is None else cells[unit]
        if is_kept[series]:
            store.add(line, [cells[i] for i in keys], series, cells[value])
    if wanted and wanted_keys <= set(map(name_key, units)):
        units = {series: unit for series, unit in units.items() if is_kept[series]}
    store.group(list(units))
    heading = Heading(
        [*(table.header[i] for i in keys), *units],
        [*(table.units[i] for i in keys), *units.values()],
        table.preamble,
    )
    return Table(Sheet(table.name, store.rows, table.sheet.tab, table.sheet.delimiter, heading))


def long_rows(table: Table, needed: Sequence[int]) -> Iterator[RawRow]:
    """Yield the rows in the first header's order. InfluxDB starts a new header for other tags."""
    if table.sheet.heading or "_value" not in map(str.lower, table.header):
        yield from table.rows()
        return
    header = [name_key(name) for name in table.header]
    order: list[int | None] = []
    width = 0
    for line, cells in table.sheet.rows():
        if isinstance(cells, Malformed):
            yield line, cells
        elif "_value" in (cell.strip().lower() for cell in cells):
            keys = [name_key(cell) for cell in cells]
            order, width = [keys.index(key) if key in keys else None for key in header], len(cells)
        elif order and "".join(cells).strip() and not cells[0].startswith("#"):
            if len(cells) <= max(order[i] or 0 for i in needed) or "".join(cells[width:]).strip():
                reason = f"{len(cells)} cells where the header has {width}"
                yield line, Malformed(reason, table.text(cells))
            else:
                yield line, ["" if i is None or i >= len(cells) else cells[i] for i in order]


class _Cells:
    """A long table's cells in a private SQLite database, which spills to disk as it grows."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        self._database.execute("CREATE TABLE long (line, stamp, series, value)")
        self._database.execute("CREATE TABLE malformed (line, reason, text)")
        self._columns: list[str] = []

    def add(self, line: int, keys: list[str], series: str, value: str) -> None:
        row = line, json.dumps(keys), series, value
        self._database.execute("INSERT INTO long VALUES (?, ?, ?, ?)", row)

    def add_malformed(self, line: int, row: Malformed) -> None:
        self._database.execute(
            "INSERT INTO malformed VALUES (?, ?, ?)", (line, row.reason, row.text)
        )

    def group(self, columns: list[str]) -> None:
        self._columns = columns
        self._database.execute(_GROUP)

    def rows(self) -> Iterator[RawRow]:
        cells = self._database.execute("SELECT * FROM wide ORDER BY rowid")
        for (line, stamp), group in groupby(cells, key=lambda cell: cell[:2]):
            values = {series: value for _, _, series, value in group}
            yield line, [*json.loads(stamp), *(values.get(name, "") for name in self._columns)]
        for line, reason, text in self._database.execute("SELECT * FROM malformed"):
            yield line, Malformed(reason, text)
