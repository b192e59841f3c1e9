"""One site in a worker: its engine, and the records that wait while it closes a day elsewhere."""

import asyncio
import datetime as dt
import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec import Struct
from msgspec.structs import replace

from pvwatch.agents import backlog, wire
from pvwatch.agents.context import Context
from pvwatch.agents.outputs import Outputs
from pvwatch.agents.partition import Partition, SiteCheckpoint
from pvwatch.agents.plants import HeldPlant
from pvwatch.agents.stepper import TIMEOUT_S, StepLost
from pvwatch.engine.results import Daily, Geometry, Progress, Refit, Result, Withdrawn
from pvwatch.engine.site import SiteEngine, Tick
from pvwatch.engine.state import Snapshot
from pvwatch.sinks.influx_points import Plotted, measured_point, progress_point
from pvwatch.telemetry import messages
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Reading, Record, Rejected
from pvwatch_models.errors import InputError

log = logging.getLogger(__name__)

#: After a step hangs or kills its process, the site gets no other for this long. Else each of its
#: records would take a process from the other sites in the same way.
BENCHED_S = 3600
#: A step may take this much longer for each of the site's plants.
TIMEOUT_A_PLANT_S = 0.5
#: The most records that go to a process together, and the fewest that are worth sending when the
#: first is not slow.
STEP_RECORDS, BACKLOG_RECORDS = 5000, 500
#: Waiting records applied here before the other sites get a turn.
TURN_RECORDS = 200
#: While no more than so many readings wait for each plant, they are live data and not a history.
SHOWN_EACH = 30


class Work(Struct, frozen=True, gc=False):
    """A record and the message that brought it, or a tick."""

    record: Record | Tick
    message: wire.Incoming | None = None


@dataclass(frozen=True)
class Shared:
    """What the sites of one partition have in common, until the next rebalance."""

    context: Context
    partition: Partition
    outputs: Outputs
    tasks: asyncio.TaskGroup
    source: str


