"""The page's data as JSON and CSV."""

import datetime as dt
import io
import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Annotated, Literal, TextIO

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import StreamingResponse
from msgspec import Struct

from pvwatch.engine.results import Progress
from pvwatch.sinks.rows import Cell, columns, row
from pvwatch.sinks.standing import Standing
from pvwatch.sinks.store import READABLE
from pvwatch.sinks.tables import write_csv
from pvwatch.web.results import find_plant, open_store, ranked_fleet

router = APIRouter(prefix="/api")

Format = Literal["csv", "json"]
#: A day's bounds are worked out in its own time zone, which the calendar's ends do not allow.
Day = Annotated[dt.date, Query(gt=dt.date(1900, 1, 1), lt=dt.date(9000, 1, 1))]

_CHUNK_BYTES = 1 << 16


@router.get("/fleet.{format}")
def fleet(request: Request, format: Format) -> StreamingResponse:
    with open_store(request) as store:
        return _download(format, Standing, ranked_fleet(request, store))


@router.get("/progress.{format}")
def progress(request: Request, format: Format, plant: str, date: Day) -> StreamingResponse:
    with open_store(request) as store:
        return _download(format, Progress, store.progress(find_plant(store, plant), date))


@router.get("/{name}.{format}")
def table(
    request: Request, name: str, format: Format, plant: str | None = None
) -> StreamingResponse:
    if name not in READABLE:
        raise HTTPException(404, f"There is no table “{name}”. Try {', '.join(READABLE)}.")
    with open_store(request) as store:
        if plant is not None:
            find_plant(store, plant)

        return _download(format, READABLE[name], store.table(name, plant))


def _download(format: Format, kind: type[Struct], results: Iterable[Struct]) -> StreamingResponse:
    """Answer from a temporary file, so that a slow reader holds neither memory nor the database."""
    write, media_type = _WRITERS[format]
    text = io.TextIOWrapper(tempfile.TemporaryFile(), "utf-8", newline="")  # noqa: SIM115
    write(text, columns(kind), map(row, results))
    return StreamingResponse(_chunks(text.detach()), media_type=media_type)


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk


def _write_json(file: TextIO, _header: Sequence[str], rows: Iterable[Mapping[str, Cell]]) -> None:
    file.write("[")
    file.writelines(
        f"{',' if count else ''}\n{json.dumps(each)}" for count, each in enumerate(rows)
    )
    file.write("\n]\n")


_WRITERS = {"csv": (write_csv, "text/csv"), "json": (_write_json, "application/json")}
