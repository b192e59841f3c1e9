"""The result tables as CSV."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from pvwatch.sinks.rows import TABLES, Cell, columns, row
from pvwatch.sinks.store import Store
from pvwatch_models.errors import InputError

#: Where a spreadsheet would start a formula: at the head of a cell, or, where it splits lines at
#: semicolons or tabs and so overlooks our quotes, after one of those. A lone signed number is safe.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*(?:[=@]|[+-](?![\d.,]*(?:;|\Z))))|^(?=[\t\r+-])""")


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Mapping[str, Cell]]) -> None:
    """Write rows so that a spreadsheet takes all their text as text."""
    writer = csv.writer(file)
    writer.writerow(header)
    writer.writerows([_inert(each[name]) for name in header] for each in rows)


def _inert(cell: Cell) -> Cell:
    if isinstance(cell, dict | list):
        cell = json.dumps(cell)
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell


def save(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another place.") from error


def refuse_others_files(folder: Path) -> None:
    """Raise InputError if the export would replace a file that is not one of our tables."""
    for name, kind in TABLES.items():
        path, header = folder / f"{name}.csv", ",".join(columns(kind)[:5]).encode()
        if path.exists():
            with path.open("rb") as file:
                if file.read(len(header)) != header:
                    raise InputError(f"{path} would be overwritten. Choose another --out.")


@contextmanager
def exporting(store: Store, folder: Path) -> Iterator[None]:
    """Write every table under a passing name, and put them in place if the block succeeds."""
    drafts = {name: folder / f".{name}.csv.part" for name in TABLES}
    try:
        for name, draft in drafts.items():
            with draft.open("w", newline="", encoding="utf-8") as file:
                write_csv(file, columns(TABLES[name]), map(row, store.table(name)))
        yield
        for name, draft in drafts.items():
            draft.replace(folder / f"{name}.csv")
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
