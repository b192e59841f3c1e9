"""One plant in a worker: its engine, and what makes feeding it safe to repeat."""

import logging
import time
from collections.abc import Iterable

from pvwatch.agents.checkpoints import Checkpoint
from pvwatch.agents.health import Health
from pvwatch.agents.stepper import StepLost, Stepper
from pvwatch.engine.plant import PlantEngine, Tick, step
from pvwatch.engine.results import Alarm, Result, Withdrawn
from pvwatch.engine.state import Snapshot
from pvwatch.telemetry import messages
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Record, Rejected
from pvwatch_models.errors import InputError

log = logging.getLogger(__name__)

#: After a step hangs or kills its process, the plant gets no other for this long. Else each of
#: its records would hold up all the other plants in the same way.
BENCHED_S = 3600


class HeldPlant:
    """A record on which the engine fails is set aside, and leaves no trace in the state."""

    def __init__(self, plant: Plant, stored: Checkpoint, health: Health) -> None:
        self._health = health
        self._partition = stored.partition
        self.offsets = dict(stored.offsets)
        self.heard = stored.heard
        self.owed: list[Alarm | Withdrawn] = [*stored.owed_withdrawals, *stored.owed_alarms]
        #: Whether there is anything new to store.
        self.changed = False
        self._benched_until = 0.0
        # The state is always this snapshot and then these records, so it can be rebuilt.
        self._snapshot = Snapshot(stored.today, stored.history) if stored.today else None
        self._since: list[Record | Tick] = []
        try:
            self.engine = PlantEngine(plant, self._snapshot)
        except InputError as error:
            raise InputError(f"Plant {plant.id}: {error}") from None

    def apply(self, record: Record | Tick) -> list[Result] | None:
        """Apply a record here and now, or return None if it needs `apply_slowly`."""
        try:
            if self.engine.is_slow(record):
                return None
            results = self.engine.apply(record)
        except Exception as error:
            self.engine = PlantEngine(self.engine.plant, self._snapshot)
            for earlier in self._since:
                self.engine.apply(earlier)
            return self._set_aside(record, error)
        if results or not isinstance(record, Tick):
            self._since.append(record)
            self.changed = True
        return results

    async def apply_slowly(
        self, records: Iterable[Record | Tick], stepper: Stepper
    ) -> list[list[Result]]:
        """Apply records in order, the slow ones in another process. Returns the results of each."""
        outcomes = []
        for record in records:
            results = self.apply(record)
            outcomes.append(await self._step(record, stepper) if results is None else results)
        return outcomes

    def checkpoint(self) -> Checkpoint:
        snapshot = self._settle()
        self.changed = False
        return Checkpoint(
            partition=self._partition,
            offsets=dict(self.offsets),
            today=snapshot.today,
            history=snapshot.history,
            heard=self.heard,
            owed_withdrawals=tuple(r for r in self.owed if isinstance(r, Withdrawn)),
            owed_alarms=tuple(r for r in self.owed if isinstance(r, Alarm)),
        )

    def take_owed(self) -> list[Alarm | Withdrawn]:
        owed, self.owed = self.owed, []
        self.changed |= bool(owed)
        return owed

    async def _step(self, record: Record | Tick, stepper: Stepper) -> list[Result]:
        if time.monotonic() < self._benched_until:
            return self._set_aside(record, StepLost("it hung or died within the last hour"))
        plant = self.engine.plant
        try:
            self._snapshot, results = await stepper.run(step, plant, self._settle(), record)
        except Exception as error:
            if isinstance(error, StepLost):
                self._benched_until = time.monotonic() + BENCHED_S
            return self._set_aside(record, error)
        self.engine = PlantEngine(plant, self._snapshot)
        self.changed = True
        return results

    def _settle(self) -> Snapshot:
        self._snapshot = self.engine.snapshot()
        self._since.clear()
        return self._snapshot

    def _set_aside(self, record: Record | Tick, error: Exception) -> list[Result]:
        plant = self.engine.plant.id
        log.error("The engine failed", exc_info=error, extra={"fields": {"plant": plant}})
        self._health.count(refit_failures=1)
        if isinstance(record, Tick):
            return []
        reason = f"The engine failed on this record: {error!r}"
        return [Rejected("", None, plant, reason, messages.encode(record).decode())]
