"""Where fetched weather goes. Each output knows what it already has."""

import csv
import datetime as dt
import fcntl
import io
import json
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Protocol

import msgspec

from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.messages import encode
from pvwatch.telemetry.records import Record
from pvwatch.weather.allowance import HOUR_S
from pvwatch.weather.coverage import Coverage
from pvwatch.weather.records import FIELDS
from pvwatch_models.errors import InputError, PvwatchError

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker
    from pvwatch.agents.publisher import Publisher
    from pvwatch.agents.topics import Layout

COLUMNS = ("plant", "site", "time", *FIELDS, "kind", "value", "for_date")
_HEADER = (",".join(COLUMNS) + "\n").encode()


class Output(Protocol):
    coverage: Coverage

    def write(self, records: Sequence[Record]) -> None:
        """Return once the records are safe."""

    def round(self, fleet: Fleet) -> AbstractContextManager[None]:
        """Return the context within which records are written."""


class ToFile:
    """Appends to a CSV or JSON Lines file, which is itself the record of what was fetched."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in (".csv", ".jsonl", ".ndjson", ".json"):
            raise InputError(f"{path}: --out must end in .csv or .jsonl.")
        self._path, self._is_csv = path, path.suffix.lower() == ".csv"
        self._file: BinaryIO | None = None
        self.coverage = Coverage()
        if path.exists():
            self._open()

    @contextmanager
    def round(self, fleet: Fleet) -> Iterator[None]:
        yield

    def write(self, records: Sequence[Record]) -> None:
        if not records:
            return
        file = self._file or self._open()
        size = file.seek(0, io.SEEK_END)
        if self._is_csv:
            text = _HEADER * (size == 0) + _as_csv(records)
        else:
            text = b"".join(encode(record) + b"\n" for record in records)
        try:
            while text:
                text = text[file.write(text) :]
        except OSError as error:
            file.truncate(size)
            raise PvwatchError(f"{self._path}: {error.strerror}.") from None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _open(self) -> BinaryIO:
        file = _locked(self._path, "Choose another --out.")
        try:
            self._read_back(file)
        except InputError:
            file.close()
            raise
        self._file = file
        return file

    def _read_back(self, file: BinaryIO) -> None:
        whole = 0
        with self._path.open("rb") as lines:
            for number, line in enumerate(lines, 1):
                if not line.endswith(b"\n") and self._is_torn(line, number):
                    break
                try:
                    self._note(line, number)
                except (ValueError, KeyError, TypeError, csv.Error):
                    raise InputError(
                        f"{self._path}, line {number}: not as `pvwatch weather` writes it,"
                        " so the file is left alone. Choose another --out."
                    ) from None
                whole += len(line)
        file.truncate(whole)

    def _is_torn(self, line: bytes, number: int) -> bool:
        """Tell whether an unfinished line is what a stop in the middle of a write leaves."""
        return number > 1 or (self._is_csv and _HEADER.startswith(line))

    def _note(self, line: bytes, number: int) -> None:
        if not line.endswith(b"\n"):
            raise ValueError
        if number > 1 and not line.strip():
            return
        if not self._is_csv:
            row = dict(json.loads(line))
        elif number > 1:
            row = dict(zip(COLUMNS, next(csv.reader([line.decode()])), strict=True))
        elif line.replace(b"\r", b"") == _HEADER:
            return
        else:
            raise ValueError
        if row.keys() - {*COLUMNS, "invalid"} or (row.get("kind") or "") not in (
            "",
            "rain_forecast",
        ):
            raise ValueError
        covered = self.coverage.of(row.get("plant") or f"site:{row['site']}")
        time = int(dt.datetime.fromisoformat(row["time"]).timestamp())
        if row.get("kind"):
            covered.forecast_at = max(covered.forecast_at, time)
        else:
            covered.add(time - HOUR_S, time)


class ToKafka:
    """Sends to the workers, and keeps its record of what was sent in a folder."""

    def __init__(self, broker: "Broker", layout: "Layout", folder: Path) -> None:
        self._broker, self._layout, self._path = broker, layout, folder / "weather.json"
        self._lock = _locked(folder / "weather.lock", "Choose another --state.")
        self._publisher: Publisher | None = None
        self.coverage = Coverage()
        try:
            self.coverage = msgspec.json.decode(self._path.read_bytes(), type=Coverage)
        except FileNotFoundError:
            pass
        except (OSError, msgspec.DecodeError) as error:
            self.close()
            raise InputError(
                f"{self._path} cannot be read ({error}). Upgrade pvwatch, or delete the file to"
                " fetch everything anew."
            ) from None

    @contextmanager
    def round(self, fleet: Fleet) -> Iterator[None]:
        from pvwatch.agents.publisher import Publisher

        with ExitStack() as stack:
            self._publisher = stack.enter_context(Publisher(self._broker, self._layout, fleet))
            stack.callback(self._save)
            yield

    def write(self, records: Sequence[Record]) -> None:
        assert self._publisher is not None
        for record in records:
            self._publisher.send(record)
        self._publisher.flush()

    def close(self) -> None:
        self._lock.close()

    def _save(self) -> None:
        draft = self._path.with_suffix(".new")
        try:
            draft.write_bytes(msgspec.json.encode(self.coverage))
            draft.replace(self._path)
        except OSError as error:
            raise PvwatchError(f"{self._path}: {error.strerror}.") from None


def _locked(path: Path, remedy: str) -> BinaryIO:
    """Open a file to append to, as its only writer."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab", buffering=0)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {remedy}") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError(f"{path} is in use by another `pvwatch weather`. {remedy}") from None
    return file


def _as_csv(records: Sequence[Record]) -> bytes:
    text = io.StringIO()
    table = csv.DictWriter(text, COLUMNS, extrasaction="ignore", lineterminator="\n")
    table.writerows(msgspec.to_builtins(records))
    return text.getvalue().encode()
