"""Taking over partitions: their state, the offset to go on from, and the right to write."""

import asyncio
import logging

from pvwatch.agents import topics
from pvwatch.agents.context import Context
from pvwatch.agents.membership import Membership
from pvwatch.agents.partition import Partition, convert, load
from pvwatch_models.errors import InputError

log = logging.getLogger(__name__)

_START_ANEW = "publish the history again under a new --topic-prefix"


async def take_over(
    context: Context, membership: Membership, kept: dict[int, Partition]
) -> list[tuple[Partition, int]]:
    """Return each partition, and the offset of the telemetry to read on from.

    `kept` is what this worker stored before the rebalance. It stands if nobody has written since.
    """
    await membership.open()
    ends = await membership.ends(topics.STATE, membership.partitions)
    partitions = {n: each for n, each in kept.items() if ends.get(n) == each.end}
    kept.clear()
    loaded = [await load(context.reader, n) for n in membership.partitions - partitions.keys()]
    partitions |= {partition.number: partition for partition in loaded}
    firsts = await membership.firsts(membership.partitions)
    ends = await membership.ends(topics.TELEMETRY, membership.partitions)
    starts = []
    for number, partition in sorted(partitions.items()):
        _check_fit(context, partition, ends[number])
        starts.append((partition, _start(context, membership, partition, firsts[number])))
    await convert(loaded, context.reader, context.fleet.plants)

    async def claim(partition: Partition) -> None:
        partition.end = await membership.store(partition.number, [partition.journal.claim()])

    await asyncio.gather(*map(claim, loaded))
    await membership.confirm()
    return starts


def _start(context: Context, membership: Membership, partition: Partition, first: int) -> int:
    """The state says where to go on from. The group's offset only shows whether it is all there."""
    committed = membership.acknowledged[partition.number]
    if partition.position is not None:
        position = partition.position
    elif partition.loaded:
        position = partition.loaded.position if partition.whole else 0
    else:
        position = 0 if committed.after_commit else committed.offset
    where = f"{context.broker.topic(topics.TELEMETRY)}[{partition.number}]"
    if position < first < committed.offset:
        raise InputError(
            f"The stored state is behind the group's offset in {where}, and the messages from "
            f"{position} to {first - 1} that would mend it have expired. Restore the state topic, "
            f"or {_START_ANEW}. To go on without them, reset the group to its earliest offsets."
        )
    if position < committed.offset:
        log.warning(
            "The stored state is behind the group's offset %d in %s. Mending it from offset %d.",
            *(committed.offset, where, max(position, first)),
        )
    return position


def _check_fit(context: Context, partition: Partition, end: int) -> None:
    """Refuse state that belongs to other topics: it would skip or split a plant's records."""
    prefix, number, commit = context.broker.prefix, partition.number, partition.loaded
    homes = {context.partition_of(name.partition("/")[2]) for name in partition.old}
    if homes - {number} or (commit and commit.partitions != context.partitions):
        raise InputError(
            f"Partitions were added to {prefix}.* after its first use. To go on, {_START_ANEW}."
        )
    plants = [old for name, old in partition.old.items() if name.startswith("plant/")]
    applied = [old.offsets.get(number, -1) + 1 for old in plants]
    if max([commit.position if commit else 0, *applied]) > end:
        raise InputError(
            f"The state of partition {number} is ahead of {prefix}.telemetry, which must have been "
            f"recreated or restored without {prefix}.state. To go on, {_START_ANEW}."
        )
