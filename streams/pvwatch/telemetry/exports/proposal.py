"""A proposed mapping for a foreign file. Every guess is active; doubts stand beside it."""

import cmath
import datetime as dt
import glob
import json
import math
import re
import statistics
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path, PurePosixPath

from pvwatch.telemetry.exports.guess_columns import Column, ColumnGuess, guess_columns
from pvwatch.telemetry.exports.guess_time import TimeGuess, guess_time
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.tables.archives import members
from pvwatch.telemetry.tables.numbers import decimal_marks
from pvwatch.telemetry.tables.sheets import sheets
from pvwatch.telemetry.tables.table import Table
from pvwatch.telemetry.tables.units import UNITS, split_unit
from pvwatch.telemetry.text import name_key
from pvwatch_models.errors import InputError

_SAMPLED_CELLS = 1_000_000
#: With no fleet file to go by: a file of one plant is often a roof, and one of many a solar farm.
_LIKELY_ROOF_W = 10e3
_LIKELY_FARM_INVERTER_W = 80e3
#: A noon this many hours from 12 is more often UTC than a wide time zone.
_FAR_NOON_HOURS = 3


def propose_mapping(path: Path, fleet: Fleet) -> str:
    """Return a mapping file's text. `fleet` may be empty; its capacities settle power's unit."""
    entries: dict[tuple[str, ...], str] = {}
    files = members(path)
    for file in files:
        tables = [Table(sheet) for sheet in sheets(file)]
        layouts = {tuple(table.header) for table in tables}
        for table in tables:
            name = PurePosixPath(file.paths[-1]).name if len(files) > 1 else path.name
            # The next export of a series differs in the date in its name.
            pattern = re.sub(r"(19|20)\d\d([-_ ]?\d\d){1,2}(?!\d)", "*", glob.escape(name))
            key = (pattern, *table.header)
            if key not in entries and (lines := list(_entry(table, path.name, fleet))):
                sheet = [_line("sheet", table.sheet.tab)] if len(layouts) > 1 else []
                entries[key] = "\n".join(("[[files]]", _line("match", pattern), *sheet, *lines))
    if not entries:
        raise InputError(
            f"{path}: found no table with a column of times and rows under its header. "
            "Check the file, or write its mapping by hand."
        )
    return "\n\n".join(("version = 1", *entries.values()))


