"""Reading one of our topics from its start, outside the consumer group."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterable

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, KafkaTimeoutError

from pvwatch.agents.broker import Broker
from pvwatch.agents.health import Health

FETCH_BYTES = 4 << 20


class Reader:
    def __init__(self, broker: Broker, health: Health) -> None:
        self._broker, self._health = broker, health

    async def read(
        self, name: str, partitions: Iterable[int] | None = None
    ) -> AsyncIterator[tuple[bytes, bytes | None]]:
        """Yield the keys and values that these partitions, or all, hold now. Waits for Kafka."""
        async with contextlib.AsyncExitStack() as stack:
            while True:
                client = AIOKafkaConsumer(
                    **self._broker.async_client_options(),
                    auto_offset_reset="earliest",
                    fetch_max_wait_ms=50,
                    max_partition_fetch_bytes=FETCH_BYTES,
                )
                try:
                    unread = await self._assign(client, self._broker.topic(name), partitions)
                except BaseException as error:
                    await _stop(client)
                    if not (isinstance(error, KafkaError) and is_passing(error)):
                        raise
                    await asyncio.sleep(1)
                else:
                    stack.push_async_callback(_stop, client)
                    break
            while unread := {p: end for p, end in unread.items() if await client.position(p) < end}:
                for records in (await client.getmany(*unread, timeout_ms=500)).values():
                    self._health.progressed()
                    for record in records:
                        yield record.key or b"", record.value

    @staticmethod
    async def _assign(
        client: AIOKafkaConsumer, topic: str, partitions: Iterable[int] | None
    ) -> dict[TopicPartition, int]:
        """Start a client on the partitions, and return their ends."""
        await client.start()
        if partitions is None:
            client.assign([TopicPartition(topic, 0)])
            await client.end_offsets([TopicPartition(topic, 0)])
            partitions = client.partitions_for_topic(topic)
        parts = [TopicPartition(topic, number) for number in partitions]
        client.assign(parts)
        return dict(await client.end_offsets(parts))


async def _stop(client: AIOKafkaConsumer) -> None:
    """Shielded, since `stop` would swallow a cancellation that was meant for its caller."""
    await asyncio.shield(client.stop())


def is_passing(error: KafkaError) -> bool:
    """Return whether the error is an outage's, which waiting mends."""
    return bool(error.retriable) or isinstance(error, KafkaTimeoutError)
