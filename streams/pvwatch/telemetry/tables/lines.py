"""Rows from text: delimited, or one JSON object a line."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from msgspec import Struct

from pvwatch.telemetry.messages import KEPT_CHARACTERS, parse_object
from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.tables.archives import InputFile
from pvwatch.telemetry.text import as_text
from pvwatch_models.errors import InputError

MAX_LINE_CHARACTERS = 131_072
MAX_COLUMNS = 4096
#: A quote that has not closed after this many lines is a stray one, and costs only its own line.
_MAX_LINES_IN_CELL = 8
#: So many rows in a run whose last cell has decimals show that a last one without was cut.
_ROWS_WITH_DECIMALS = 20
_BLOCK_CHARACTERS = 8192
#: Joined files leave byte-order marks inside, and a power cut leaves zeros.
_DEBRIS = "\ufeff\0\x1a"
#: A comma comes last because it also stands inside numbers.
_DELIMITERS = "\t;|,"


class Malformed(Struct, frozen=True):
    """A line that cannot be taken apart."""

    reason: str
    text: str


#: A line's number and its cells.
RawRow = tuple[int, list[str] | Malformed]


def text_lines(file: InputFile, encoding: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number and its line break."""
    return _numbered(_blocks(file, encoding))


def _blocks(file: InputFile, encoding: str) -> Iterator[tuple[int, str]]:
    """Yield the text in runs of whole lines, each with the number of its first line."""
    with file.open() as stream:
        text, number = as_text(stream, encoding), 1
        while block := text.read(_BLOCK_CHARACTERS):
            block += text.readline(MAX_LINE_CHARACTERS + 1)
            breaks = block.count("\n", 0, -1)
            if len(block) - block.rfind("\n", 0, -1) - 1 > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{file.name}, line {number + breaks}: over the limit of "
                    f"{MAX_LINE_CHARACTERS:,} characters. A table has one row a line."
                )
            yield number, block
            number += breaks + 1


def _numbered(blocks: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for first, block in blocks:
        for number, raw in enumerate(io.StringIO(block, newline="\n"), first):
            if (line := raw.strip(_DEBRIS)) and not line.isspace():
                yield number, line


def detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter that cuts most of these lines into the same number of cells."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def agreement(delimiter: str) -> float:
        counts = Counter(line.count(delimiter) for line in bare if delimiter in line)
        # Half a line's credit for ragged ones, whose empty cells at the end were left off.
        return (max(counts.values(), default=0) + counts.total()) / 2

    best = max(_DELIMITERS, key=agreement)
    return best if agreement(best) else ","


def delimited_rows(file: InputFile, encoding: str, delimiter: str) -> Iterator[RawRow]:
    """Yield the rows of a delimited file."""
    blocks = _blocks(file, encoding)
    recent: deque[list[str]] = deque(maxlen=_ROWS_WITH_DECIMALS)
    for first, block in blocks:
        if block[-1] != "\n" or any(mark in block for mark in f'"{_DEBRIS}'):
            yield from _careful_rows(_numbered(chain([(first, block)], blocks)), delimiter, recent)
            return
        rows = [
            (number, line.split(delimiter))
            for number, line in enumerate(block.split("\n"), first)
            if line and not line.isspace()
        ]
        recent.extend(cells for _, cells in rows[-_ROWS_WITH_DECIMALS:])
        yield from rows


def _careful_rows(
    lines: Iterator[tuple[int, str]], delimiter: str, recent: deque[list[str]]
) -> Iterator[RawRow]:
    """Yield the rows of lines that may hold quotes, or be cut short."""
    ahead: deque[tuple[int, str]] = deque()
    while item := (ahead.popleft() if ahead else next(lines, None)):
        number, line = item
        cells = line.rstrip("\n").split(delimiter) if '"' not in line else _split(line, delimiter)
        if cells is None:
            ahead.extend(islice(lines, _MAX_LINES_IN_CELL - len(ahead)))
            cells = _continue_quote(line, ahead, delimiter)
        if cells is None:
            yield number, Malformed("a quote is not closed", line[:KEPT_CHARACTERS].strip())
        elif line[-1] != "\n" and _is_cut_short(cells, recent):
            yield number, Malformed("the last line is cut short", line[:KEPT_CHARACTERS])
        else:
            recent.append(cells)
            yield number, cells


def json_rows(file: InputFile, encoding: str, keys: list[str]) -> Iterator[RawRow]:
    """Yield a header of `keys`, then each object's values under it."""
    yield 0, keys
    for number, fields in _objects(file, encoding):
        yield number, fields if isinstance(fields, Malformed) else [fields.get(k, "") for k in keys]


def json_keys(file: InputFile, encoding: str) -> list[str]:
    """Return every key of a JSON Lines file, in the order first met."""
    keys: dict[str, None] = {}
    for number, fields in _objects(file, encoding):
        if not isinstance(fields, Malformed):
            keys.update(dict.fromkeys(fields))
            check_width(f"{file.name}, line {number}", len(keys))
    return list(keys)


def check_width(place: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{place}: over the limit of {MAX_COLUMNS:,} columns. Export fewer.")


def _is_cut_short(cells: list[str], before: deque[list[str]]) -> bool:
    """Judge a last line that has no line break."""
    if not before or cells[0].startswith("#") or not any(map(str.isdigit, "".join(cells))):
        return False
    if len(cells) < len(before[-1]):
        return True
    with_decimals = sum(bool(re.search(r"[.,]\d+$", row[-1])) for row in before)
    return with_decimals == _ROWS_WITH_DECIMALS and bool(re.fullmatch(r"-?\d+[.,]?", cells[-1]))


def _split(text: str, delimiter: str) -> list[str] | None:
    if text.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)}) *"[^"]*$', text):
        return None
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None


def _continue_quote(text: str, ahead: deque[tuple[int, str]], delimiter: str) -> list[str] | None:
    for taken, (_, line) in enumerate(ahead, 1):
        text += line
        if '"' in line:
            if not re.match(rf'[^"]*"({re.escape(delimiter)}|$)', line.replace('""', "")):
                return None
            if cells := _split(text, delimiter):
                for _ in range(taken):
                    ahead.popleft()
                return cells
    return None


def _objects(file: InputFile, encoding: str) -> Iterator[tuple[int, dict[str, str] | Malformed]]:
    for number, line in text_lines(file, encoding):
        # An array with one object a line differs only by its brackets and commas.
        if text := line.strip().removeprefix("[").removesuffix("]").removesuffix(","):
            try:
                yield number, dict(flattened(parse_object(text.encode())))
            except Unusable as reason:
                yield number, Malformed(str(reason), text[:KEPT_CHARACTERS])


def flattened(fields: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield each value of a JSON object as text, under its dotted path."""
    for key, value in fields.items():
        if isinstance(value, dict) and value:
            yield from flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield _storable(prefix + key), _storable(str(value))


def _storable(text: str) -> str:
    """JSON can spell half a character, which could not be stored."""
    return text.encode(errors="replace").decode()
