"""Numbers with a decimal point or a decimal comma, and with or without grouped thousands."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from pvwatch.telemetry.tables.lines import Malformed
from pvwatch.telemetry.tables.table import Table, open_tables
from pvwatch.telemetry.tables.units import split_unit
from pvwatch.telemetry.text import quoted
from pvwatch_models.errors import InputError

#: What people and programs write in place of an empty cell.
BLANKS = frozenset({"", "-", "--", "---", "–", "—", "na", "n/a", "#n/a", "null", "none"})

_SPELLINGS = {
    ".": re.compile(r"[-+]?([1-9]\d{0,2}(,\d\d)*(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?").fullmatch,
    ",": re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?").fullmatch,
}
_GROUPING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")

#: A line's number and its cells.
NumberedRows = Sequence[tuple[int, Sequence[str]]]


def parse_number(text: str, decimal: str) -> float | None:
    """Return a cell's number, None for a blank, or raise ValueError.

    `decimal` settles only what could be read both ways, such as 1,234.
    """
    text = _tidy(text)
    if text.lower() in BLANKS:
        return None
    marks = _possible_marks(text)
    if not marks:
        return float(text)  # nan or inf
    if decimal not in marks:
        decimal = marks[0]
    return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))


def decimal_marks(table: Table, sample: NumberedRows, columns: Iterable[int]) -> dict[int, str]:
    """Return each column's decimal mark, by its own numbers or else by the table's."""
    votes = {column: _votes(sample, column) for column in range(len(table.header))}
    overall = sum(votes.values(), Counter())
    marks = {}
    for column in columns:
        if evidence := votes[column] or overall:
            marks[column] = evidence.most_common(1)[0][0]
        else:
            marks[column] = _unsupported_mark(table, sample, column)
    return marks


def doubtful_columns(table: Table, sample: NumberedRows) -> list[int]:
    """Return the columns with numbers such as 1,234, unless some number shows what the mark is."""
    columns = range(len(table.header))
    if any(_votes(sample, column, 1) for column in columns):
        return []
    return [
        column
        for column in columns
        if any(len(_possible_marks(_tidy(text))) == 2 for _, text in _marked(sample, column))
    ]


def read_columns(
    path: Path, required: Sequence[str], optional: Sequence[str] = ()
) -> list[tuple[int, dict[str, float | None]]]:
    """Return the line and the named numbers of each row of a small table. A blank is None."""
    tables = open_tables(Path(path), required)
    fitting = [table for table in tables if all(map(table.has, required))] or tables[:1]
    if not fitting or not fitting[0].header:
        raise InputError(f"{path}: empty. It needs the columns {', '.join(required)}.")
    found = []
    for table in fitting:
        columns = {name: table.column(name) for name in (*required, *filter(table.has, optional))}
        rows = []
        for line, cells in table.rows():
            if isinstance(cells, Malformed):
                raise table.error(line, f"{cells.reason}. Repair or delete the line.")
            rows.append((line, cells))
        marks = decimal_marks(table, rows, columns.values())
        found += [(line, _numbers(table, line, cells, columns, marks)) for line, cells in rows]
    return found


def _numbers(
    table: Table, line: int, cells: list[str], columns: Mapping[str, int], marks: Mapping[int, str]
) -> dict[str, float | None]:
    numbers = {}
    for name, column in columns.items():
        try:
            numbers[name] = parse_number(cells[column], marks[column])
        except ValueError:
            problem = f"{name} {quoted(cells[column])} is not a number. Repair it."
            raise table.error(line, problem) from None
    return numbers


def _tidy(text: str) -> str:
    return _GROUPING.sub("", unicodedata.normalize("NFKC", text).strip().replace("−", "-"))


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, spelled in _SPELLINGS.items() if spelled(text)]


def _marked(sample: NumberedRows, column: int) -> Iterable[tuple[int, str]]:
    return (
        (line, split_unit(text)[0])
        for line, cells in sample
        if "." in (text := cells[column]) or "," in text
    )


def _votes(sample: NumberedRows, column: int, enough: int = 25) -> Counter[str]:
    votes: Counter[str] = Counter()
    for _, text in _marked(sample, column):
        if len(marks := _possible_marks(_tidy(text))) == 1:
            votes[marks[0]] += 1
            if votes.total() == enough:
                break
    return votes


def _unsupported_mark(table: Table, sample: NumberedRows, column: int) -> str:
    """With no evidence either way, trust only a point in a file without semicolons."""
    for line, text in _marked(sample, column):
        if len(_possible_marks(_tidy(text))) == 2 and ("," in text or table.sheet.delimiter == ";"):
            raise table.error(
                line,
                f"{table.header[column]} {quoted(text)} could have a decimal mark or a thousands "
                'separator. Set decimal = "." or "," in the mapping file.',
            )
    return "," if table.sheet.delimiter == ";" else "."