class HeldSite:
    """A record on which the engine fails is set aside, and leaves no trace in the state."""

    def __init__(self, key: str, plants: Sequence[Plant], shared: Shared) -> None:
        self.key, self.plants, self._shared = key, {plant.id: plant for plant in plants}, shared
        self.waiting: deque[Work] = deque()
        #: Its plants' state, once all of it is on this partition.
        self.members: dict[str, HeldPlant] = {}
        self._stored = shared.partition.sites.get(key) or SiteCheckpoint()
        self._task: asyncio.Task[None] | None = None
        # The state is always the stored snapshots and then these records, so it can be rebuilt.
        self._engine: SiteEngine | None = None
        self._since: list[Record | Tick] = []
        #: Until it is first stored, the engine may hold what it migrated from an older release.
        self._may_have_migrated = True
        self._benched_until = 0.0
        #: So many waiting records go to a process one at a time, to find the one that hangs it.
        self._suspects = 0

    def start(self, members: dict[str, HeldPlant]) -> None:
        self.members = members
        self._work_off_later()

    def stop(self) -> list[Work]:
        """Give back the records that wait. The plants keep all that was applied."""
        if self._task:
            self._task.cancel()
        self.settle()
        waiting, self.waiting = list(self.waiting), deque()
        self._shared.outputs.waiting -= len(waiting)
        return waiting

    def take(self, work: Work) -> None:
        if self.members and not self.waiting and self._apply(work):
            return
        self.waiting.append(work)
        self._shared.outputs.waiting += 1
        is_live = len(self.waiting) <= SHOWN_EACH * len(self.members)
        if is_live and isinstance(work.record, Reading) and self._is_new(work):
            self._show(work.record)
        self._work_off_later()

    def _show(self, reading: Reading) -> None:
        """Write what was measured without waiting. The expectation joins the point afterwards."""
        newest = (held := self.members.get(reading.plant)) and held.checkpoint.newest
        if newest and reading.time > newest:
            self._shared.outputs.points.append(measured_point(reading, self.plants[reading.plant]))

    def settle(self) -> None:
        """Bring the plants' snapshots, and the site's own, up to date with the engine."""
        if (engine := self._engine) and (self._since or self._may_have_migrated):
            changed = engine.take_changed()
            if self._may_have_migrated:
                changed = engine.snapshots()
            self._keep(changed, engine.state(), {id: engine.newest(id) for id in changed})
            self._since, self._may_have_migrated = [], False

    def _apply(self, work: Work) -> bool:
        """Apply a record here and now, or return False if it needs a process."""
        if not self._is_new(work):
            return True
        engine = self._engine or self._rebuild()
        try:
            if engine.is_slow(work.record):
                return False
            results = engine.apply(work.record)
        except Exception as error:
            self._rebuild()
            self._set_aside(work, error)
        else:
            self._since.append(work.record)
            self._applied(work, results)
        return True

    def _work_off_later(self) -> None:
        if self.members and self.waiting and not self._task:
            self._task = self._shared.tasks.create_task(self._work_off())

    async def _work_off(self) -> None:
        applied, stepped = 0, False
        while self.waiting:
            # After a step, a history goes straight to the next one: it is bound to close a day.
            more = stepped and len(self.waiting) >= BACKLOG_RECORDS and not self._suspects
            if not (more and self._is_new(self.waiting[0])) and self._apply(self.waiting[0]):
                self._done(1)
                applied += 1
                if applied % TURN_RECORDS == 0:
                    await asyncio.sleep(0)
            else:
                stepped = await self._step()
        self._task = None

    async def _step(self) -> bool:
        """Apply waiting records in another process, and return whether that went well."""
        stepper, chunk = self._shared.context.stepper, [self.waiting[0]]
        try:
            if time.monotonic() < self._benched_until:
                raise StepLost("it hung or died within the last hour")
            async with stepper.turn:
                await self._shared.outputs.room()
                # No sooner: a whole fleet asks at once, and readings would wait for the encoding.
                self.settle()
                self._engine = None
                chunk = chunk if self._suspects else self._chunk()
                stepped = await stepper.run(
                    backlog.apply,
                    *(list(self.plants.values()), self._snapshots(), self._stored.state or None),
                    [work.record for work in chunk],
                    timeout_s=TIMEOUT_S + TIMEOUT_A_PLANT_S * len(self.plants),
                )
        except Exception as error:
            if isinstance(error, StepLost) and len(chunk) > 1:
                self._suspects = len(chunk)
                return False
            if isinstance(error, StepLost) and time.monotonic() >= self._benched_until:
                self._benched_until = time.monotonic() + BENCHED_S
            self._set_aside(chunk[0], error)
            self._done(1)
            return False
        self._keep(stepped.snapshots, stepped.state, stepped.newest)
        for work, results in zip(chunk, stepped.results, strict=False):
            self._applied(work, results)
        self._done(len(stepped.results))
        return True

    def _chunk(self) -> list[Work]:
        """Return the first waiting records, up to one that repeats an earlier message."""
        chunk: list[Work] = []
        last: dict[tuple[str, int], int] = {}
        for work in self.waiting:
            if len(chunk) == STEP_RECORDS or not self._is_new(work):
                break
            if work.message:
                origin, offset = work.message.origin
                if offset <= last.get((work.record.plant, origin), -1):
                    break
                last[work.record.plant, origin] = offset
            chunk.append(work)
        return chunk

    def _done(self, count: int) -> None:
        for _ in range(count):
            self.waiting.popleft()
        self._suspects = max(0, self._suspects - count)
        self._shared.outputs.waiting -= count

    def _is_new(self, work: Work) -> bool:
        """Return whether the state lacks the record. After a crash, many come a second time."""
        if work.message is None:
            return True
        plant, (origin, offset) = work.record.plant, work.message.origin
        stored = self.members[plant].checkpoint if plant else self._stored
        return offset > stored.offsets.get(origin, -1)

    def _applied(self, work: Work, results: Sequence[Result]) -> None:
        outputs, record, message = self._shared.outputs, work.record, work.message
        if message and record.plant:
            held = self.members[record.plant]
            held.checkpoint.offsets[message.origin[0]], held.changed = message.origin[1], True
            # Events come from elsewhere, and go on while the plant's own logger is dead.
            if isinstance(record, Reading):
                held.checkpoint.heard = message.arrived
        elif message:
            self._stored.offsets[message.origin[0]] = message.origin[1]
            self._store_own()
        # The engine says nothing yet of a plant that is past midnight and waits for its site.
        if isinstance(record, Reading) and not any(_is_about(each, record) for each in results):
            self._show(record)
        for result in results:
            if isinstance(result, Progress):
                outputs.points.append(progress_point(result, self.plants[result.plant]))
            elif isinstance(result, Rejected):
                line = message.offset if message else None
                outputs.reject(replace(result, source=self._shared.source, line=line))
            elif isinstance(result, Plotted | Geometry):
                self._owe(result)

    def _owe(self, result: Plotted | Geometry) -> None:
        id = result.alarm.plant if isinstance(result, Withdrawn) else result.plant
        held, plant = self.members[id], self.plants[id]
        held.add(result, plant)
        self._shared.outputs.rows_owed += 1
        if isinstance(result, Daily):
            held.announce(plant)
        elif isinstance(result, Refit):
            self._shared.context.health.count(refit_failures=result.nlme_status == "failed")

    def _keep(
        self, snapshots: dict[str, Snapshot], state: bytes, newest: dict[str, dt.datetime | None]
    ) -> None:
        for id, snapshot in snapshots.items():
            held = self.members[id]
            held.keep(snapshot)
            first = newest[id] and not held.checkpoint.newest
            held.checkpoint.newest = newest[id]
            if first:
                held.announce(self.plants[id])
        if state != self._stored.state:
            self._stored.state = state
            self._store_own()

    def _store_own(self) -> None:
        self._shared.partition.sites[self.key] = self._stored
        self._shared.partition.changed_sites.add(self.key)

    def _snapshots(self) -> dict[str, Snapshot]:
        return {id: snapshot for id, held in self.members.items() if (snapshot := held.snapshot)}

    def _rebuild(self) -> SiteEngine:
        try:
            plants, state = list(self.plants.values()), self._stored.state or None
            self._engine = SiteEngine(plants, self._snapshots(), state)
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None
        for record in self._since:
            self._engine.apply(record)
        return self._engine

    def _set_aside(self, work: Work, error: Exception) -> None:
        record, fields = work.record, {"plant": work.record.plant or self.key}
        log.error("The engine failed", exc_info=error, extra={"fields": fields})
        self._shared.context.health.count(refit_failures=1)
        if not isinstance(record, Tick):
            reason = f"The engine failed on this record: {error!r}"
            text = messages.encode(record).decode()
            self._applied(work, [Rejected("", None, record.plant or None, reason, text)])


def _is_about(result: Result, reading: Reading) -> bool:
    if isinstance(result, Progress):
        return result.plant == reading.plant and result.time == reading.time
    return isinstance(result, Rejected)
