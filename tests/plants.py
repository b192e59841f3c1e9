"""The real plants, with losses laid over them and run through the engine."""

import datetime as dt
from collections import defaultdict
from functools import cache

from msgspec.structs import replace

from pvwatch.engine.comparison import SiteEngine
from pvwatch.engine.plant import PlantEngine
from pvwatch.engine.results import Alarm, Daily, Refit, SiteDay, Withdrawn
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.records import Event, Located, Reading
from tests.support import DATA, ROOT


@cache
def real(name):
    """Return the fleet and records of a folder of real data, or of the 50 MW workbook."""
    now = dt.datetime.now(dt.UTC)
    if name == "china-50mw":
        folder = ROOT / "examples" / "mappings" / name
        fleet, files = load_fleet(folder / "fleet.toml"), (DATA / "as-published").glob("*.xlsx")
        stream = read_records(list(files), fleet, now=now, mapping=folder / "mapping.toml")
    else:
        fleet, events = load_fleet(DATA / name / "fleet.toml"), DATA / name / "events.csv"
        files, events = [DATA / name / "telemetry.csv"], events if events.exists() else None
        stream = read_records(files, fleet, now=now, events=events)
    return fleet, [each.record for each in stream if isinstance(each, Located)]


def scaled(records, factor):
    """Return the records with each power multiplied by `factor(reading)`."""
    return [
        replace(each, power_w=each.power_w * factor(each))
        if isinstance(each, Reading) and each.power_w is not None
        else each
        for each in records
    ]


class Run:
    """The engines of a fleet, and the latest result under each key."""

    def __init__(self, fleet):
        self.engines = {name: PlantEngine(plant) for name, plant in fleet.items()}
        sites = defaultdict(list)
        for plant in fleet.values():
            sites[plant.site].append(plant)
        self.sites = {site: SiteEngine(members) for site, members in sites.items()}
        self.results, self._daily, self._alarms = [], {}, {}

    def feed(self, records):
        for record in records:
            self._take(self.engines[record.plant].apply(record))
        return self

    def end(self):
        newest = max(engine.newest for engine in self.engines.values() if engine.newest)
        return self.feed(Event(plant, newest, "end") for plant in self.engines)

    @property
    def daily(self):
        return [self._daily[key] for key in sorted(self._daily)]

    @property
    def refits(self):
        return [result for result in self.results if isinstance(result, Refit)]

    def alarms(self, *kinds):
        alarms = (self._alarms[key] for key in sorted(self._alarms))
        return [alarm for alarm in alarms if not kinds or alarm.kind in kinds]

    def _take(self, results):
        for result in results:
            self.results.append(result)
            if isinstance(result, Daily):
                self._daily[result.plant, result.date] = result
            elif isinstance(result, Alarm):
                self._alarms[result.opened, result.plant, result.kind] = result
            elif isinstance(result, Withdrawn):
                self._alarms.pop((result.alarm.opened, result.alarm.plant, result.alarm.kind), None)
            elif isinstance(result, SiteDay):
                self._take(self.sites[result.site].apply(result))
            elif isinstance(result, Event):
                self.feed([result])


def run(fleet, records):
    return Run(fleet).feed(records).end()


def verdict(met):
    return "met" if met else "**missed**"
