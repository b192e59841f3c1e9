"""Runs of the real data sets, kept on disk with snapshots for trials to branch from."""

import datetime as dt
import hashlib
import itertools
import os
import pickle
import sys
import time
from bisect import bisect_right
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from pathlib import Path
from zoneinfo import ZoneInfo

from pvwatch.engine.site import site_key
from pvwatch.telemetry.records import Reading
from tests.plants import Run, files_of, fleet_of, real
from tests.real_plants.outcome import Outcome, outcome_of
from tests.real_plants.sets import folder_of, seen_as
from tests.support import ROOT

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pvwatch" / "scorecard"
DAY = dt.timedelta(days=1)
#: A run keeps at most this many snapshots, from the end of the models' youth on.
SNAPSHOTS, YOUTH_DAYS = 48, 28
_TIME = attrgetter("time")


@dataclass(frozen=True)
class Selection:
    plants: tuple[str, ...] = ()
    first: dt.date | None = None
    last: dt.date | None = None

    def __str__(self):
        return "".join(f"_{part}" for part in (*self.plants, self.first, self.last) if part)


@dataclass
class History:
    """One run, and the engines' states at the midnights that begin some of its dates."""

    outcome: Outcome
    stored: dict
    code: str
    seconds: float

    def records(self, plant, first, days):
        """Return the records of a plant's site for some days."""
        site = self._site(plant)
        found = records_of(self.outcome.name, first, first + (days - 1) * DAY)
        return [record for record in found if record.plant in site]

    def branch(self, plant, date, live=False):
        """Return the run of a plant's site as it stood when `date` began."""
        return Run(self._site(plant), self.stored[date], live=live)

    def _site(self, plant):
        fleet = self.outcome.fleet
        return {k: each for k, each in fleet.items() if site_key(each) == site_key(fleet[plant])}


def midnight(name, date):
    zone = next(iter(_fleet(name).values())).timezone
    return dt.datetime.combine(date, dt.time(), ZoneInfo(zone))


def records_of(name, first=None, last=None):
    """Return a data set's records on some dates. Its files are parsed only the first time."""
    folder = _parsed(name)
    start = midnight(name, first or dt.date(1990, 1, 1))
    end = midnight(name, (last or dt.date(2100, 1, 1)) + DAY)
    records = []
    for path in sorted(folder.glob("*.pickle")):
        if f"{start - DAY:%Y-%m}" <= path.stem <= f"{end + DAY:%Y-%m}":
            records += pickle.loads(path.read_bytes())
    return records[bisect_right(records, start, key=_TIME) : bisect_right(records, end, key=_TIME)]


def history_of(name, selection, out):
    """Return the run of a data set: from `out` if this very code made it. None if it is empty."""
    path = out / f"{name.replace(':', '-')}{selection}.pickle"
    if path.exists():
        code, saved = pickle.loads(path.read_bytes())
        if code == _code():
            return pickle.loads(saved)
    history = _run(name, selection)
    if history:
        out.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps((history.code, pickle.dumps(history))))
        history.outcome.days.to_csv(path.with_suffix(".days.csv"), index=False)
        history.outcome.alarms.to_csv(path.with_suffix(".alarms.csv"), index=False)
    return history


def _run(name, selection):
    fleet = {k: v for k, v in _fleet(name).items() if k in (selection.plants or [k])}
    if not fleet:
        return None
    records = [r for r in records_of(name, selection.first, selection.last) if r.plant in fleet]
    if not records:
        return None
    code, started = _code(), time.process_time()
    run, stored, done = Run(fleet, live=False), {}, 0
    for date in _snapshot_dates(records):
        cut = bisect_right(records, midnight(name, date), key=_TIME)
        run.feed(records[done:cut]).results.clear()
        stored[date], done = run.stored(), cut
    run.feed(records[done:]).end()
    seconds = time.process_time() - started
    each_ms = 1000 * seconds / max(len(run.daily), 1)
    print(f"{name}: {seconds:.0f} s, {each_ms:.1f} ms a plant-day", file=sys.stderr)
    return History(outcome_of(name, run, records), stored, code, seconds)


def _snapshot_dates(records):
    dates = sorted({record.time.date() for record in records[::5]})
    dates = dates[min(YOUTH_DAYS, len(dates) // 2) :]
    return dates[:: -(-len(dates) // SNAPSHOTS)]


@cache
def _fleet(name):
    return fleet_of(folder_of(name))


@cache
def _parsed(name):
    """Return the folder that holds a data set's records, a file a month."""
    source = folder_of(name)
    stamp = [(path.name, path.stat().st_size) for path in files_of(source)]
    digest = hashlib.sha1(repr((stamp, Reading.__struct_fields__)).encode()).hexdigest()[:8]
    folder = CACHE / "records" / f"{name.replace(':', '-')}-{digest}"
    if not folder.exists():
        records = real.__wrapped__(name)[1] if name == source else seen_as(name, records_of(source))
        draft = folder.with_name(f"{folder.name}.{os.getpid()}")
        draft.mkdir(parents=True)
        months = itertools.groupby(records, lambda each: time.gmtime(each.time.timestamp())[:2])
        for (year, month), group in months:
            (draft / f"{year}-{month:02}.pickle").write_bytes(pickle.dumps(list(group)))
        if not folder.exists():
            draft.rename(folder)
    return folder


@cache
def _code():
    """Return a digest of the code on which a run's results rest."""
    folders = ("models", "streams/pvwatch/engine")
    paths = [path for folder in folders for path in sorted((ROOT / folder).rglob("*.py"))]
    paths += [ROOT / "tests/real_plants/outcome.py", Path(__file__)]
    return hashlib.sha1(b"".join(path.read_bytes() for path in paths)).hexdigest()
