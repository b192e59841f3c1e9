"""A worker's hold on its partitions. All that reaches into Faust's internals is in this file."""

import asyncio
from collections.abc import Awaitable, Mapping
from typing import Any

import faust
from aiokafka.errors import CommitFailedError, ConsumerStoppedError, IllegalStateError, KafkaError
from aiokafka.structs import TopicPartition
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, Message

from pvwatch.agents import topics
from pvwatch.agents.broker import Broker
from pvwatch.agents.checkpoints import Entry
from pvwatch.agents.wire import Outgoing

#: A topic's name without the prefix, and a partition of it.
Part = tuple[str, int]


class Evicted(Exception):
    """The group has moved on without this worker, so another may hold its partitions."""


class _Consumer(driver.Consumer):
    async def _drain_messages(self, fetcher: Any) -> None:
        """Hand on a whole fetch at a time.

        Faust starts four tasks for each message, which costs more than our engine does. It also
        drops what it takes for repeats after a seek; we judge that by the stored offsets.
        """
        try:
            while not (self.should_stop or fetcher.should_stop):
                messages = [message async for _, message in self.getmany(timeout=1.0)]
                await self.wait_first(self._deliver(messages), self.suspend_flow.wait())
        except (ConsumerStoppedError, asyncio.CancelledError):
            if not self.app.should_stop:
                raise

    async def _deliver(self, messages: list[Message]) -> None:
        for message in messages:
            await self.callback(message)

    def on_buffer_full(self, tp: TP) -> None:
        """Let a full queue block the fetcher. Faust would pause for a whole second."""

    async def verify_all_partitions_active(self) -> None:
        """Faust would report our own way of committing as a hung agent."""

    async def seek_to_committed(self) -> Mapping[TP, int]:
        """Also rewind where nothing was committed yet: Faust drops messages during recovery."""
        changelogs = self.app.tables.changelog_topics
        sources = {tp for tp in self.assignment() if tp.topic not in changelogs}
        offsets = await self.start_offsets(sources)
        await self.seek_wait(offsets)
        return offsets

    async def start_offsets(self, parts: set[TP]) -> dict[TP, int]:
        client = self._thread._ensure_consumer()
        offsets = dict(await self.earliest_offsets(*parts)) if parts else {}
        for tp in parts:
            committed = await self._thread.call_thread(client.committed, tp)
            offsets[tp] = max(offsets[tp], committed or 0)
        return offsets


class _Producer(driver.Producer):
    def _settings_extra(self) -> Mapping[str, Any]:
        """With these, aiokafka retries through an outage and keeps each partition's order."""
        return {"acks": "all", "enable_idempotence": True}


class _Transport(driver.Transport):
    Consumer = _Consumer
    Producer = _Producer


class App(faust.App):
    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker, self)

    def _new_producer_transport(self) -> _Transport:
        return self._new_transport()

    def _create_directories(self) -> None:
        """All state is in Kafka."""

    def hold_flow(self) -> None:
        """Stop fetching until Faust resumes it. Else it seeks under a running fetch, with loss."""
        self.consumer.stop_flow()
        self.flow_control.suspend()


class Membership:
    """The partitions of one generation of the consumer group."""

    def __init__(self, app: App, broker: Broker) -> None:
        assert isinstance(app.consumer, _Consumer)
        self._app, self._consumer, self._broker = app, app.consumer, broker
        self.generation: int = app.tables.recovery._generation_id  # type: ignore[attr-defined]
        held = self._consumer.assignment()
        self._parts = {
            (name, tp.partition): tp
            for name in (topics.TELEMETRY, topics.SITE_DAYS)
            for tp in held
            if tp.topic == broker.topic(name)
        }
        self.partitions = {tp.partition for tp in held if tp.topic == broker.topic(topics.STATE)}
        #: For each partition, the first offset whose effect is not yet stored.
        self.acknowledged: dict[Part, int] = {}

    async def open(self) -> None:
        offsets = await self._consumer.start_offsets(set(self._parts.values()))
        self.acknowledged = {part: offsets[tp] for part, tp in self._parts.items()}

    async def ends(self) -> dict[Part, int]:
        """Ask the broker where each partition ends, until it answers."""
        while True:
            try:
                ends = await self._consumer.highwaters(*self._parts.values()) if self._parts else {}
            except KafkaError:
                await asyncio.sleep(1)
            else:
                return {part: ends[tp] for part, tp in self._parts.items()}

    async def fetched(self, part: Part) -> int:
        """Return how far the client has read, which counts transaction markers too."""
        return await self._consumer.position(self._parts[part]) or 0

    async def acknowledge(self, offsets: Mapping[Part, int]) -> None:
        """Commit offsets. Faust's own acknowledgements can commit past a gap."""
        if self._app.consumer_generation_id != self.generation:
            raise Evicted
        thread = self._consumer._thread
        commit = {TopicPartition(*self._parts[part]): offset for part, offset in offsets.items()}
        try:
            if commit:
                await thread.call_thread(thread._ensure_consumer().commit, commit)
        except (CommitFailedError, IllegalStateError) as error:
            raise Evicted from error
        self.acknowledged |= offsets

    async def confirm(self) -> None:
        """Raise Evicted unless the partitions are still ours.

        A worker that wakes from a long pause must not write over its successor's work. The broker
        refuses a commit from an old generation, so repeating the last one is the test.
        """
        await self.acknowledge(self.acknowledged)

    async def send(self, message: Outgoing) -> Awaitable[object]:
        """Queue a message, and return the broker's confirmation to await."""
        key = message.key.encode(errors="replace") if message.key else None
        return await self._app.producer.send(
            self._broker.topic(message.topic), key, message.value, None, None, message.headers
        )

    async def store(self, entry: Entry) -> Awaitable[object]:
        """As `send`, to the changelog. Faust's tables would not tell us of a failed write."""
        topic, partition = self._broker.topic(topics.STATE), entry.checkpoint.partition
        return await self._app.producer.send(topic, entry.key, entry.value, partition, None, None)
