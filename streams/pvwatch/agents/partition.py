"""What one partition of the state topic holds, and loading it."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from pvwatch.agents import format1, open_alarms, topics, wire
from pvwatch.agents.journal import Commit, Journal, damaged
from pvwatch.agents.plants import Checkpoint, HeldPlant
from pvwatch.agents.reader import Reader
from pvwatch.engine.results import Alarm, Withdrawn
from pvwatch.telemetry.fleet import Fleet

log = logging.getLogger(__name__)


class SiteCheckpoint(Struct, omit_defaults=True, gc=False):
    """A site's own state, and the last offsets applied of the records that name the site."""

    state: bytes = b""
    offsets: dict[int, int] = {}


@dataclass
class Partition:
    number: int
    journal: Journal = field(default_factory=Journal)
    #: The commit that it was loaded from, and whether all its values were there.
    loaded: Commit | None = None
    whole: bool = True
    plants: dict[str, HeldPlant] = field(default_factory=dict)
    sites: dict[str, SiteCheckpoint] = field(default_factory=dict)
    changed_sites: set[str] = field(default_factory=set)
    #: Plants that another partition has taken, whose values are yet to be emptied.
    gone: set[str] = field(default_factory=set)
    #: What release 0.1 left, until it is converted.
    old: dict[str, format1.Checkpoint] = field(default_factory=dict)
    #: The position of our own last commit, and the state topic's end after our last write.
    position: int | None = None
    end: int = 0


async def load(reader: Reader, number: int, only: Collection[str] | None = None) -> Partition:
    """Read a partition to its present end: all of it, or `only` these plants."""

    def wanted(name: str) -> bool:
        kind, _, rest = name.partition("/")
        return only is None or (kind == "plant" and rest.rpartition("/")[0] in only)

    journal, old = Journal(wanted), format1.Checkpoints()
    async for key, value in reader.read(topics.STATE, [number]):
        if not journal.read(key, value) and value and wanted(key.decode(errors="replace")):
            old.read(key, value)
    commit, values, whole = journal.contents()
    # The first commit takes over all of format 1, and what follows deletes it.
    partition = Partition(number, journal, commit, whole, old={} if commit else old.latest)
    for name, data in values.items():
        kind, _, rest = name.partition("/")
        id, _, part = rest.rpartition("/")
        if kind == "site":
            try:
                partition.sites[id] = msgspec.msgpack.decode(data, type=SiteCheckpoint)
            except msgspec.DecodeError as error:
                raise damaged(f"site/{id}", str(error)) from None
        elif part == "today":
            partition.plants[id] = HeldPlant.restored(id, number, values)
    return partition


async def convert(partitions: Iterable[Partition], reader: Reader, fleet: Fleet) -> None:
    """Take over the checkpoints of release 0.1. The engine migrates the snapshots in them."""
    partitions = [partition for partition in partitions if partition.old]
    alarms = await _open_alarms(reader) if partitions else {}
    for partition in partitions:
        log.info("Converting the state of partition %d", partition.number)
        for name, old in partition.old.items():
            kind, _, id = name.partition("/")
            if kind == "site":
                # Its offsets are of a topic that is no longer read.
                partition.sites[id] = SiteCheckpoint(old.today)
                partition.changed_sites.add(id)
            else:
                held = _converted(id, old, alarms.get(id, ()), fleet)
                partition.plants[id] = held
        partition.old = {}


def _converted(
    id: str, old: format1.Checkpoint, alarms: open_alarms.Alarms, fleet: Fleet
) -> HeldPlant:
    plant = fleet.get(id)
    checkpoint = Checkpoint(today=old.today, offsets=old.offsets, heard=old.heard, alarms=alarms)
    held = HeldPlant(id, old.partition, checkpoint, old.history)
    held.changed = held.history_changed = True
    if plant:
        checkpoint.site, zone = plant.site, ZoneInfo(plant.timezone)
        for withdrawn in old.owed_withdrawals:
            held.add(Withdrawn(_local(withdrawn.alarm, zone)), plant)
        for alarm in old.owed_alarms:
            held.add(_local(alarm, zone), plant)
    return held


def _local(alarm: Alarm, zone: ZoneInfo) -> Alarm:
    """Give back the offset that MessagePack dropped."""
    closed = alarm.closed and alarm.closed.astimezone(zone)
    return replace(alarm, opened=alarm.opened.astimezone(zone), closed=closed)


async def _open_alarms(reader: Reader) -> dict[str, open_alarms.Alarms]:
    found: dict[str, open_alarms.Alarms] = defaultdict(tuple)
    async for _, value in reader.read(topics.ALARMS):
        if alarm := wire.decode_or_none(value, Alarm):
            alarms = open_alarms.updated(found[alarm.plant], alarm)
            found[alarm.plant] = tuple(each for each in alarms if each.open)
    return found
