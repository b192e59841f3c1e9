"""Bringing a plant's state to the partition of its site.

The old partition's owner stores the plant as `released`, and stops working on it. The new one
waits for that, copies it, and says so on the topic `plants`. Only then is the old copy emptied.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable

from msgspec import Struct

from pvwatch.agents import topics, wire
from pvwatch.agents.partition import Partition, load
from pvwatch.agents.plants import Checkpoint, HeldPlant
from pvwatch.agents.reader import Reader


class _Announced(Struct, gc=False):
    plant: str
    partition: int | None = None


async def fetch(reader: Reader, plants: Collection[str], partitions: int) -> list[HeldPlant]:
    """Return those of the plants that are released, and a new state for those that have none."""
    announced = await _announced(reader, plants)
    sources = defaultdict(set)
    for id in plants:
        # Release 0.1 kept each plant on the partition of its own id.
        sources[announced.get(id, topics.partition_for(id, partitions))].add(id)
    found = []
    for number, wanted in sources.items():
        source = await load(reader, number, only=wanted)
        # Its owner may be writing as we read.
        for id in wanted if source.whole else ():
            if held := source.plants.get(id):
                found += [held] if held.checkpoint.status == "released" else []
            elif f"plant/{id}" not in source.old:
                found.append(HeldPlant(id, number))
    return found


async def taken(reader: Reader, held: Iterable[Partition]) -> list[HeldPlant]:
    """Return the released plants that another partition has stored."""
    released = [p for each in held for p in each.plants.values() if is_released(p.checkpoint)]
    announced = await _announced(reader, {plant.id for plant in released}) if released else {}
    return [p for p in released if announced.get(p.id, p.partition) != p.partition]


def is_released(checkpoint: Checkpoint) -> bool:
    return checkpoint.status == "released"


async def _announced(reader: Reader, plants: Collection[str]) -> dict[str, int]:
    """Return the partition that last said that it holds each plant."""
    partitions = {}
    async for key, value in reader.read(topics.PLANTS):
        if key.decode(errors="replace") in plants:
            seen = wire.decode_or_none(value, _Announced)
            if seen and seen.partition is not None:
                partitions[seen.plant] = seen.partition
    return partitions
