"""Sending records to Kafka."""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Self

from kafka import KafkaProducer

from pvwatch.agents import topics
from pvwatch.agents.broker import Broker
from pvwatch.agents.topics import Layout
from pvwatch.agents.wire import outgoing
from pvwatch.engine.site import site_key
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.records import Event, Located, Record, Rejected
from pvwatch_models.errors import PvwatchError

#: kafka-python buffers without limit, so wait for the broker after this many messages.
IN_FLIGHT = 20_000
#: Outlasts a broker's restart.
DELIVERY_TIMEOUT_S = 60
UNSENT_KEPT = 20


@dataclass
class Sent:
    records: int = 0
    rejected: int = 0
    #: The first rejections that stayed here, since this sender may not write to their topic.
    unsent: list[Rejected] = field(default_factory=list)


class Publisher:
    """Sends records in order, and rejections to their own topic.

    With a fleet, records are keyed by their site, so that its plants' histories stay in step and
    no worker has to forward them. It needs no right but Write on the telemetry topic.
    """

    def __init__(self, broker: Broker, layout: Layout, fleet: Fleet | None = None) -> None:
        self.fleet, self.sent = fleet or {}, Sent()
        self._broker, self._in_flight = broker, 0
        self._failures: list[Exception] = []
        self._partitions = topics.ensure_topics(broker, layout, needed=[topics.TELEMETRY])
        rights = topics.rights(broker, [topics.TELEMETRY, topics.REJECTED])
        if "WRITE" not in rights[topics.TELEMETRY]:
            topic = broker.topic(topics.TELEMETRY)
            raise PvwatchError(f"Kafka refuses this sender: it needs Write on {topic}.")
        self._may_reject = "WRITE" in rights[topics.REJECTED]
        with broker.explained():
            self._producer = KafkaProducer(
                **broker.client_options(),
                enable_idempotence=True,
                linger_ms=20,
                batch_size=256 << 10,
                delivery_timeout_ms=DELIVERY_TIMEOUT_S * 1000,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._producer.close(timeout=1)

    def send(self, item: Record | Rejected) -> None:
        message, partition = outgoing(item), None
        key = message.key
        if isinstance(item, Rejected):
            self.sent.rejected += 1
            if not self._may_reject:
                self.sent.unsent += [item][: UNSENT_KEPT - len(self.sent.unsent)]
                return
        else:
            self.sent.records += 1
            key = site_key(plant) if (plant := self.fleet.get(item.plant)) else key
            partition = topics.partition_for(key or "", self._partitions)
        topic, raw_key = self._broker.topic(message.topic), key and key.encode(errors="replace")
        with self._broker.explained():
            delivery = self._producer.send(topic, message.value, raw_key or None, None, partition)
        delivery.add_errback(self._failures.append)
        self._in_flight += 1
        if self._failures or self._in_flight >= IN_FLIGHT:
            self.flush()

    def flush(self) -> None:
        """Return once Kafka has all that was sent, or else raise a PvwatchError."""
        with self._broker.explained():
            self._producer.flush()
            self._in_flight = 0
            if self._failures:
                raise self._failures[0]


def publish(
    items: Iterable[Record | Rejected], broker: Broker, layout: Layout, fleet: Fleet | None = None
) -> Sent:
    """Send all the items, and return once Kafka has them."""
    with Publisher(broker, layout, fleet) as publisher:
        for item in items:
            publisher.send(item)
        publisher.flush()
    return publisher.sent


def with_ends(items: Iterable[Located | Rejected], fleet: Fleet) -> Iterator[Record | Rejected]:
    """Yield the records, then an `end` for each of their plants and its site mates."""
    seen: set[str] = set()
    sites: set[str | None] = set()
    last: dt.datetime | None = None
    for item in items:
        if isinstance(item, Rejected):
            yield item
            continue
        if item.record.plant:
            seen.add(item.record.plant)
        else:
            sites.add(item.record.site)
        last = max(last or item.record.time, item.record.time)
        yield item.record
    sites = (sites | {fleet[plant].site for plant in seen}) - {None}
    for plant in fleet.values():
        if last and (plant.id in seen or plant.site in sites):
            yield Event(plant.id, last.astimezone(dt.UTC), "end")
