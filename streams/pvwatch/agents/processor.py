"""The worker's loop. Its order is the guarantee: results, then state, then acknowledgement.

A crash between any two steps repeats messages. Those that the state already holds are skipped,
and the rest give the same keyed results again.
"""

import asyncio
import logging
import time
from itertools import islice

from pvwatch.agents import outputs, topics
from pvwatch.agents.context import Context
from pvwatch.agents.inbox import Inbox
from pvwatch.agents.membership import Membership, Part
from pvwatch.agents.router import Output, Router
from pvwatch.agents.wire import Incoming
from pvwatch.telemetry.plant import Plant
from pvwatch_models.errors import InputError

log = logging.getLogger(__name__)

#: The pause between checkpoints is this many times the last one's length, within these bounds.
#: A crash costs only the time to repeat that much work.
CHECKPOINT_PAUSE_RATIO = 15
CHECKPOINT_PAUSE_S = (1, 60)
#: Checkpoints awaited together, which bounds the memory for their copies.
STORED_AT_ONCE = 250
#: At night every tick may close a day, so ticks take turns with the readings.
TICKS_AT_ONCE = 200
MEASURE_S = 5


class Processor:
    """Works on one generation's partitions. After any failure, its engines are thrown away."""

    def __init__(self, context: Context, membership: Membership) -> None:
        self._context, self._membership = context, membership
        self.generation = membership.generation
        self._router = Router(context)
        self.inbox = Inbox()
        #: For each partition, the offset after the last message whose results are written.
        self._done: dict[Part, int] = {}
        #: The same, but also past offsets that hold no message.
        self._reached: dict[Part, int] = {}
        self._ends: dict[Part, int] = {}
        self._caught_up: set[int] = set()
        self._unticked: list[str] = []
        self._due_checkpoint = self._due_measure = self._due_tick = 0.0

    async def run(self) -> None:
        """Work until the inbox is closed, and then store what was done."""
        await self._membership.open()
        self._done = dict(self._membership.acknowledged)
        self._reached = dict(self._done)
        self._check_state(await self._membership.ends())
        self._context.health.trouble = None
        while not self.inbox.closed:
            batch = await self.inbox.take()
            await self._context.fleet.refresh()
            await self._apply(batch)
            if time.monotonic() >= self._due_measure:
                await self._measure(idle=not batch)
            await self._tick()
            if time.monotonic() >= self._due_checkpoint:
                await self._checkpoint()
            self._context.health.progressed()
        await self._checkpoint()

    async def _apply(self, batch: list[Incoming]) -> None:
        await self._write(await self._router.apply(batch))
        for message in batch:
            part = message.topic, message.partition
            # A gap of one is a transaction's marker.
            if message.offset > self._done[part] + 1:
                log.warning(
                    "Offsets %d to %d of %s[%d] held no messages. If they expired unread, raise "
                    "the topic's retention and publish them again.",
                    *(self._done[part], message.offset - 1, *part),
                )
            self._done[part] = max(self._done[part], message.offset + 1)
        self._context.health.count(records=len(batch))

    async def _checkpoint(self) -> None:
        started, checkpoints = time.monotonic(), self._context.checkpoints
        changed = self._router.checkpoints()
        while entries := [checkpoints.entry(*item) for item in islice(changed, STORED_AT_ONCE)]:
            await self._membership.confirm()
            await asyncio.gather(*[await self._membership.store(entry) for entry in entries])
            for entry in entries:
                checkpoints.confirm(entry)
            self._context.health.progressed()
        if self._done != self._membership.acknowledged:
            await self._membership.acknowledge(dict(self._done))
        shortest, longest = CHECKPOINT_PAUSE_S
        pause_s = CHECKPOINT_PAUSE_RATIO * (time.monotonic() - started)
        self._due_checkpoint = time.monotonic() + min(max(pause_s, shortest), longest)

    async def _tick(self) -> None:
        if not self._unticked and self._caught_up and time.monotonic() >= self._due_tick:
            self._due_tick = time.monotonic() + self._context.tick_s
            self._unticked = [plant.id for plant in self._plants_in(self._caught_up)]
        turn, self._unticked = self._unticked[:TICKS_AT_ONCE], self._unticked[TICKS_AT_ONCE:]
        if not turn:
            return
        fleet = self._context.fleet.plants
        await self._write(await self._router.tick([fleet[id] for id in turn if id in fleet]))
        if self._router.owes_alarms():
            await self._checkpoint()
            await self._write(self._router.take_owed())

    async def _measure(self, *, idle: bool) -> None:
        """Find the lag, and the partitions that have reached where they ended the last time."""
        for part, done in self._done.items():
            self._reached[part] = max(self._reached[part], done)
            if idle and self._reached[part] < self._ends.get(part, 0):
                fetched = await self._membership.fetched(part)
                self._reached[part] = done if self.inbox else fetched
        self._caught_up = {
            partition
            for (topic, partition), end in self._ends.items()
            if topic == topics.TELEMETRY and self._reached[topic, partition] >= end
        }
        self._ends = await self._membership.ends()
        health = self._context.health
        health.lag = sum(max(0, end - self._reached[part]) for part, end in self._ends.items())
        health.partitions = len(self._membership.partitions)
        health.plants = len(self._plants_in(self._membership.partitions))
        self._due_measure = time.monotonic() + min(MEASURE_S, self._context.tick_s)

    async def _write(self, results: list[Output]) -> None:
        await outputs.write(results, self._context, self._membership)

    def _plants_in(self, partitions: set[int]) -> list[Plant]:
        plants = self._context.fleet.plants.values()
        return [plant for plant in plants if self._context.partition_of(plant.id) in partitions]

    def _check_state(self, ends: dict[Part, int]) -> None:
        """Refuse state that belongs to other topics: it would skip or split a plant's records."""
        prefix = self._context.broker.prefix
        remedy = "Publish the history again under a new --topic-prefix."
        for name, stored in self._context.checkpoints.latest.items():
            kind, _, key = name.partition("/")
            topic = topics.TELEMETRY if kind == "plant" else topics.SITE_DAYS
            end = ends.get((topic, stored.partition))
            if end is None or self._context.partition_of(key) != stored.partition:
                raise InputError(
                    f"Partitions were added to {prefix}.* after its first use. {remedy}"
                )
            if stored.offsets.get(stored.partition, -1) >= end:
                raise InputError(
                    f"The state of {name} is ahead of {prefix}.{topic}, which must have been "
                    f"recreated or restored without {prefix}.state. {remedy}"
                )
