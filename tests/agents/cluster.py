"""Kafka and InfluxDB in memory, for moments that a real fault would seldom hit."""

import asyncio
import contextlib
import datetime as dt
import json
from collections import defaultdict

from pvwatch.agents import wire
from pvwatch.agents.broker import Broker
from pvwatch.agents.context import Context
from pvwatch.agents.fleet_file import FleetFile
from pvwatch.agents.health import Health
from pvwatch.agents.membership import Acknowledged, Evicted
from pvwatch.agents.processor import Processor
from pvwatch.agents.topics import partition_for
from pvwatch.telemetry.messages import encode


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.002)


class InProcess:
    """Runs slow steps on the spot, once `free` is set."""

    def __init__(self):
        self.turn, self.free = contextlib.nullcontext(), asyncio.Event()
        self.free.set()

    async def run(self, step, *arguments, timeout_s):
        await self.free.wait()
        return step(*arguments)


class Cluster:
    def __init__(self, fleet, partitions=1):
        self.fleet, self.partitions, self.generation = fleet, partitions, 0
        #: Keys, values and headers, by topic and partition.
        self.logs = defaultdict(list)
        self.offsets, self.points = {}, []
        #: The offsets of the telemetry before this have expired.
        self.first = 0
        #: What was confirmed, in order.
        self.order = []

    def send(self, *records):
        for record in records:
            key = record.plant or record.site
            self.logs["telemetry", partition_for(key, self.partitions)].append(
                (key, encode(record))
            )

    def rows(self, topic, *key):
        """Return a topic's last row for each value of the key's columns."""
        rows = [json.loads(value) for _, value in self.logs[topic, 0]]
        return list({tuple(row[column] for column in key): row for row in rows}.values())

    def is_drained(self):
        return all(
            self.offsets.get(n, Acknowledged()).offset == len(self.logs["telemetry", n])
            for n in range(self.partitions)
        )

    async def read(self, name, partitions=None):
        for number in [0] if partitions is None else partitions:
            for key, value in list(self.logs[name, number]):
                yield key, value

    def write(self, points):
        self.points += points
        self.order += {point.measurement for point in points} & {"reading"}
        return []

    @contextlib.asynccontextmanager
    async def worker(self, tick_s=3600, stepper=None):
        """Run a worker that takes every partition, and replaces any other."""
        self.generation += 1
        member, fleet = Member(self), FleetFile(self.fleet)
        parts = self.partitions, self, self, fleet, stepper or InProcess(), Health(), tick_s
        member.context = Context(Broker("127.0.0.1:1"), *parts)
        member.processor = Processor(member.context, member)
        member.task = asyncio.create_task(member.processor.run({}))
        fetching = asyncio.create_task(member.fetch())
        try:
            yield member
        finally:
            member.processor.close()
            fetching.cancel()
            await asyncio.wait([member.task], timeout=0 if member.cut else 60)
            member.task.cancel()

    async def work(self, **options):
        """Run a worker until all is stored."""
        async with self.worker(**options) as worker:
            await worker.drain()
        worker.task.result()
        return worker


class Member:
    """Stands in for a Membership. While `cut` says so of a topic, writes to it hang."""

    def __init__(self, cluster):
        self._cluster, self._generation = cluster, cluster.generation
        self.partitions, self.cut, self.hanging = set(range(cluster.partitions)), None, False
        self._positions, self._stored = {}, False

    async def drain(self):
        await until(lambda: self.task.done() or (self._stored and self._cluster.is_drained()))
        if self.task.done():
            self.task.result()

    async def fetch(self):
        while True:
            for number, start in list(self._positions.items()):
                log, now = self._cluster.logs["telemetry", number], dt.datetime.now(dt.UTC)
                messages = [
                    wire.incoming(number, offset, log[offset][1], log[offset][2:], now)
                    for offset in range(max(start, self._cluster.first), len(log))
                ]
                if messages:
                    self._positions[number] = end = len(log)
                    await self.processor.put(wire.Batch(number, start, end, messages))
            await asyncio.sleep(0.002)

    async def open(self):
        offsets = self._cluster.offsets
        self.acknowledged = {n: offsets.get(n, Acknowledged()) for n in self.partitions}

    def read_from(self, offsets):
        self._positions = dict(offsets)

    def stop_reading(self):
        self._positions = {}

    async def committed(self, partitions):
        return {}

    async def firsts(self, partitions):
        return dict.fromkeys(partitions, self._cluster.first)

    async def ends(self, name, partitions):
        return {number: len(self._cluster.logs[name, number]) for number in partitions}

    async def confirm(self):
        if self._generation != self._cluster.generation:
            raise Evicted

    async def acknowledge(self, offsets):
        await self.confirm()
        self._cluster.offsets = {n: Acknowledged(offset, True) for n, offset in offsets.items()}
        self._cluster.order.append("offsets")
        self._stored = True

    async def send(self, messages):
        for message in messages:
            await self._link(message.topic)
            number = partition_for(message.key or "", self._cluster.partitions)
            log = self._cluster.logs[message.topic, number if message.topic == "telemetry" else 0]
            log.append(((message.key or "").encode(), message.value, *(message.headers or ())))
            self._cluster.order.append(message.topic)

    async def store(self, partition, writes):
        log = self._cluster.logs["state", partition]
        for key, value in writes:
            await self._link(key.decode().partition("@")[0])
            log.append((key, value))
            self._cluster.order += ["commit"] * (key.startswith(b"commit") and bool(value))
        return len(log)

    async def _link(self, name):
        while self.cut == name:
            self.hanging = True
            await asyncio.sleep(0.002)
        await asyncio.sleep(0)
