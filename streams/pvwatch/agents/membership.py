"""A worker's hold on its partitions, and all that it asks of Kafka while it has them."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import CommitFailedError, IllegalStateError, KafkaError

from pvwatch.agents import faust_internals, topics
from pvwatch.agents.broker import Broker
from pvwatch.agents.faust_internals import App, Consumer, Subscription
from pvwatch.agents.journal import Write
from pvwatch.agents.reader import is_passing
from pvwatch.agents.wire import Outgoing

#: Stored with the group's offsets, so that a state topic that was emptied is told from a new one.
_AFTER_COMMIT = "state committed"


class Evicted(Exception):
    """The group has moved on without this worker, so another may hold its partitions."""


class Acknowledged(NamedTuple):
    offset: int = 0
    #: Whether the state topic had a commit up to this offset. Release 0.1 wrote none.
    after_commit: bool = False


class Membership:
    """The partitions of one generation of the consumer group."""

    def __init__(self, app: App, broker: Broker, partitions: int) -> None:
        assert isinstance(app.consumer, Consumer)
        self._app, self._consumer, self._broker = app, app.consumer, broker
        self._count, self._generation = partitions, app.consumer_generation_id
        self.partitions = {part.partition for part in self._consumer.assignment()}
        self.acknowledged: dict[int, Acknowledged] = {}
        self.subscription: Subscription | None = None

    async def open(self) -> None:
        found = await self._committed(self.partitions)
        self.acknowledged = {
            number: found.get(number, Acknowledged()) for number in self.partitions
        }

    def read_from(self, offsets: Mapping[int, int]) -> None:
        if offsets:
            topic = self._broker.topic(topics.TELEMETRY)
            self.subscription = Subscription(topic, dict(offsets), self._generation)
            self._consumer.subscription = self.subscription

    def stop_reading(self) -> None:
        if self._consumer.subscription is self.subscription:
            self._consumer.subscription = None

    async def committed(self, partitions: Collection[int]) -> dict[int, int]:
        """Return how far the group has come in any partitions of the telemetry."""
        found = await self._committed(partitions)
        return {number: found.get(number, Acknowledged()).offset for number in partitions}

    async def firsts(self, partitions: Collection[int]) -> dict[int, int]:
        """Return the first offset that each partition of the telemetry retains."""
        found = await self._ask(AIOKafkaConsumer.beginning_offsets, topics.TELEMETRY, partitions)
        return {part.partition: offset for part, offset in found.items()}

    async def ends(self, name: str, partitions: Collection[int]) -> dict[int, int]:
        found = await self._ask(AIOKafkaConsumer.end_offsets, name, partitions)
        return {part.partition: offset for part, offset in found.items()}

    async def acknowledge(self, offsets: Mapping[int, int]) -> None:
        """Commit offsets whose effect is stored. Faust's own acknowledgements can pass a gap."""
        stored = {number: Acknowledged(offset, True) for number, offset in offsets.items()}
        if stored != self.acknowledged:
            await self._commit(stored)

    async def confirm(self) -> None:
        """Raise Evicted unless the partitions are still ours.

        The broker refuses a commit from an old generation, so repeating the last one is the test.
        """
        await self._commit(self.acknowledged)

    async def send(self, messages: Iterable[Outgoing]) -> None:
        """Send messages in order, and return once the broker has them all."""
        deliveries = []
        for message in messages:
            key, partition = message.key, None
            if key and message.topic == topics.TELEMETRY:
                partition = topics.partition_for(key, self._count)
            delivery = await self._app.producer.send(
                self._broker.topic(message.topic),
                key.encode(errors="replace") if key else None,
                *(message.value, partition, None, message.headers),
            )
            deliveries.append(delivery)
        await _all_of(deliveries)

    async def store(self, partition: int, writes: Sequence[Write]) -> int:
        """As `send`, to the state topic. Returns the offset after the last."""
        topic, send = self._broker.topic(topics.STATE), self._app.producer.send
        deliveries = [await send(topic, key, value, partition, None, None) for key, value in writes]
        return int((await _all_of(deliveries)).offset) + 1

    async def _commit(self, offsets: dict[int, Acknowledged]) -> None:
        topic = self._broker.topic(topics.TELEMETRY)
        request = {
            TopicPartition(topic, number): (each.offset, _AFTER_COMMIT * each.after_commit)
            for number, each in offsets.items()
        }

        async def commit(client: AIOKafkaConsumer) -> None:
            if faust_internals.generation_of(client) == self._generation:
                await client.commit(request)
            # The client retries through an outage, in whichever generation it then has.
            if faust_internals.generation_of(client) != self._generation:
                raise Evicted

        try:
            if request:
                await self._consumer.call(commit)
        except (CommitFailedError, IllegalStateError) as error:
            raise Evicted from error
        self.acknowledged = offsets

    async def _committed(self, partitions: Collection[int]) -> dict[int, Acknowledged]:
        found = await self._ask(faust_internals.committed_offsets, topics.TELEMETRY, partitions)
        return {n: Acknowledged(at, note == _AFTER_COMMIT) for n, (at, note) in found.items()}

    async def _ask(
        self, question: Callable[..., Any], name: str, partitions: Collection[int]
    ) -> dict[Any, Any]:
        """Ask the broker about partitions of a topic, until it answers."""
        parts = [TopicPartition(self._broker.topic(name), number) for number in partitions]
        while parts:
            try:
                return dict(await self._consumer.call(lambda client: question(client, parts)))
            except KafkaError as error:
                if not is_passing(error):
                    raise
                await asyncio.sleep(1)
        return {}


async def _all_of(deliveries: Sequence[Awaitable[Any]]) -> Any:
    """Wait for each delivery, and return the last. A gather would cost as much as the sends."""
    confirmed = None
    for delivery in deliveries:
        confirmed = await delivery
    return confirmed
