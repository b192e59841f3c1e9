"""Records from files, in time order."""

import csv
import datetime as dt
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.messages import decode
from pvwatch.telemetry.records import Located, Reading, Rejected


class RecordStream:
    """The records of some files."""

    def __init__(self, paths: Sequence[Path], fleet: Fleet, now: dt.datetime) -> None:
        self._paths, self._fleet, self._now = paths, fleet, now
        self.progress = 0.0
        self._count = 0

    def __iter__(self) -> Iterator[Located | Rejected]:
        found = []
        for path in self._paths:
            lines = path.read_text().splitlines()
            if path.suffix == ".csv":
                rows = csv.DictReader(lines)
                lines = ["", *(json.dumps({k: v for k, v in r.items() if v}) for r in rows)]
            for number, line in enumerate(lines, 1):
                if line:
                    for item in decode(line.encode(), self._fleet, self._now, str(path), number):
                        if isinstance(item, Located):
                            found.append(item)
                        else:
                            yield item
        found.sort(key=lambda item: (item.record.time, isinstance(item.record, Reading)))
        for self._count, item in enumerate(found, 1):
            self.progress = self._count / len(found)
            yield item

    def account(self) -> list[str]:
        return [f"Read {self._count:,} records."]


def read_records(
    paths: Sequence[Path],
    fleet: Fleet,
    *,
    now: dt.datetime,
    events: Path | None = None,
    mapping: Path | None = None,
) -> RecordStream:
    """Read native files."""
    return RecordStream([*paths, *([events] if events else [])], fleet, now)
