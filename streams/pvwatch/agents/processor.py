"""A worker's work on one generation's partitions: reading, storing and the clock, side by side."""

import asyncio
import contextlib
import logging
import time

from pvwatch.agents import moves
from pvwatch.agents.checkpoints import Checkpoints
from pvwatch.agents.clock import Clock
from pvwatch.agents.context import Context
from pvwatch.agents.membership import Membership
from pvwatch.agents.outputs import Outputs
from pvwatch.agents.partition import Partition
from pvwatch.agents.plants import HeldPlant
from pvwatch.agents.router import Router
from pvwatch.agents.takeover import take_over
from pvwatch.agents.wire import Batch

log = logging.getLogger(__name__)

#: How long points gather: the least delay of a reading's point, and the cost of a quiet stream.
LINGER_S = 0.2
#: So many messages are written without lingering, while the next are read.
BATCH_MESSAGES = 2000
#: Records may wait at sites that are closing a day, at under 1 KB each, before reading stops: this
#: many, and an hour's readings for each plant.
WAITING_RECORDS, WAITING_A_PLANT = 20_000, 6
#: Plants whose state is elsewhere are looked for at doubling pauses, within these bounds.
MOVES_PAUSE_S = (1, 60)


class Processor:
    """After any failure, all that it held is thrown away and loaded again."""

    def __init__(self, context: Context, membership: Membership) -> None:
        self._context, self.membership = context, membership
        self._outputs = Outputs(context, membership)
        self._routers: dict[int, Router] = {}
        self._inbox: asyncio.Queue[Batch] = asyncio.Queue(1)
        self._closing, self._stored_once = asyncio.Event(), asyncio.Event()
        #: What the search for moved plants found, until no checkpoint is under way.
        self._arrived: list[HeldPlant] = []
        self._taken: list[HeldPlant] = []

    async def put(self, batch: Batch) -> None:
        if not self._closing.is_set():
            await self._inbox.put(batch)

    def close(self) -> None:
        """Take no more. What is dropped was never stored, so it will be read again."""
        self._closing.set()
        self.membership.stop_reading()
        while not self._inbox.empty():
            self._inbox.get_nowait()

    async def run(self, kept: dict[int, Partition]) -> None:
        """Work until closed, then store what was done, and leave it in `kept`."""
        context, membership, outputs = self._context, self.membership, self._outputs
        starts = await take_over(context, membership, kept)
        plants = sum(len(partition.plants) for partition, _ in starts)
        fields = {"partitions": sorted(membership.partitions), "recovered_states": plants}
        log.info("Working", extra={"fields": fields})
        async with asyncio.TaskGroup() as tasks:
            self._routers = {p.number: Router(context, p, outputs, tasks, at) for p, at in starts}
            routers = list(self._routers.values())
            checkpoints = Checkpoints(context, membership, outputs, routers)
            if not self._closing.is_set():
                membership.read_from({number: r.read for number, r in self._routers.items()})
            context.health.trouble = None
            clock = Clock(context, membership, outputs, routers)
            others = [tasks.create_task(each) for each in (self._read(), self._find_moved())]
            writers = [tasks.create_task(each) for each in (self._flush(), clock.run())]
            await self._store_until_closed(checkpoints)
            for task in others:
                task.cancel()
            clock.stop()
            for router in routers:
                router.stop()
            # The second leaves no row owed, so that the next owner has nothing to contest.
            await checkpoints.store()
            await checkpoints.store()
            for task in writers:
                task.cancel()
        kept |= {router.partition.number: router.partition for router in routers}

    async def _read(self) -> None:
        outputs = self._outputs
        while True:
            batch = await self._inbox.get()
            router = self._routers[batch.partition]
            assert batch.start == router.read, f"offsets from {router.read} were skipped"
            await self._note_expired(batch)
            for message in batch.messages:
                router.take(message)
            router.read = batch.end
            outputs.taken += len(batch.messages)
            if outputs.taken >= BATCH_MESSAGES:
                await outputs.flush_soon()
            room = WAITING_RECORDS + WAITING_A_PLANT * self._context.health.plants
            while outputs.waiting > room:
                await asyncio.sleep(LINGER_S)

    async def _note_expired(self, batch: Batch) -> None:
        number, start = batch.partition, batch.start
        # Most gaps are of transactions, so ask where the partition begins.
        if (batch.messages[0].offset if batch.messages else batch.end) > start:
            first = (await self.membership.firsts([number]))[number]
            if first > start:
                log.warning(
                    "Offsets %d to %d of telemetry[%d] expired unread. Raise the topic's "
                    "retention, and publish them again.",
                    *(start, first - 1, number),
                )

    async def _flush(self) -> None:
        while True:
            await self._outputs.linger(LINGER_S)
            await self._outputs.flush()

    async def _store_until_closed(self, checkpoints: Checkpoints) -> None:
        """Sites change only here, between two checkpoints."""
        while not self._closing.is_set():
            if await self._context.fleet.refresh():
                for router in self._routers.values():
                    router.follow_fleet()
            self._finish_moves()
            if checkpoints.is_due():
                await checkpoints.store()
                self._stored_once.set()
                self._context.health.progressed()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LINGER_S):
                    await self._closing.wait()

    async def _find_moved(self) -> None:
        context, (shortest_s, longest_s) = self._context, MOVES_PAUSE_S
        partitions = [router.partition for router in self._routers.values()]
        sought: set[str] = set()
        pause_s, due, due_taken = shortest_s, 0.0, 0.0
        # Some may come from our own partitions, whose first checkpoint releases them.
        await self._stored_once.wait()
        while not self._closing.is_set():
            awaited = {id for router in self._routers.values() for id in router.awaited}
            if awaited - sought:
                pause_s, due = shortest_s, 0.0
            if awaited and time.monotonic() >= due and not self._arrived:
                if pause_s >= longest_s:
                    log.warning(
                        "Still waiting for the state of %s and %d more. Is each worker running, "
                        "with the same fleet file?",
                        *(min(awaited), len(awaited) - 1),
                    )
                self._arrived = await moves.fetch(context.reader, awaited, context.partitions)
                due, pause_s = time.monotonic() + pause_s, min(2 * pause_s, longest_s)
            sought = awaited
            if time.monotonic() >= due_taken:
                self._taken = await moves.taken(context.reader, partitions)
                due_taken = time.monotonic() + context.tick_s
            await asyncio.sleep(LINGER_S)

    def _finish_moves(self) -> None:
        for held in self._taken:
            partition = self._routers[held.partition].partition
            if partition.plants.get(held.id) is held:
                del partition.plants[held.id]
                partition.gone.add(held.id)
        for router in self._routers.values() if self._arrived else ():
            router.adopt(self._arrived)
        self._arrived, self._taken = [], []
