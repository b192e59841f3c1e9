"""The table within a sheet: its header and rows, without titles, units, blanks and totals."""

import re
from collections.abc import Collection, Iterator
from itertools import islice, pairwise, takewhile
from pathlib import Path

from pvwatch.telemetry.messages import KEPT_CHARACTERS
from pvwatch.telemetry.tables.archives import input_files
from pvwatch.telemetry.tables.lines import Malformed, RawRow, check_width
from pvwatch.telemetry.tables.sheet import Sheet
from pvwatch.telemetry.tables.sheets import sheets
from pvwatch.telemetry.tables.times import is_time
from pvwatch.telemetry.tables.units import is_any_unit
from pvwatch.telemetry.text import name_key, quoted, suggestion
from pvwatch_models.errors import InputError

#: The header must stand within this many rows of the top.
_TOP_ROWS = 60
_HEAD_ROWS = 200
#: Rows of units and kinds of value that may stand between the header and the data.
_CAPTION_ROWS = 3
_STARTS_A_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d").match
_SUMMARY = re.compile(
    r"\s*(grand |sub)?(totals?|totale|sum|summe|gesamt|suma|soma|average|avg|mean|max|min"
    r"|maximum|minimum|合计|总计)\b",
    re.IGNORECASE,
).match
#: A spreadsheet's errors, such as #DIV/0! and ####, are damaged data and no comments.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#+$|\d)").match
_HOLDS_A_TIME = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d|^\d{10}").search


class Table:
    """A sheet's header, the units under it, and its data rows.

    `expected` are names that the header probably holds, which tells it from a title.
    """

    def __init__(self, sheet: Sheet, expected: Collection[str] = ()) -> None:
        self.sheet = sheet
        self.name = sheet.name
        if sheet.heading is None:
            self._find_heading(expected)
        else:
            self.header_line = 0
            self.header = [" ".join(name.split()) for name in sheet.heading.header]
            self.units = list(sheet.heading.units)
            #: What the file says of itself above its data, a statement a line.
            self.preamble = list(sheet.heading.preamble)
        self._keys = [name_key(name) for name in self.header]
        self._named_width = max((i + 1 for i, key in enumerate(self._keys) if key), default=0)

    def _find_heading(self, expected: Collection[str]) -> None:
        sheet = self.sheet
        filled = ((n, c) for n, c in sheet.rows() if isinstance(c, list) and "".join(c).strip())
        top = list(islice(filled, _TOP_ROWS))
        for line, cells in top:
            check_width(f"{self.name}, line {line}", len(cells))
        position = _header_position([cells for _, cells in top], expected) if top else 0
        self.header_line, header = top[position] if top else (0, [])
        self.header = [" ".join(cell.split()).lstrip("# ") for cell in header]
        logger = bool(top) and top[0][1][0].upper() == "TOA5"
        captions = top[position + 1 : position + 3] if logger else _captions(top[position + 1 :])
        units = max((cells for _, cells in captions), key=_count_units, default=[])
        self.units = [*units, *[""] * len(header)][: len(header)]
        self.preamble = _statements([cells for _, cells in (*top[:position], *captions)])
        self._start = captions[-1][0] if captions else self.header_line
        self._above_data = {_bare(cells) for line, cells in top if line <= self._start}
        body = [cells for line, cells in top if line > self._start]
        # Some programs leave off a row's empty cells at the end. Elsewhere a short row is damaged.
        self._ragged = sum(len(cells) < len(header) for cells in body) >= max(3, len(body) / 5)

    def head(self) -> list[list[str]]:
        """Return the first well-formed rows."""
        return [cells for _, cells in islice(self.rows(), _HEAD_ROWS) if isinstance(cells, list)]

    def has(self, name: str) -> bool:
        return name_key(name) in self._keys

    def find(self, name: str) -> int | None:
        """Return the index of the first column with this name, if there is one."""
        return self._keys.index(name_key(name)) if self.has(name) else None

    def column(self, name: str | int) -> int:
        """Return the index of the column with this name, or at this position counted from 1."""
        if isinstance(name, int):
            found = [name - 1] if 1 <= name <= len(self.header) else []
        else:
            found = [i for i, each in enumerate(self.header) if each == name] or [
                i for i, key in enumerate(self._keys) if key == name_key(name)
            ]
        if len(found) == 1:
            return found[0]
        if found:
            raise self.error(
                self.header_line,
                f"{len(found)} columns are named {quoted(name)}. Rename one, or give its "
                f"position in the mapping file, such as column = {found[0] + 1}.",
            )
        listing = f"Its columns are: {', '.join(map(quoted, self.header[:30]))}."
        remedy = suggestion(str(name), self.header, listing)
        raise self.error(self.header_line, f"no column {quoted(name)}. {remedy}")

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.name}{f', line {line}' if line else ''}: {problem}")

    def text(self, cells: list[str]) -> str:
        """Return a row as it is kept in the list of rejected records."""
        return self.sheet.delimiter.join(cells)[:KEPT_CHARACTERS]

    def rows(self) -> Iterator[RawRow]:
        """Yield each data row, with as many cells as the header has."""
        return self.sheet.rows() if self.sheet.heading else self._data_rows()

    def _data_rows(self) -> Iterator[RawRow]:
        width, start = len(self.header), self._start
        order, in_legend = None, False
        for line, cells in self.sheet.rows():
            if line <= start:
                continue
            if isinstance(cells, Malformed):
                yield line, cells
                continue
            if len(cells) != width or not _surely_data(cells):
                keys = [name_key(cell) for cell in cells]
                if sorted(keys) == sorted(self._keys):  # a joined export may order them anew
                    order = None if keys == self._keys else [keys.index(k) for k in self._keys]
                    continue
                in_legend = not any(map(_HOLDS_A_TIME, cells)) and (
                    in_legend or self._explains(cells)
                )
                if in_legend or self._is_decoration(cells):
                    continue
                self._refuse_other_header(line, keys)
                cells = self._fitted(cells)
            yield line, [cells[i] for i in order] if order and isinstance(cells, list) else cells

    def _explains(self, cells: list[str]) -> bool:
        """Tell whether a row is like `T2m: air temperature`, from a legend under the table."""
        name, colon, _ = cells[0].partition(": ")
        return bool(colon and name_key(name)) and self.has(name)

    def _is_decoration(self, cells: list[str]) -> bool:
        bare = _bare(cells)
        if not bare or bare in self._above_data or _COMMENT(bare[0]):
            return True
        return bool(_SUMMARY(bare[0])) and not any(map(_HOLDS_A_TIME, bare))

    def _refuse_other_header(self, line: int, keys: list[str]) -> None:
        if sum(bool(key) and key in self._keys for key in set(keys)) >= max(2, len(keys) / 2):
            raise self.error(line, "a header with other columns starts here. Split the file.")

    def _fitted(self, cells: list[str]) -> list[str] | Malformed:
        width = len(self.header)
        too_few = len(cells) < self._named_width and not self._ragged
        if too_few or "".join(cells[width:]).strip():
            return Malformed(f"{len(cells)} cells where the header has {width}", self.text(cells))
        return [*cells, *[""] * width][:width]


