"""One partition's messages: decodes each, and gives it to its site or sends it on."""

import asyncio
import datetime as dt
from collections.abc import Iterable

from pvwatch.agents import topics
from pvwatch.agents.context import Context
from pvwatch.agents.moves import is_released
from pvwatch.agents.outputs import Outputs
from pvwatch.agents.partition import Partition
from pvwatch.agents.plants import HeldPlant
from pvwatch.agents.sites import HeldSite, Shared, Work
from pvwatch.agents.wire import Incoming
from pvwatch.engine.site import site_key
from pvwatch.telemetry import messages
from pvwatch.telemetry.records import Rejected


class Router:
    """Holds the sites of a partition, from one rebalance to the next."""

    def __init__(
        self,
        context: Context,
        partition: Partition,
        outputs: Outputs,
        tasks: asyncio.TaskGroup,
        start: int,
    ) -> None:
        self._context, self.partition, self._outputs = context, partition, outputs
        source = f"{context.broker.topic(topics.TELEMETRY)}[{partition.number}]"
        self._shared = Shared(context, partition, outputs, tasks, source)
        #: The offset after the last that was read.
        self.read = start
        self.sites: dict[str, HeldSite] = {}
        #: Plants of our sites whose state is on another partition, or nowhere yet.
        self.awaited: set[str] = set()
        self.follow_fleet()

    def position(self) -> int:
        """Return the first offset whose effect the sites' state lacks."""
        firsts = (
            next((work.message.offset for work in site.waiting if work.message), self.read)
            for site in self.sites.values()
            if site.waiting
        )
        return min(firsts, default=self.read)

    def stop(self) -> None:
        """Apply no more. The records that wait stay unread, as far as the state goes."""
        self.read = self.position()
        for site in self.sites.values():
            site.stop()

    def take(self, message: Incoming) -> None:
        fleet = self._fleet
        *rejections, last = messages.decode(
            message.value, fleet, message.arrived, self._shared.source, message.offset
        )
        if isinstance(last, Rejected):
            return self._outputs.reject(last)
        # The record decides, not the key: producers differ in how they hash, or send no key.
        record = last.record
        key = site_key(fleet[record.plant]) if record.plant else record.site or ""
        site = self.sites.get(key)
        if site is None:
            return self._outputs.forward(message, key)
        for rejection in rejections:
            assert isinstance(rejection, Rejected)
            self._outputs.reject(rejection)
        return site.take(Work(record, message))

    def follow_fleet(self) -> None:
        """Make the sites those of the fleet file, and let go of the plants that they lose."""
        context, number, now = self._context, self.partition.number, dt.datetime.now(dt.UTC)
        self._fleet = context.fleet.plants
        ours = {k: p for k, p in context.fleet.sites.items() if context.partition_of(k) == number}
        waiting: list[Work] = []
        for key, site in list(self.sites.items()):
            if list(site.plants.values()) != ours.get(key):
                waiting += self.sites.pop(key).stop()
        for held in self.partition.plants.values():
            plant = self._fleet.get(held.id)
            if plant is None and held.checkpoint.status == "here":
                held.retire(now)
            elif plant and site_key(plant) not in ours and not is_released(held.checkpoint):
                held.checkpoint.status, held.changed = "released", True
        for key in ours.keys() - self.sites.keys():
            self.sites[key] = HeldSite(key, ours[key], self._shared)
        self._start_sites()
        for message in sorted((w.message for w in waiting if w.message), key=lambda m: m.offset):
            self.take(message)

    def adopt(self, plants: Iterable[HeldPlant]) -> None:
        """Take those of the plants that are awaited here."""
        for held in (held for held in plants if held.id in self.awaited):
            held.partition, held.changed, held.history_changed = self.partition.number, True, True
            held.checkpoint.status, held.checkpoint.description_crc = "here", 0
            held.remind = bool(held.checkpoint.alarms)
            held.describe(self._fleet[held.id])
            self.partition.plants[held.id] = held
            self.partition.gone.discard(held.id)
        self._start_sites()

    def _start_sites(self) -> None:
        self.awaited, plants = set(), self.partition.plants
        for site in (site for site in self.sites.values() if not site.members):
            here = {
                id: held
                for id in site.plants
                if (held := plants.get(id)) and not is_released(held.checkpoint)
            }
            for id, held in here.items():
                held.describe(site.plants[id])
            self.awaited |= site.plants.keys() - here.keys()
            if len(here) == len(site.plants):
                site.start(here)