def _entry(table: Table, file_name: str, fleet: Fleet) -> Iterator[str]:
    found = (cells for _, cells in table.rows() if isinstance(cells, list))
    rows = list(islice(found, _SAMPLED_CELLS // max(1, len(table.header))))
    time = guess_time(table, rows) if rows else None
    if time is None:
        return
    owner = _plant_column(table, rows, time)
    plant = _plant_id(file_name) if owner is None else rows[0][owner].strip()
    several = owner is not None and len({cells[owner] for cells in rows}) > 1
    own_rows = [cells for cells in rows if owner is None or cells[owner] == rows[0][owner]]
    if (first := time.time(own_rows[0])) and (last := time.time(own_rows[-1])):
        own_rows = own_rows[:: -1 if first.date() > last.date() else 1]
    marks, decimal_doubt = _decimal_marks(table, rows)
    columns = [
        Column(
            i,
            name,
            table.units[i] or split_unit(rows[len(rows) // 2][i])[1],
            [cells[i] for cells in own_rows],
            marks[i],
        )
        for i, name in enumerate(table.header)
        if i not in (*time.columns, owner)
    ]
    guesses = guess_columns(columns, _likely_peak_w(fleet, plant, several))

    if owner is not None:
        yield _line("plant_column", _names(table, [owner]))
    else:
        yield _plant_line(plant, fleet, guesses)
    yield _line("time_column", _names(table, time.columns))
    if time.pattern:
        yield _line("time_format", time.pattern, time.doubt)
    yield from _clock_lines(table, time, own_rows, guesses)
    if decimal_doubt:
        yield _line("decimal", marks[0], decimal_doubt)
    if missing := _missing_marks(guesses):
        yield _line("missing", missing)
    yield "\n[files.columns]"
    yield from (_column_line(table, guess) for guess in guesses)
    if not guesses:
        yield '# No header was recognised. Add lines like: power_w = { column = "P", unit = "kW" }'
    used = {column.index for guess in guesses for column in guess.columns}
    if unused := [column.header for column in columns if column.index not in used]:
        yield f"# Not used: {_toml(unused[:40])[1:-1]}"


def _plant_column(table: Table, rows: Sequence[list[str]], time: TimeGuess) -> int | None:
    """Find the column that tells apart the rows of one time."""
    if table.has("plant"):
        return table.column("plant")
    stamps = [time.text(cells) for cells in rows]
    if len(set(stamps)) > 0.75 * len(stamps):
        return None
    for index in range(len(table.header)):
        names = [cells[index] for cells in rows]
        few = index not in time.columns and 1 < len(set(names)) <= 3 * len(rows) / len(set(stamps))
        if few and len(set(zip(stamps, names, strict=True))) > 0.9 * len(rows):
            return index
    return None


def _plant_id(file_name: str) -> str:
    stem = re.sub(r"(\.[A-Za-z]\w{1,6})+$", "", file_name)
    plain = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9._-]+", "-", plain)[:64].strip(".-") or "plant"


def _plant_line(plant: str, fleet: Fleet, guesses: Sequence[ColumnGuess]) -> str:
    if len(fleet) == 1:
        return _line("plant", next(iter(fleet)))
    doubt = "from the file's name; it must be an id in the fleet file"
    if not any(guess.field in ("power_w", "energy_wh") for guess in guesses):
        doubt += '. For weather that plants share, write site = "ID" instead'
    return _line("plant", plant, doubt)


def _likely_peak_w(fleet: Fleet, plant: str, several: bool) -> float:
    if plant in fleet:
        return 1000 * fleet[plant].capacity_kw / 2
    if fleet:
        return 1000 * statistics.median(each.capacity_kw for each in fleet.values()) / 2
    return _LIKELY_FARM_INVERTER_W if several else _LIKELY_ROOF_W


def _decimal_marks(table: Table, rows: Sequence[list[str]]) -> tuple[dict[int, str], str]:
    columns = range(len(table.header))
    try:
        return decimal_marks(table, list(enumerate(rows[:3000])), columns), ""
    except InputError:
        likelier = "," if table.sheet.delimiter == ";" else "."
        return dict.fromkeys(columns, likelier), "check: no number shows which mark it is"


def _clock_lines(
    table: Table, time: TimeGuess, rows: Sequence[list[str]], guesses: Sequence[ColumnGuess]
) -> Iterator[str]:
    header = " ".join(f"{table.header[i]} {table.units[i]}" for i in time.columns).lower()
    stamps = [time.time(cells) for cells in rows[:3000]]
    if re.search(r"start|begin", header):
        yield _line("time_label", "start", "by its header")
    if any(stamp and stamp.tzinfo for stamp in stamps):
        return
    light = [g for g in guesses if g.field in ("power_w", "irradiance_wm2")]
    noon = _noon(stamps, light[0].columns[0]) if light else None
    if zone := re.search(
        r"(?:utc|gmt) ?([-+]\d\d?)(?!:?[1-9\d]0)|(?:utc|gmt)(?! ?[-+])", header.replace(":00", "")
    ):
        hours = int(zone[1] or 0)
        yield _line("timezone", f"Etc/GMT{-hours:+d}" if hours else "UTC", "by its header")
    elif noon is not None and abs(noon - 12) > _FAR_NOON_HOURS:
        yield _line("timezone", "UTC", f"check: the sun peaks near {noon:.0f}:00 in this file")


def _noon(stamps: Sequence[dt.datetime | None], light: Column) -> float | None:
    lit = [(s, v) for s, v in zip(stamps, light.cells, strict=False) if s and isinstance(v, float)]
    if len({stamp.hour for stamp, _ in lit}) < 9:
        return None
    weights = [(s.hour + s.minute / 60, min(max(v, 0), light.peak)) for s, v in lit]
    pull = sum(weight * cmath.exp(1j * math.pi * hour / 12) for hour, weight in weights)
    peaked = abs(pull) > 0.6 * sum(weight for _, weight in weights)
    return cmath.phase(pull) * 12 / math.pi % 24 if peaked else None


def _missing_marks(guesses: Sequence[ColumnGuess]) -> list[str]:
    cells = (cell for guess in guesses for column in guess.columns for cell in column.cells)
    return sorted({cell for cell in cells if isinstance(cell, str)})[:8]


def _column_line(table: Table, guess: ColumnGuess) -> str:
    parts = [f"column = {_toml(_names(table, [column.index for column in guess.columns]))}"]
    if guess.unit and (guess.unit != UNITS[guess.field][0] or guess.field == "power_w"):
        parts.append(f"unit = {_toml(guess.unit.name)}")
    if guess.counter:
        parts.append("counter = true")
    doubts = f"  # {'; '.join(guess.doubts)}" if guess.doubts else ""
    return f"{guess.field} = {{ {', '.join(parts)} }}{doubts}"


def _names(table: Table, indexes: Sequence[int]) -> object:
    """Name columns by their headers, or by position where a header is blank or repeated."""
    header = table.header
    names = [
        header[i] if name_key(header[i]) and header.count(header[i]) == 1 else i + 1
        for i in indexes
    ]
    return names if len(names) > 1 else names[0]


def _line(key: str, value: object, doubt: str = "") -> str:
    return f"{key} = {_toml(value)}{f'  # {doubt}' if doubt else ''}"


def _toml(value: object) -> str:
    """JSON's strings, numbers and lists are valid TOML, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