def open_tables(path: Path, expected: Collection[str] = ()) -> list[Table]:
    """Return the tables of a file: one, unless it is an archive or a workbook."""
    return [Table(sheet, expected) for file in input_files(path) for sheet in sheets(file)]


def _surely_data(cells: list[str]) -> bool:
    """Tell quickly that a row starts with a date or a number, or with a name and then a time."""
    first = cells[0]
    return first[:1].isdigit() or (len(cells) > 1 and ":" in cells[1] and cells[1][0].isdigit())


def _bare(cells: list[str]) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, cells)))


def _header_position(rows: list[list[str]], expected: Collection[str]) -> int:
    if rows[0][0].upper() == "TOA5" and len(rows) > 1:
        return 1
    wanted = set(map(name_key, expected)) - {""}
    usual_width = sorted(len(_bare(cells)) for cells in rows)[len(rows) // 2]

    def likeness(position: int) -> tuple[int, ...]:
        names, below = _bare(rows[position]), rows[min(position + 1, len(rows) - 1)]
        words = {name_key(name) for name in names if not _STARTS_A_NUMBER(name)}
        wide = 2 * len(names) >= usual_width
        above_data = _is_units_row(below) or any(map(_STARTS_A_NUMBER, below))
        own = not _names_one_row(rows[position + 1 : position + 3])
        not_units = not _is_units_row(rows[position])
        return len(words & wanted), own, wide, len(words), above_data, not_units

    return max(range(len(rows)), key=likeness)


def _names_one_row(below: list[list[str]]) -> bool:
    """Tell whether the next row is a preamble's values, with the table's own header under it."""
    if len(below) < 2 or _is_units_row(below[1]):
        return False
    if any(map(is_time, filter(_HOLDS_A_TIME, below[0]))):
        return False
    values, header = (list(filter(_STARTS_A_NUMBER, cells)) for cells in below)
    return bool(values) and not header and len(_bare(below[1])) > 1


def _captions(below: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Return the rows under the header, down to the one of the units."""
    wordy = list(
        takewhile(lambda row: not any(map(_STARTS_A_NUMBER, row[1])), below[:_CAPTION_ROWS])
    )
    while wordy and not _is_units_row(wordy[-1][1]):
        wordy.pop()
    return wordy


def _count_units(cells: list[str]) -> int:
    return sum(map(is_any_unit, cells))


def _statements(rows: list[list[str]]) -> list[str]:
    """Return each row as a line, and `name: value` where a row of names stands over its values."""
    lines = [" ".join(" ".join(cells).split()) for cells in rows]
    for names, values in pairwise(rows):
        if len(_bare(names)) > 2 and not any(map(_STARTS_A_NUMBER, names)):
            lines += [f"{a.strip()}: {b.strip()}" for a, b in zip(names, values, strict=False)]
    return lines


def _is_units_row(cells: list[str]) -> bool:
    names = _bare(cells)
    if any(map(_STARTS_A_NUMBER, names)):
        return False
    bracketed = all(name[0] in "([" or name.lower() in ("unit", "units", "-") for name in names)
    return bracketed or 3 * sum(map(is_any_unit, names)) >= len(names)
