"""The sites that one process keeps in memory, and the tasks that it runs on them."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from pvwatch.engine.results import Result
from pvwatch.engine.site import SiteEngine, Tick
from pvwatch.engine.state import Snapshot
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Located, Rejected
from pvwatch_models.errors import InputError

#: A record from a source, or one of pvwatch's own.
Input = Located | Event | Tick

#: A process keeps this many inputs, about 100 MB, to rebuild a site whose engine has failed.
MAX_KEPT_INPUTS = 250_000


class SiteState(NamedTuple):
    """A site as it is stored: its plants' snapshots, and its own state."""

    snapshots: dict[str, Snapshot]
    state: bytes | None


class Setup(NamedTuple):
    """What it takes to make a site's engine."""

    plants: Sequence[Plant]
    stored: SiteState
    live: bool


class Task(NamedTuple):
    """One site's share of a batch."""

    site: str
    inputs: Sequence[Input]
    #: Given when the process does not hold the site yet.
    setup: Setup | None = None
    #: Whether to hand back the state that has changed, and whether to drop the site afterwards.
    save: bool = False
    release: bool = False


class Outcome(NamedTuple):
    site: str
    results: list[Result]
    changed: SiteState | None


class Sites:
    """Keeps engines from one task to the next."""

    def __init__(self) -> None:
        self._held: dict[str, _HeldSite] = {}
        self._plants = 0

    def run(self, tasks: Sequence[Task]) -> list[Outcome]:
        return [self._run(task) for task in tasks]

    def _run(self, task: Task) -> Outcome:
        if task.setup:
            self._held[task.site] = _HeldSite(task.setup)
            self._plants += len(task.setup.plants)
        site = self._held[task.site]
        results = [result for each in task.inputs for result in site.apply(each)]
        if len(site.since_checkpoint) * self._plants > MAX_KEPT_INPUTS * len(site.plants):
            site.checkpoint()
        changed = site.take_changed() if task.save else None
        if task.release:
            self._plants -= len(self._held.pop(task.site).plants)
        return Outcome(task.site, results, changed)


class _HeldSite:
    """An engine on which an input that breaks it costs only itself.

    Its state is always a checkpoint and then the inputs since, so it can be rebuilt.
    """

    def __init__(self, setup: Setup) -> None:
        self.plants, self._live = setup.plants, setup.live
        self._snapshots, self._state = dict(setup.stored.snapshots), setup.stored.state
        self._unsaved: set[str] = set()
        self.since_checkpoint: list[Input] = []
        self._engine = self._restored()

    def apply(self, each: Input) -> list[Result]:
        try:
            results = _apply(self._engine, each)
        except InputError:
            raise
        except Exception as error:
            self._engine = self._restored()
            # So that a fault which every input meets does not repeat the same work each time.
            self.checkpoint()
            return [_blame(each, error)]
        self.since_checkpoint.append(each)
        return results

    def checkpoint(self) -> None:
        changed = self._engine.take_changed()
        self._snapshots |= changed
        self._unsaved |= changed.keys()
        self._state = self._engine.state()
        self.since_checkpoint = []

    def take_changed(self) -> SiteState:
        self.checkpoint()
        unsaved, self._unsaved = sorted(self._unsaved), set()
        return SiteState({plant: self._snapshots[plant] for plant in unsaved}, self._state)

    def _restored(self) -> SiteEngine:
        engine = SiteEngine(self.plants, self._snapshots, self._state, live=self._live)
        for each in self.since_checkpoint:
            _apply(engine, each)
        return engine


def _apply(engine: SiteEngine, each: Input) -> list[Result]:
    if not isinstance(each, Located):
        return engine.apply(each)
    results = engine.apply(each.record)
    for position, result in enumerate(results):
        if isinstance(result, Rejected):
            results[position] = replace(result, source=each.source, line=each.line)
    return results


def _blame(each: Input, error: Exception) -> Rejected:
    reason = f"a fault in pvwatch ({type(error).__name__}: {error}); please report it"
    if isinstance(each, Located):
        text = msgspec.json.encode(each.record).decode()
        return Rejected(each.source, each.line, each.record.plant or None, reason, text)
    return Rejected("pvwatch", None, each.plant, reason, msgspec.json.encode(each).decode())
