"""What a worker does by the clock: measuring its lag, and telling quiet plants the time."""

import asyncio
import datetime as dt
import math
import time
from collections.abc import Sequence

from pvwatch.agents import topics
from pvwatch.agents.context import Context
from pvwatch.agents.membership import Membership
from pvwatch.agents.outputs import Outputs
from pvwatch.agents.router import Router
from pvwatch.agents.sites import HeldSite, Work
from pvwatch.engine.site import Tick
from pvwatch.sinks.influx_points import plant_tags, point

MEASURE_S = 5
#: Plants ticked before the readings get a turn.
TICKS_AT_ONCE = 200
#: Each tick writes a point, so a large fleet is ticked less often: about so many plants a second,
#: and at least once in this long. Every minute would be ten times the points of its readings.
TICKS_A_SECOND, LONGEST_TICK_S = 200, 600
#: Open alarms are written when they change, and again after the lesser of these ticks and seconds.
REMIND_TICKS, REMIND_S = 10, 600
#: Another worker's partition counts as keeping up while it is stored within this long: two of the
#: longest pauses between checkpoints, and the closes of a night.
KEEPING_UP_S = 1200


class Clock:
    """A plant is told the time only when no reading of it can be waiting in Kafka."""

    def __init__(
        self, context: Context, membership: Membership, outputs: Outputs, routers: Sequence[Router]
    ) -> None:
        self._context, self._membership, self._outputs = context, membership, outputs
        self._routers = {router.partition.number: router for router in routers}
        #: Where each partition ended at some time, and the last such time that it has reached.
        self._goals: dict[int, tuple[int, float]] = {}
        self._reached: dict[int, float] = {}
        self._caught_up: set[int] = set()
        self._stopped, self._applied = False, -1

    async def run(self) -> None:
        tick_s, due_tick, due_reminder = self._context.tick_s, 0.0, 0.0
        while True:
            if time.monotonic() >= due_reminder:
                due_reminder = time.monotonic() + min(REMIND_TICKS * tick_s, REMIND_S)
                for router in self._routers.values():
                    for held in router.partition.plants.values():
                        held.remind |= bool(held.checkpoint.alarms)
            await self._measure()
            if self._caught_up and time.monotonic() >= due_tick:
                paced_s = min(self._context.health.plants / TICKS_A_SECOND, LONGEST_TICK_S)
                due_tick = time.monotonic() + max(tick_s, paced_s)
                await self._tick()
            await asyncio.sleep(min(MEASURE_S, tick_s))

    def stop(self) -> None:
        """Tick no more. A write in progress goes on, since it may hold others' points."""
        self._stopped = True

    async def _measure(self) -> None:
        context, routers, every = self._context, self._routers, range(self._context.partitions)
        done = await self._membership.committed([n for n in every if n not in routers])
        done |= {number: router.read for number, router in routers.items()}
        now, ends = time.monotonic(), await self._membership.ends(topics.TELEMETRY, every)
        self._caught_up = set()
        for number in every:
            goal, set_at = self._goals.setdefault(number, (ends[number], now))
            if done[number] >= goal:
                self._reached[number], self._goals[number] = set_at, (ends[number], now)
            lately = now - self._reached.get(number, -math.inf) < KEEPING_UP_S
            if done[number] >= goal or (lately and number not in routers):
                self._caught_up.add(number)
        health = context.health
        unread = sum(max(0, ends[number] - router.read) for number, router in routers.items())
        health.lag, health.partitions = unread + self._outputs.waiting, len(routers)
        applied = sum(router.read for router in routers.values()) - self._outputs.waiting
        blocked = health.lag and applied == self._applied
        health.blocked_since = (health.blocked_since or now) if blocked else None
        self._applied = applied
        health.plants = sum(len(s.plants) for r in routers.values() for s in r.sites.values())

    async def _tick(self) -> None:
        ticked = 0
        for number, router in self._routers.items():
            for site in list(router.sites.values()):
                current = router.sites.get(site.key) is site and not self._stopped
                if current and number in self._caught_up:
                    self._tick_site(site)
                    ticked += len(site.members)
                if ticked >= TICKS_AT_ONCE:
                    ticked = 0
                    await self._outputs.flush()

    def _tick_site(self, site: HeldSite) -> None:
        context, now, busy = self._context, dt.datetime.now(dt.UTC), bool(site.waiting)
        for id, held in site.members.items():
            newest, heard = held.checkpoint.newest, held.checkpoint.heard or context.started
            status = {
                "staleness_s": (now - (newest or context.started)).total_seconds(),
                "seen": bool(newest),
            }
            tags = plant_tags(id, held.checkpoint.site)
            self._outputs.points.append(point("plant_status", tags, now, status))
            # A history that is still arriving needs no clock to close its days.
            quiet = (now - heard).total_seconds() >= context.tick_s
            # Its readings come by way of the partition of its own id.
            if quiet and not busy and context.partition_of(id) in self._caught_up:
                site.take(Work(Tick(id, now, heard)))
