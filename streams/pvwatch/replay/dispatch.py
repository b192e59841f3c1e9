"""Hands each plant's records to its engine, and each site's days to the site's.

A task is one plant's share of one batch: snapshot and records in, snapshot and results out. Tasks
run anywhere, but are collected in the order they were handed out, and a site's verdict reaches its
plant on the next UTC day of the data. So results depend neither on the number of processes nor on
where a history is cut into pieces, and the plants of one site still run side by side.
"""

import datetime as dt
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, Future
from typing import NamedTuple

from pvwatch.engine.comparison import SiteEngine
from pvwatch.engine.results import Result, SiteDay
from pvwatch.engine.state import Snapshot
from pvwatch.replay.task import Input, advance
from pvwatch.sinks.store import WritableStore
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Rejected

#: Enough to keep every process busy while the next batch is read; each holds two snapshots.
MAX_TASKS = 128


class _Task(NamedTuple):
    plant: Plant
    day: dt.date
    outcome: Future[tuple[Snapshot, list[Result]]]


class Dispatcher:
    """Keeps a fleet's engines fed, and their results and state in the store."""

    def __init__(self, fleet: Mapping[str, Plant], store: WritableStore, pool: Executor) -> None:
        self._fleet, self._store, self._pool = fleet, store, pool
        #: How many records the engines set aside, by reason.
        self.refusals: Counter[str] = Counter()
        self._tasks: deque[_Task] = deque()
        self._sites: dict[str, SiteEngine] = {}
        self._members: dict[str, list[Plant]] = defaultdict(list)
        for plant in fleet.values():
            if plant.site is not None:
                self._members[plant.site].append(plant)

    def submit(self, day: dt.date, batch: Mapping[str, Sequence[Input]]) -> None:
        """Start on each plant's inputs, which reach no further than the UTC `day`."""
        for plant in sorted((self._fleet[id] for id in batch), key=_site_and_id):
            while len(self._tasks) >= MAX_TASKS or self._must_wait(plant, day):
                self._collect()
            parts = self._store.engine(plant.id)
            snapshot = Snapshot(*parts) if parts else None
            inputs = [*self._store.take_verdicts(plant.id, before=day), *batch[plant.id]]
            outcome = self._pool.submit(advance, plant, snapshot, inputs)
            self._tasks.append(_Task(plant, day, outcome))

    def finish(self) -> None:
        while self._tasks:
            self._collect()
        for site, engine in self._sites.items():
            self._store.put_site(site, engine.snapshot())

    def _must_wait(self, plant: Plant, day: dt.date) -> bool:
        """Tell whether the plant's snapshot, or a verdict now due to it, may still be to come."""
        return any(
            task.plant is plant or (plant.site and task.plant.site == plant.site and task.day < day)
            for task in self._tasks
        )

    def _collect(self) -> None:
        task = self._tasks.popleft()
        snapshot, results = task.outcome.result()
        self._store.put_engine(task.plant.id, snapshot.today, snapshot.history)
        self._store.put(results)
        for result in results:
            if isinstance(result, SiteDay):
                self._compare(result, task.day)
            elif isinstance(result, Rejected):
                self.refusals[result.reason] += 1

    def _compare(self, site_day: SiteDay, day: dt.date) -> None:
        site = site_day.site
        if site not in self._sites:
            self._sites[site] = SiteEngine(self._members[site], self._store.site(site))
        for finding in self._sites[site].apply(site_day):
            if isinstance(finding, Event):
                self._store.put_verdict(finding, raised=day)
            else:
                self._store.put([finding])


def _site_and_id(plant: Plant) -> tuple[str, str]:
    return plant.site or "", plant.id
