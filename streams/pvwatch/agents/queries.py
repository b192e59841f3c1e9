"""What the topics say of the fleet and of its workers."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import CoordinatorLoadInProgressError, CoordinatorNotAvailableError

from pvwatch.agents import topics, wire
from pvwatch.agents.broker import Broker
from pvwatch.engine.results import Alarm
from pvwatch_models.errors import PvwatchError

#: How long a read may go without an answer.
PATIENCE_S = 30
_T = TypeVar("_T")


@dataclass(frozen=True)
class Status:
    workers: int
    #: Messages whose effect is not yet stored.
    lag: int
    plants_seen: int
    #: Those that the topic still retains.
    rejected: int
    open_alarms: list[Alarm]


def status(broker: Broker) -> Status:
    with broker.admin() as admin:
        rejected = sum(map(len, _extents(admin, broker, topics.REJECTED).values()))
        waiting, workers = lag(admin, broker), count_workers(admin, broker)
    alarms = {(a.plant, a.kind, a.opened): a for a in _read(broker, topics.ALARMS, Alarm)}
    plants = {seen.plant: seen for seen in _read(broker, topics.PLANTS, wire.Seen)}
    return Status(
        workers=workers,
        lag=waiting,
        plants_seen=sum(bool(seen.newest) and not seen.left for seen in plants.values()),
        rejected=rejected,
        open_alarms=[alarm for _, alarm in sorted(alarms.items()) if alarm.closed is None],
    )


def lag(admin: KafkaAdminClient, broker: Broker) -> int:
    """Return how many messages the workers have yet to acknowledge."""
    committed = {}
    # A cluster has no coordinator until the first group asks for one.
    with contextlib.suppress(CoordinatorNotAvailableError, CoordinatorLoadInProgressError):
        committed = admin.list_group_offsets(broker.group)[broker.group]
    extents = _extents(admin, broker, topics.TELEMETRY)
    return sum(
        extent.stop - max(extent.start, committed[part].offset if part in committed else 0)
        for part, extent in extents.items()
    )


def count_workers(admin: KafkaAdminClient, broker: Broker) -> int:
    if all(group["group_id"] != broker.group for group in admin.list_groups()):
        return 0
    return len(admin.describe_groups([broker.group])[broker.group]["members"])


def read_raw(broker: Broker, name: str) -> Iterator[bytes]:
    """Yield the values that a topic holds now, in each partition's order."""
    with broker.admin() as admin:
        unread = {part: span for part, span in _extents(admin, broker, name).items() if span}
    if not unread:
        return
    with (
        broker.explained(),
        contextlib.closing(
            KafkaConsumer(
                **broker.client_options(), auto_offset_reset="earliest", fetch_max_wait_ms=50
            )
        ) as consumer,
    ):
        consumer.assign(list(unread))
        answered = time.monotonic()
        while unread:
            for records in consumer.poll(timeout_ms=500).values():
                yield from (record.value for record in records if record.value)
                answered = time.monotonic()
            if time.monotonic() - answered > PATIENCE_S:
                raise PvwatchError(f"Kafka at {broker.address} stopped answering. Try again.")
            unread = {
                part: span
                for part, span in unread.items()
                if (consumer.position(part, timeout_ms=1000) or 0) < span.stop
            }


def _read(broker: Broker, name: str, kind: type[_T]) -> Iterator[_T]:
    for raw in read_raw(broker, name):
        try:
            yield wire.decode(raw, kind)
        except ValueError as error:
            raise PvwatchError(f"Cannot read a message on {broker.topic(name)}: {error}") from None


def _extents(admin: KafkaAdminClient, broker: Broker, name: str) -> dict[TopicPartition, range]:
    """Return the offsets that each partition of a topic holds."""
    topic = broker.topic(name)
    if topic not in admin.list_topics():
        raise PvwatchError(
            f"Kafka at {broker.address} has no topic {topic}. "
            "Run pvwatch worker or publish first, or check --topic-prefix."
        )
    parts = [
        TopicPartition(topic, n) for n in range(topics.partition_counts(admin, [topic])[topic])
    ]
    first = admin.list_partition_offsets(dict.fromkeys(parts, OffsetSpec.EARLIEST))
    end = admin.list_partition_offsets(dict.fromkeys(parts, OffsetSpec.LATEST))
    return {part: range(first[part].offset, end[part].offset) for part in parts}
