"""One site in a worker: the engine that compares its plants."""

import logging
from collections.abc import Sequence

from pvwatch.agents.checkpoints import Checkpoint
from pvwatch.engine.comparison import SiteEngine
from pvwatch.engine.results import Alarm, SiteDay, Withdrawn
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event

log = logging.getLogger(__name__)


class HeldSite:
    """A day on which the engine fails is left out, and leaves no trace in the state."""

    def __init__(self, members: Sequence[Plant], stored: Checkpoint) -> None:
        self._partition = stored.partition
        self.offsets = dict(stored.offsets)
        self.changed = False
        self._snapshot = stored.today or None
        self._since: list[SiteDay] = []
        self.engine = SiteEngine(members, self._snapshot)

    def apply(self, day: SiteDay) -> Sequence[Alarm | Withdrawn | Event]:
        self.changed = True
        try:
            results = self.engine.apply(day)
        except Exception:
            log.exception("The site's engine failed", extra={"fields": {"plant": day.plant}})
            self.engine = SiteEngine(self.engine.members, self._snapshot)
            for earlier in self._since:
                self.engine.apply(earlier)
            return []
        self._since.append(day)
        return results

    def checkpoint(self) -> Checkpoint:
        self._snapshot, self._since, self.changed = self.engine.snapshot(), [], False
        offsets = dict(self.offsets)
        return Checkpoint(partition=self._partition, offsets=offsets, today=self._snapshot)
