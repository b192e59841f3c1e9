"""The real plants, with losses laid over them and run through the engine."""

import datetime as dt
import gzip
import tempfile
from functools import cache
from pathlib import Path

from msgspec.structs import replace

from pvwatch.engine.results import Advice, Alarm, Daily, Geometry, Losses, Refit, Withdrawn
from pvwatch.engine.site import SiteEngine, site_key, sites_of
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.records import Event, Located, Reading
from tests.support import DATA, ROOT

WORKBOOK = ROOT / "examples" / "mappings" / "china-50mw"


def fleet_of(name):
    return load_fleet((WORKBOOK if name == "china-50mw" else DATA / name) / "fleet.toml")


def files_of(name):
    if name == "china-50mw":
        return list((DATA / "as-published").glob("*.xlsx"))
    return [*(DATA / name).glob("telemetry.csv*"), *(DATA / name).glob("events.csv")]


@cache
def real(name):
    """Return the fleet and records of a folder of real data, or of the 50 MW workbook."""
    mapping = WORKBOOK / "mapping.toml" if name == "china-50mw" else None
    return fleet_of(name), _read(files_of(name), fleet_of(name), mapping)


def real_window(name, first, last, plants=()):
    """Return the same for some dates and plants, without parsing the rest of a long file."""
    fleet = {key: plant for key, plant in fleet_of(name).items() if key in (plants or [key])}
    with tempfile.TemporaryDirectory() as folder:
        return fleet, _read(copy_window(name, first, last, fleet, Path(folder)), fleet_of(name))


def copy_window(name, first, last, plants, folder):
    """Write some dates and plants of a data set's files into a folder, and return the copies."""
    copies = [folder / path.name.removesuffix(".gz") for path in files_of(name)]
    for path, copy in zip(files_of(name), copies, strict=True):
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as lines:
            kept = [next(lines)]
            for line in lines:
                plant, time, _ = line.split(",", 2)
                if plant in plants and first <= time[:10] <= last:
                    kept.append(line)
        copy.write_text("".join(kept))
    return copies


def _read(files, fleet, mapping=None):
    stream = read_records(files, fleet, now=dt.datetime.now(dt.UTC), mapping=mapping)
    return [each.record for each in stream if isinstance(each, Located)]


def with_power(records, power_w):
    """Return the records with each power replaced by `power_w(reading)`."""
    return [
        replace(each, power_w=power_w(each))
        if isinstance(each, Reading) and each.power_w is not None
        else each
        for each in records
    ]


def scaled(records, factor):
    """Return the records with each power multiplied by `factor(reading)`."""
    return with_power(records, lambda reading: reading.power_w * factor(reading))


class Run:
    """The engines of a fleet's sites, and the latest result under each key.

    `stored` is what an earlier run's `stored()` gave, to carry on from.
    """

    def __init__(self, fleet, stored=({}, {}), live=True):
        snapshots, states = stored
        self.fleet = fleet
        self.engines = {
            site: SiteEngine(
                plants,
                {plant.id: snapshots[plant.id] for plant in plants if plant.id in snapshots},
                states.get(site),
                live=live,
            )
            for site, plants in sites_of(fleet.values()).items()
        }
        self._site_of = {name: site_key(plant) for name, plant in fleet.items()}
        self.results, self.geometry, self._alarms = [], {}, {}
        self._by_date = {Daily: {}, Losses: {}, Advice: {}}

    def feed(self, records):
        for record in records:
            engine = self.engines[self._site_of[record.plant] if record.plant else record.site]
            if results := engine.apply(record):
                self._take(results)
        return self

    def end(self):
        times = [self.engines[site].newest(plant) for plant, site in self._site_of.items()]
        newest = max(time for time in times if time)
        return self.feed(Event(plant, newest, "end") for plant in self.fleet)

    def stored(self):
        """Return each plant's snapshot and each site's state."""
        engines = self.engines.items()
        snapshots = {k: v for _, engine in engines for k, v in engine.snapshots().items()}
        return snapshots, {site: engine.state() for site, engine in engines}

    @property
    def daily(self):
        return self._rows(Daily)

    @property
    def losses(self):
        return self._rows(Losses)

    @property
    def advice(self):
        return self._rows(Advice)

    @property
    def refits(self):
        return [result for result in self.results if isinstance(result, Refit)]

    def alarms(self, *kinds):
        alarms = (self._alarms[key] for key in sorted(self._alarms))
        return [alarm for alarm in alarms if not kinds or alarm.kind in kinds]

    def _rows(self, kind):
        return [row for _, row in sorted(self._by_date[kind].items())]

    def _take(self, results):
        self.results += results
        for result in results:
            kind = type(result)
            if kind in self._by_date:
                self._by_date[kind][result.plant, result.date] = result
            elif kind is Alarm:
                self._alarms[result.opened, result.plant, result.kind] = result
            elif kind is Withdrawn:
                self._alarms.pop((result.alarm.opened, result.alarm.plant, result.alarm.kind), None)
            elif kind is Geometry:
                self.geometry[result.plant] = result


def run(fleet, records):
    return Run(fleet, live=False).feed(records).end()


def verdict(met):
    return "met" if met else "**missed**"
