"""All that reaches into the private names of Faust and aiokafka. A test names any that has gone."""

import asyncio
import datetime as dt
from collections.abc import Callable, Coroutine, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import ConsumerStoppedError, IllegalStateError
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, Message

from pvwatch.agents.wire import Batch, incoming

FETCH_WAIT_MS = 500

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Subscription:
    """A wish to read partitions of a topic. `positions` starts where to, and moves on."""

    topic: str
    positions: dict[int, int]
    generation: int


class Fetch(Message):
    """A whole fetch as one message: Faust's streams cost more for each than the engine does."""

    __slots__ = ("batch", "subscription")

    def __init__(self, subscription: Subscription, batch: Batch) -> None:
        super().__init__(
            subscription.topic, batch.partition, batch.start, 0, 0, None, None, b"", None
        )
        self.subscription, self.batch = subscription, batch
        self.generation_id = subscription.generation


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: driver.Transport) -> AIOKafkaConsumer:
        """Skip aborted transactions, which Faust does only when it has its own."""
        self.consumer.in_transaction = True
        try:
            return super()._create_worker_consumer(transport)
        finally:
            self.consumer.in_transaction = False


class Consumer(driver.Consumer):
    """Reads from where we say. Faust would go on from the group's offsets."""

    subscription: Subscription | None = None

    async def call(self, action: Callable[[AIOKafkaConsumer], Coroutine[Any, Any, _T]]) -> _T:
        """Run something with the Kafka client, on its own thread."""
        thread = self._thread
        running = asyncio.run_coroutine_threadsafe(
            action(thread._ensure_consumer()), thread.thread_loop
        )
        return await asyncio.wrap_future(running)

    async def raise_group_errors(self) -> None:
        """Raise what keeps the client from joining its group. Faust never asks, and would hang."""

        async def check(client: AIOKafkaConsumer) -> None:
            client._coordinator.check_errors()

        if self._thread._consumer and self._thread._consumer._coordinator:
            await self.call(check)

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _drain_messages(self, fetcher: Any) -> None:
        sought = None
        try:
            while not (self.should_stop or fetcher.should_stop):
                wanted = self.subscription
                if wanted is None or not self.flow_active:
                    await asyncio.sleep(0.05)
                    continue
                batches = await self.call(_fetcher(wanted, seek=wanted is not sought))
                sought = wanted
                for batch in batches:
                    if self.subscription is wanted:
                        await self.wait_first(
                            self.callback(Fetch(wanted, batch)), self.suspend_flow.wait()
                        )
        except (ConsumerStoppedError, asyncio.CancelledError):
            if not self.app.should_stop:
                raise

    def on_buffer_full(self, tp: TP) -> None:
        """Let a full queue block the fetcher. Faust would pause for a whole second."""

    async def verify_all_partitions_active(self) -> None:
        """Faust would report our own way of committing as a hung agent."""

    async def seek_to_committed(self) -> Mapping[TP, int]:
        return {}


def _fetcher(
    wanted: Subscription, *, seek: bool
) -> Callable[[AIOKafkaConsumer], Coroutine[Any, Any, list[Batch]]]:
    async def fetch(client: AIOKafkaConsumer) -> list[Batch]:
        parts = [TopicPartition(wanted.topic, number) for number in wanted.positions]
        batches = []
        try:
            for part in parts if seek else ():
                client.seek(part, wanted.positions[part.partition])
            fetched = await client.getmany(*parts, timeout_ms=FETCH_WAIT_MS)
            now = dt.datetime.now(dt.UTC)
            for part in parts:
                number, end = part.partition, await client.position(part)
                if end != wanted.positions[number]:
                    records = fetched.get(part, ())
                    messages = [
                        incoming(number, r.offset, r.value, r.headers, now) for r in records
                    ]
                    batches.append(Batch(number, wanted.positions[number], end, messages))
                    wanted.positions[number] = end
        except IllegalStateError:
            # A rebalance has taken the partitions, and with them ends this subscription.
            await asyncio.sleep(0.05)
        return batches

    return fetch


def generation_of(client: AIOKafkaConsumer) -> int:
    return int(client._coordinator.generation)


async def committed_offsets(
    client: AIOKafkaConsumer, parts: list[TopicPartition]
) -> dict[int, tuple[int, str]]:
    """Return each partition's offset in the group with its metadata, in one request."""
    found = await client._coordinator.fetch_committed_offsets(parts)
    return {part.partition: (each.offset, each.metadata) for part, each in found.items()}


class _Producer(driver.Producer):
    def _settings_extra(self) -> Mapping[str, Any]:
        """With these, aiokafka retries through an outage and keeps each partition's order."""
        return {"acks": "all", "enable_idempotence": True}


class _Transport(driver.Transport):
    Consumer = Consumer
    Producer = _Producer


class App(faust.App):
    @property
    def generation_recovered(self) -> int:
        """The generation of the group whose rebalance Faust is ending."""
        return int(self.tables.recovery._generation_id)  # type: ignore[attr-defined]

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker, self)

    def _new_producer_transport(self) -> _Transport:
        return self._new_transport()

    def _create_directories(self) -> None:
        """All state is in Kafka."""
