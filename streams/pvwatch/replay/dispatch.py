"""Hands each site's records to the job that keeps its engine, and stores what comes back.

A site sees its own records in their order, and nothing of other sites. So results depend neither on
the number of jobs nor on where a history is cut into batches.
"""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

from pvwatch.engine.site import Tick, retire, site_key, sites_of
from pvwatch.engine.state import Snapshot
from pvwatch.replay.pool import Job
from pvwatch.replay.task import Input, Outcome, Setup, SiteState, Task
from pvwatch.sinks.store import Store, WritableStore
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Located, Rejected

#: The engines of this many plants stay in memory. The rest are loaded and stored for each batch.
MAX_HELD_PLANTS = 5000
#: A job is given about this many plants at a time, which bounds the state and results in transit.
PLANTS_PER_ROUND = 250

_LEFT_NOTE = "left the fleet"


class Dispatcher:
    """Keeps a fleet's engines fed. The store has all results and state only after `save`."""

    def __init__(self, fleet: Mapping[str, Plant], jobs: Sequence[Job], *, live: bool) -> None:
        self._refusals: Counter[str] = Counter()
        self.sites = sites_of(fleet.values())
        self._site_of = {id: site_key(plant) for id, plant in fleet.items()}
        self._jobs, self._live = jobs, live
        self._job_of: dict[str, Job] = {}
        self._load = Counter(dict.fromkeys(jobs, 0))
        self._held: set[str] = set()
        self._held_plants = 0
        self._unsaved: set[str] = set()
        self._running: list[Job] = []

    def submit(self, store: WritableStore, inputs: Iterable[Input]) -> set[str]:
        """Start on a batch, and return its sites. Other processes work on after it returns."""
        by_site: dict[str, list[Input]] = defaultdict(list)
        for each in inputs:
            record = each.record if isinstance(each, Located) else each
            if record.plant or isinstance(record, Tick):
                by_site[self._site_of[record.plant]].append(each)
            else:
                by_site[record.site or ""].append(each)
        # A site that is not held must be back in the store before it is loaded again.
        if self._held_plants >= MAX_HELD_PLANTS:
            self._store(store, self._collect())
        self._run(store, (self._task(store, site, by_site[site]) for site in sorted(by_site)))
        return set(by_site)

    def save(self, store: WritableStore) -> None:
        """Wait for the jobs, and store the state that has changed. The engines stay in memory."""
        unsaved, self._unsaved = sorted(self._unsaved), set()
        self._run(store, (Task(site, (), save=True) for site in unsaved))
        self._store(store, self._collect())

    def take_refusals(self) -> list[str]:
        """Return an account of the records that the engines set aside since the last call."""
        refusals, self._refusals = self._refusals, Counter()
        return [f"The engine set aside {count:,}: {why}." for why, count in refusals.items()]

    def _task(self, store: WritableStore, site: str, inputs: list[Input]) -> Task:
        plants, setup = self.sites[site], None
        if site not in self._job_of:
            job = self._job_of[site] = min(self._jobs, key=self._load.__getitem__)
            self._load[job] += len(plants)
        if site not in self._held:
            setup = Setup(plants, _stored(store, site, plants), self._live)
            # Release 0.1 may have left a site's verdict on a pyranometer undelivered.
            inputs = [
                *(event for p in plants for event in store.take_verdicts(p.id, dt.date.max)),
                *inputs,
            ]
            if self._held_plants >= MAX_HELD_PLANTS:
                return Task(site, inputs, setup, save=True, release=True)
            self._held.add(site)
            self._held_plants += len(plants)
        self._unsaved.add(site)
        return Task(site, inputs, setup)

    def _run(self, store: WritableStore, tasks: Iterable[Task]) -> None:
        shares: dict[Job, list[Task]] = defaultdict(list)
        plants = 0
        for task in tasks:
            shares[self._job_of[task.site]].append(task)
            plants += len(self.sites[task.site])
            if plants >= PLANTS_PER_ROUND * len(self._jobs):
                self._start(store, shares)
                shares, plants = defaultdict(list), 0
        self._start(store, shares)

    def _start(self, store: WritableStore, shares: Mapping[Job, list[Task]]) -> None:
        outcomes = self._collect()
        for job, tasks in shares.items():
            job.start(tasks)
            self._running.append(job)
        self._store(store, outcomes)

    def _collect(self) -> list[Outcome]:
        running, self._running = self._running, []
        return [outcome for job in running for outcome in job.wait()]

    def _store(self, store: WritableStore, outcomes: Iterable[Outcome]) -> None:
        for site, results, changed in sorted(outcomes, key=lambda outcome: outcome.site):
            store.put(results)
            self._refusals.update(each.reason for each in results if isinstance(each, Rejected))
            if changed:
                for plant, snapshot in changed.snapshots.items():
                    store.put_engine(plant, *snapshot)
                if changed.state or store.site(site):
                    store.put_site(site, changed.state or b"")


def adopt_fleet(store: WritableStore, fleet: Mapping[str, Plant], time: dt.datetime) -> None:
    """Store the fleet, and close at `time` the alarms of the plants that have left it."""
    left = []
    for plant in store.plants().values():
        if plant.id not in fleet and (stored := store.engine(plant.id)):
            left.append(plant.id)
            snapshot, closed = retire(plant, Snapshot(*stored), time)
            if closed:
                store.put_engine(plant.id, *snapshot)
                store.put(closed)
    store.put_fleet(fleet)
    store.put_note(_LEFT_NOTE, " ".join(left))


def current_fleet(store: Store) -> dict[str, Plant]:
    """Return the fleet as last adopted, without the plants that only their results keep."""
    left = set((store.note(_LEFT_NOTE) or "").split())
    return {id: plant for id, plant in store.plants().items() if id not in left}


def _stored(store: WritableStore, site: str, plants: Sequence[Plant]) -> SiteState:
    found = ((plant.id, store.engine(plant.id)) for plant in plants)
    return SiteState({id: Snapshot(*parts) for id, parts in found if parts}, store.site(site))
