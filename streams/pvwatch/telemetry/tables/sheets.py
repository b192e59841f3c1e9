"""A file's grids of cells, whatever its format. The content decides, never the suffix."""

import codecs
import datetime as dt
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from pvwatch.telemetry.messages import parse_object
from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.tables import lines
from pvwatch.telemetry.tables.archives import InputFile
from pvwatch.telemetry.tables.documents import document_sheet, holds_series
from pvwatch.telemetry.tables.lines import RawRow
from pvwatch.telemetry.tables.sheet import Sheet
from pvwatch.telemetry.tables.solarlog import is_solarlog, solarlog_sheet
from pvwatch.telemetry.text import as_text, detect_encoding
from pvwatch_models.errors import InputError

#: A workbook is held in memory, at about 32 bytes a cell.
MAX_WORKBOOK_CELLS = 50_000_000
MAX_PARQUET_CELLS = 2_000_000_000
_SNIFFED_LINES = 100


def sheets(file: InputFile, encoding: str | None = None) -> list[Sheet]:
    """Return each sheet of a workbook, or the one that any other file is."""
    start = file.start()
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(file)
    if start.startswith(b"PAR1"):
        return [Sheet(file.name, partial(_parquet_rows, file))]
    detected = detect_encoding(start)
    encoding = encoding if encoding and detected == "utf-8" else detected
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", codecs.decode(start, encoding, "ignore"))) > 8:
        raise InputError(f"{file.name}: not a table. Use CSV, xlsx, Parquet or JSON.")
    if sheet := _json_sheet(file, encoding):
        return [sheet]
    head = [line for _, line in islice(lines.text_lines(file, encoding), _SNIFFED_LINES)]
    if is_solarlog(head):
        return [solarlog_sheet(file, encoding)]
    delimiter = lines.detect_delimiter(head)
    rows = partial(lines.delimited_rows, file, encoding, delimiter)
    return [Sheet(file.name, rows, delimiter=delimiter)]


def _json_sheet(file: InputFile, encoding: str) -> Sheet | None:
    """Return the sheet of JSON Lines or of a JSON document, or None for any other text."""
    with file.open() as stream:
        text = as_text(stream, encoding).read(lines.MAX_LINE_CHARACTERS).lstrip("\ufeff")
    head = [line.strip() for line in text.split("\n") if line.strip()][:_SNIFFED_LINES]
    objects = [line for line in head if line.lstrip("[ \t").startswith("{") and "}" in line]
    by_lines = bool(objects) and 2 * len(objects) >= len(head)
    first = next((line for line in head if line != "["), "")
    if re.match(r"\s*(\[\s*)*\{", text) and not _is_record(first):
        try:
            return document_sheet(file, encoding)
        except InputError:
            # A damaged first line of JSON Lines costs only itself.
            if not (by_lines and any(map(_is_record, objects))):
                raise
    if not (by_lines or _is_record(first)):
        return None
    keys = lines.json_keys(file, encoding)
    return Sheet(file.name, partial(lines.json_rows, file, encoding, keys))


def _is_record(line: str) -> bool:
    """Tell whether a line is one object that speaks of one time."""
    with suppress(Unusable):
        fields = parse_object(line.removeprefix("[").removesuffix("]").removesuffix(",").encode())
        return "plant" in fields or not holds_series(fields)
    return False


def _workbook(file: InputFile) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    _check_dimensions(file)
    try:
        with file.open() as stream:
            book = CalamineWorkbook.from_filelike(stream)
            grids = [book.get_sheet_by_name(tab) for tab in book.sheet_names]
    except CalamineError as error:
        raise InputError(f"{file.name}: unreadable workbook ({error}). Save it again.") from None
    filled = [grid for grid in grids if grid.height]
    return [
        Sheet(
            f"{file.name} [{grid.name}]" if len(filled) > 1 else file.name,
            partial(_workbook_rows, grid),
            grid.name,
        )
        for grid in filled
    ]


def _check_dimensions(file: InputFile) -> None:
    """Calamine fills the whole rectangle, so one stray cell in a far corner would take all RAM."""
    if file.start(2) != b"PK":
        return
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', part.read(4096))
            if corner:
                width = sum((c - 64) * 26**i for i, c in enumerate(reversed(corner[1])))
                if width * int(corner[2]) > MAX_WORKBOOK_CELLS:
                    raise InputError(
                        f"{file.name}: a sheet spans over the limit of {MAX_WORKBOOK_CELLS:,} "
                        "cells. Delete stray cells, or save it as CSV."
                    )


def _workbook_rows(grid: Any) -> Iterator[RawRow]:
    for number, values in enumerate(grid.iter_rows(), 1):
        yield number, [_text(value) for value in values]


def _parquet_rows(file: InputFile) -> Iterator[RawRow]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with file.open() as stream:
        try:
            parquet = pq.ParquetFile(stream)
            lines.check_width(file.name, parquet.metadata.num_columns)
            if parquet.metadata.num_rows * parquet.metadata.num_columns > MAX_PARQUET_CELLS:
                raise InputError(
                    f"{file.name}: over the limit of {MAX_PARQUET_CELLS:,} cells. Split it."
                )
            yield 0, list(parquet.schema_arrow.names)
            number = 0
            for batch in parquet.iter_batches(2048):
                # Arrow's own text keeps a 32-bit 0.2 as 0.2, and a timestamp's offset.
                columns = [
                    (c if pa.types.is_nested(c.type) else c.cast(pa.string())).to_pylist()
                    for c in batch.columns
                ]
                for values in zip(*columns, strict=True):
                    number += 1
                    yield number, [_text(value) for value in values]
        except pa.ArrowException as error:
            raise InputError(f"{file.name}: unreadable Parquet ({error}). Save it again.") from None


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, dt.datetime):
        # A spreadsheet's times are fractions of a day, and come back as 11:59:59.999.
        return str((value + dt.timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)
