"""Storing the partitions. The order of the steps is the guarantee:

1. the values that changed, and the points and messages that their records caused;
2. each partition's commit, with which they count;
3. the group's word that the partitions are still ours, so that any successor starts from there;
4. the rows that the stored state owes;
5. the group's offsets, which only tell others how far the workers have come.
"""

import asyncio
import datetime as dt
import time
from collections.abc import Iterable, Iterator, Sequence

import msgspec
from msgspec import Struct

from pvwatch.agents import open_alarms
from pvwatch.agents.context import Context
from pvwatch.agents.journal import Write
from pvwatch.agents.membership import Membership
from pvwatch.agents.moves import is_released
from pvwatch.agents.outbox import Row
from pvwatch.agents.outputs import Outputs
from pvwatch.agents.partition import Partition
from pvwatch.agents.plants import HeldPlant
from pvwatch.agents.router import Router
from pvwatch.sinks.influx_points import plant_tags

#: The pause between checkpoints is this many times what the last took to encode, within these
#: bounds. A crash costs only the time to repeat that much work.
PAUSE_RATIO = 15
PAUSE_S = (1, 60)
#: So many rows end the pause, which bounds a plant's checkpoint while a history arrives.
ROWS_OWED = 2000
#: Values, and plants' rows, that are awaited together. It bounds the memory for their copies.
AT_ONCE = 250
#: After a late write may have begun, repairs come at doubling pauses up to this.
LONGEST_REPAIR_PAUSE_S = 3600


class _Owed(Struct, gc=False):
    """What a plant had to write when its state was taken."""

    plant: HeldPlant
    rows: list[Row]
    alarms: open_alarms.Alarms
    time: dt.datetime


class Checkpoints:
    def __init__(
        self, context: Context, membership: Membership, outputs: Outputs, routers: Sequence[Router]
    ) -> None:
        self._context, self._membership = context, membership
        self._outputs, self._routers = outputs, routers
        self._due = self._encoding_s = 0.0
        # A worker that was replaced joins again after its late write, so each rebalance repairs.
        self._repair_due, self._repair_pause_s = 0.0, context.tick_s

    def is_due(self) -> bool:
        return time.monotonic() >= self._due or self._outputs.rows_owed >= ROWS_OWED

    async def store(self) -> None:
        """Store all that has changed. Records may be applied meanwhile, but no site may change."""
        membership, partitions = self._membership, self._context.partitions
        self._outputs.rows_owed, self._encoding_s = 0, 0.0
        if time.monotonic() >= self._repair_due:
            self._repair()
        positions = {router.partition.number: router.position() for router in self._routers}
        owed: list[_Owed] = []
        changed = [
            router.partition
            for router in self._routers
            if await self._write_values(router, owed)
            or router.partition.position != positions[router.partition.number]
        ]
        await self._outputs.flush()
        for partition in changed:
            partition.position = positions[partition.number]
        await asyncio.gather(
            *(self._send(p, [p.journal.commit(positions[p.number], partitions)]) for p in changed)
        )
        if changed or owed:
            await membership.confirm()
        await asyncio.gather(*(self._send(p, p.journal.deletions()) for p in changed))
        for start in range(0, len(owed), AT_ONCE):
            await self._write_rows(owed[start : start + AT_ONCE])
        await membership.acknowledge(positions)
        shortest, longest = PAUSE_S
        self._due = time.monotonic() + min(max(PAUSE_RATIO * self._encoding_s, shortest), longest)

    async def _write_values(self, router: Router, owed: list[_Owed]) -> bool:
        """Send the values that changed, and return whether there were any."""
        writes: list[Write] = []
        wrote, started = False, time.thread_time()
        for values in _changes(router, owed):
            writes += [router.partition.journal.write(name, data) for name, data in values]
            wrote |= bool(writes)
            if len(writes) >= AT_ONCE:
                self._encoding_s += time.thread_time() - started
                await self._send(router.partition, writes)
                writes, started = [], time.thread_time()
        self._encoding_s += time.thread_time() - started
        await self._send(router.partition, writes)
        return wrote

    async def _send(self, partition: Partition, writes: Sequence[Write]) -> None:
        if writes:
            partition.end = await self._membership.store(partition.number, writes)
            self._context.health.progressed()

    async def _write_rows(self, owed: Sequence[_Owed]) -> None:
        rows = [row for each in owed for row in each.rows]
        points = [row.point for row in rows if row.point]
        for each in owed:
            tags = plant_tags(each.plant.id, each.plant.checkpoint.site)
            points += open_alarms.points(each.alarms, tags, each.time)
        unanswered = await self._outputs.write(points, [r.message for r in rows if r.message])
        for each in owed:
            stored = each.plant.checkpoint
            if unanswered:
                stored.outbox.contest(each.rows, each.time)
            stored.outbox.written(each.rows)
            told = [alarm for alarm in each.alarms if not alarm.open]
            stored.alarms = tuple(alarm for alarm in stored.alarms if alarm not in told)
            each.plant.changed |= bool(each.rows or told)
        if unanswered:
            self._repair_due, self._repair_pause_s = 0.0, self._context.tick_s
        self._context.health.progressed()

    def _repair(self) -> None:
        now = dt.datetime.now(dt.UTC)
        for router in self._routers:
            for held in router.partition.plants.values():
                if held.checkpoint.outbox.contested and not is_released(held.checkpoint):
                    held.changed |= held.checkpoint.outbox.repair(now)
        self._repair_due = time.monotonic() + self._repair_pause_s
        self._repair_pause_s = min(2 * self._repair_pause_s, LONGEST_REPAIR_PAUSE_S)


def _changes(router: Router, owed: list[_Owed]) -> Iterator[list[tuple[str, bytes]]]:
    """Yield the values that changed, a site's all at one instant, and note what they owe."""
    partition = router.partition
    working = {id for site in router.sites.values() for id in site.members}
    for site in router.sites.values():
        site.settle()
        values = _plants_changes(site.members.values(), owed)
        if values or site.key in partition.changed_sites:
            yield values + _site_changes(partition, [site.key])
    yield _site_changes(partition, partition.changed_sites - router.sites.keys())
    for id in partition.plants.keys() - working:
        yield _plants_changes([partition.plants[id]], owed)
    while partition.gone:
        id = partition.gone.pop()
        yield [(f"plant/{id}/today", b""), (f"plant/{id}/history", b"")]


def _plants_changes(plants: Iterable[HeldPlant], owed: list[_Owed]) -> list[tuple[str, bytes]]:
    values: list[tuple[str, bytes]] = []
    for held in plants:
        stored = held.checkpoint
        if held.changed or held.history_changed:
            values += held.take_changes()
        if (stored.outbox.owed or held.remind) and not is_released(stored):
            rows, now = list(stored.outbox.owed.values()), dt.datetime.now(dt.UTC)
            owed.append(_Owed(held, rows, stored.alarms, now))
            held.remind = False
    return values


def _site_changes(partition: Partition, keys: Iterable[str]) -> list[tuple[str, bytes]]:
    changed = [key for key in keys if key in partition.changed_sites]
    partition.changed_sites.difference_update(changed)
    return [(f"site/{key}/state", msgspec.msgpack.encode(partition.sites[key])) for key in changed]
