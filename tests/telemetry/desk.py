"""An operator's folder of files, and the records that pvwatch reads from it."""

import datetime as dt
import math
from dataclasses import dataclass

from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Reading, Rejected

NOW = dt.datetime(2025, 1, 1, tzinfo=dt.UTC)
ROOF = Plant(id="roof", timezone="Europe/Madrid", capacity_kw=10, site="town")
BARN = Plant(id="barn", timezone="Europe/Madrid", capacity_kw=10, site="town")
FLEET = {"roof": ROOF, "barn": BARN}


@dataclass
class Read:
    records: list
    rejected: list
    account: str

    @property
    def readings(self):
        return [record for record in self.records if isinstance(record, Reading)]

    @property
    def events(self):
        return [record for record in self.records if isinstance(record, Event)]

    def values(self, field):
        return [getattr(reading, field) for reading in self.readings]

    def times(self):
        return [record.time.isoformat(timespec="minutes") for record in self.records]


def read_paths(paths, fleet=FLEET, **options):
    stream = read_records(paths, fleet, now=NOW, **options)
    items = list(stream)
    assert stream.progress == 1
    return Read(
        [item.record for item in items if not isinstance(item, Rejected)],
        [item for item in items if isinstance(item, Rejected)],
        "\n".join(stream.account()),
    )


class Desk:
    def __init__(self, folder):
        self.folder = folder

    def save(self, name, content):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, *contents, mapping=None, fleet=FLEET):
        """Save the contents as 0.csv, 1.csv and so on, and read them."""
        paths = [self.save(f"{n}.csv", content) for n, content in enumerate(contents)]
        return read_paths(paths, fleet, mapping=mapping and self.save("mapping.toml", mapping))


def entry(columns, *settings, match="*", owner='plant = "roof"'):
    """Return one entry of a mapping file."""
    lines = ("[[files]]", f'match = "{match}"', owner, *settings, "[files.columns]", columns, "")
    return "\n".join(lines)


def table(header, *rows):
    return "".join(f"{row}\n" for row in (header, *rows))


def stamps(start, count, minutes=10):
    first = dt.datetime.fromisoformat(start)
    return [first + dt.timedelta(minutes=minutes * step) for step in range(count)]


def sunny(noon=14.0, days=2):
    """Return local times in May, each with the share of full sun."""
    return [
        (time, max(0, math.cos((time.hour + time.minute / 60 - noon) * math.pi / 12)))
        for time in stamps("2024-05-20 00:10", 144 * days)
    ]
