"""From messages to results: decodes each one, and gives it to its plant or site once."""

import asyncio
import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

from pvwatch.agents import topics, wire
from pvwatch.agents.checkpoints import Checkpoint
from pvwatch.agents.context import Context
from pvwatch.agents.plants import HeldPlant
from pvwatch.agents.sites import HeldSite
from pvwatch.agents.wire import Incoming, Outgoing, Seen
from pvwatch.engine.plant import Tick
from pvwatch.engine.results import Alarm, Daily, Result, SiteDay, Withdrawn
from pvwatch.sinks.influx_points import Point, plant_tags, point
from pvwatch.telemetry import messages
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Located, Reading, Record, Rejected

Output = Result | Event | Seen | Outgoing | Point


class Router:
    """Holds the engines of a worker's partitions, from one rebalance to the next."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._plants: dict[str, HeldPlant] = {}
        self._sites: dict[str, HeldSite] = {}

    async def apply(self, batch: Sequence[Incoming]) -> list[Output]:
        outputs: list[Output] = []
        work: dict[HeldPlant, list[Located]] = defaultdict(list)
        now = dt.datetime.now(dt.UTC)
        for message in batch:
            if message.topic == topics.SITE_DAYS:
                outputs += self._compare(message)
            else:
                outputs += self._sort(message, now, work)
        for held in work:
            outputs += held.take_owed()
        unseen = {held for held in work if held.engine.newest is None}
        outcomes = await self._run({h: [item.record for item in work[h]] for h in work})
        for held, located in work.items():
            announce = held in unseen
            for item, results in zip(located, outcomes[held], strict=True):
                for result in results:
                    if isinstance(result, Rejected):
                        result = replace(result, source=item.source, line=item.line)
                    announce |= isinstance(result, Daily)
                    outputs.append(result)
            if announce and held.engine.newest:
                outputs.append(Seen(held.engine.plant.id, held.engine.newest))
        return outputs

    async def tick(self, plants: Sequence[Plant]) -> list[Output]:
        """Tell plants the time. The alarms that follow stay owed until the state is stored.

        Unlike a record, a tick is not repeated after a crash. Were its alarm written first, the
        restored engine might know nothing of it, and never close it.
        """
        now, started = dt.datetime.now(dt.UTC), self._context.started
        outputs: list[Output] = []
        work = {}
        for plant in plants:
            held = self._plant(plant)
            newest = held.engine.newest
            status = {
                "staleness_s": (now - (newest or started)).total_seconds(),
                "seen": bool(newest),
            }
            outputs.append(point("plant_status", plant_tags(plant), now, status))
            heard = held.heard or started
            # A history that is still arriving needs no clock to close its days.
            if (now - heard).total_seconds() >= self._context.tick_s:
                work[held] = [Tick(plant.id, now, heard)]
        for held, (results,) in (await self._run(work)).items():
            for result in results:
                if isinstance(result, Alarm | Withdrawn):
                    held.owed.append(result)
                else:
                    outputs.append(result)
        return outputs

    def owes_alarms(self) -> bool:
        return any(held.owed for held in self._plants.values())

    def take_owed(self) -> list[Output]:
        return [alarm for held in self._plants.values() for alarm in held.take_owed()]

    def checkpoints(self) -> Iterator[tuple[str, Checkpoint]]:
        """Yield the name and state of each plant and site that changed."""
        for plant, held in self._plants.items():
            if held.changed:
                yield f"plant/{plant}", held.checkpoint()
        for site, held_site in self._sites.items():
            if held_site.changed:
                yield f"site/{site}", held_site.checkpoint()

    def _sort(
        self, message: Incoming, now: dt.datetime, work: dict[HeldPlant, list[Located]]
    ) -> Sequence[Output]:
        """Add a message's record to its plant's work, and return whatever else it causes."""
        fleet, rejections = self._context.fleet.plants, []
        for item in messages.decode(
            message.value, fleet, now, self._source(message), message.offset
        ):
            if isinstance(item, Rejected):
                rejections.append(item)
                continue
            # The record decides, not the key: producers differ in how they hash, or send no key.
            plant = fleet[item.record.plant]
            if self._context.partition_of(plant.id) != message.partition:
                return [message.rekeyed(plant.id)]
            held = self._plant(plant)
            if not _is_new(message, held):
                return []
            # Events come from elsewhere, and go on while the plant's own logger is dead.
            if isinstance(item.record, Reading):
                held.heard = now
            work[held].append(item)
        return rejections

    def _compare(self, message: Incoming) -> Sequence[Output]:
        try:
            day = wire.decode(message.value, SiteDay)
        except ValueError as error:
            text = message.value[:200].decode(errors="replace")
            return [Rejected(self._source(message), message.offset, None, str(error), text)]
        members = self._context.fleet.sites.get(day.site)
        if not members:
            return []
        if self._context.partition_of(day.site) != message.partition:
            return [message.rekeyed(day.site)]
        if day.site not in self._sites:
            self._sites[day.site] = HeldSite(members, self._stored("site", day.site))
        held = self._sites[day.site]
        if held.engine.members != members:
            held.engine.members = members
        return held.apply(day) if _is_new(message, held) else []

    async def _run(
        self, work: Mapping[HeldPlant, Sequence[Record | Tick]]
    ) -> dict[HeldPlant, list[list[Result]]]:
        """Apply each plant's records in order. Plants wait for slow steps side by side."""
        outcomes: dict[HeldPlant, list[list[Result]]] = {}
        waiting = {}
        for held, records in work.items():
            done = outcomes[held] = []
            for record in records:
                if (results := held.apply(record)) is None:
                    waiting[held] = held.apply_slowly(records[len(done) :], self._context.stepper)
                    break
                done.append(results)
        for held, rest in zip(waiting, await asyncio.gather(*waiting.values()), strict=True):
            outcomes[held] += rest
        return outcomes

    def _plant(self, plant: Plant) -> HeldPlant:
        held = self._plants.get(plant.id)
        if held is None:
            stored = self._stored("plant", plant.id)
            held = self._plants[plant.id] = HeldPlant(plant, stored, self._context.health)
        elif held.engine.plant is not plant and held.engine.plant != plant:
            held.engine.plant = plant
        return held

    def _stored(self, kind: str, name: str) -> Checkpoint:
        stored = self._context.checkpoints.latest.get(f"{kind}/{name}")
        return stored or Checkpoint(partition=self._context.partition_of(name))

    def _source(self, message: Incoming) -> str:
        return f"{self._context.broker.topic(message.topic)}[{message.partition}]"


def _is_new(message: Incoming, held: HeldPlant | HeldSite) -> bool:
    """Note a message as applied, unless the state already holds it."""
    partition, offset = message.origin()
    if offset <= held.offsets.get(partition, -1):
        return False
    held.offsets[partition] = offset
    return True
