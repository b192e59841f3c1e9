"""Sending records to Kafka."""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from kafka import KafkaProducer

from pvwatch.agents.broker import Broker
from pvwatch.agents.topics import Layout, ensure_topics
from pvwatch.agents.wire import outgoing
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.records import Event, Located, Record, Rejected

#: kafka-python buffers without limit, so wait for the broker after this many messages.
IN_FLIGHT = 20_000
#: Outlasts a broker's restart.
DELIVERY_TIMEOUT_S = 60


@dataclass
class Sent:
    records: int = 0
    rejected: int = 0


def publish(items: Iterable[Record | Rejected], broker: Broker, layout: Layout) -> Sent:
    """Send records in order, and rejections to their own topic. Returns once Kafka has them all."""
    ensure_topics(broker, layout)
    sent = Sent()
    failures: list[Exception] = []
    with broker.explained():
        producer = KafkaProducer(
            **broker.client_options(),
            enable_idempotence=True,
            linger_ms=20,
            batch_size=256 << 10,
            delivery_timeout_ms=DELIVERY_TIMEOUT_S * 1000,
        )
        try:
            for count, item in enumerate(items, 1):
                message = outgoing(item)
                key = message.key.encode(errors="replace") if message.key else None
                delivery = producer.send(broker.topic(message.topic), message.value, key)
                delivery.add_errback(failures.append)
                if isinstance(item, Rejected):
                    sent.rejected += 1
                else:
                    sent.records += 1
                if count % IN_FLIGHT == 0:
                    producer.flush()
                if failures:
                    break
            producer.flush()
        finally:
            producer.close(timeout=1)
        if failures:
            raise failures[0]
    return sent


def with_ends(items: Iterable[Located | Rejected], fleet: Fleet) -> Iterator[Record | Rejected]:
    """Yield the records, then an `end` for each of their plants and its site mates."""
    seen: set[str] = set()
    last: dt.datetime | None = None
    for item in items:
        if isinstance(item, Rejected):
            yield item
            continue
        seen.add(item.record.plant)
        last = max(last or item.record.time, item.record.time)
        yield item.record
    sites = {fleet[plant].site for plant in seen} - {None}
    for plant in fleet.values():
        if last and (plant.id in seen or plant.site in sites):
            yield Event(plant.id, last.astimezone(dt.UTC), "end")
