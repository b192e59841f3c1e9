"""A listener that feeds the workers."""

import json
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing

from kafka import KafkaConsumer, TopicPartition

from pvwatch.agents import topics
from pvwatch.agents.broker import Broker
from pvwatch.agents.publisher import Publisher
from pvwatch.listen.journal import Entry, Journal
from pvwatch.telemetry import messages
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.records import Located, Record, Rejected
from pvwatch_models.errors import PvwatchError

#: The topic's end is noted this often. After a crash, it is read from there.
MARK_S = 5
#: A search that takes longer is given up: the workers take a second copy of a record as one.
SEARCH_S = 60
_NOTE = "kafka offsets"


class ToKafka:
    """After a crash or a failed send, it looks on the topic for what got through."""

    pause_s = 0.05

    def __init__(self, broker: Broker, layout: topics.Layout, journal: Journal) -> None:
        self._broker, self._layout, self._journal = broker, layout, journal
        self._clients = ExitStack()
        self._connected = False
        self._in_doubt = journal.waiting() > 0 and journal.note(_NOTE) is not None
        self._mark_due = 0.0

    def open(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self.close()
        self._connect()

    def deliver(self, entries: Sequence[Entry]) -> None:
        items = [item.record if isinstance(item, Located) else item for _, item in entries]
        try:
            with self._broker.explained():
                if not self._connected:
                    self._connect()
                if self._in_doubt:
                    items = self._not_yet_sent(items)
                elif time.monotonic() >= self._mark_due:
                    ends = self._consumer.end_offsets(self._parts)
                    self._journal.put_note(_NOTE, json.dumps([ends[p] for p in self._parts]))
                    self._mark_due = time.monotonic() + MARK_S
            self._in_doubt = True
            for item in items:
                self._publisher.send(item)
            self._publisher.flush()
            self._in_doubt = False
        except PvwatchError:
            self.close()
            raise

    def keep_time(self, *, caught_up: bool) -> None:
        """The workers keep the clock."""

    def close(self) -> None:
        self._connected = False
        self._clients.close()

    def _connect(self) -> None:
        broker, topic = self._broker, self._broker.topic(topics.TELEMETRY)
        self._publisher = self._clients.enter_context(Publisher(broker, self._layout, self._fleet))
        self._may_read = "READ" in topics.rights(broker, [topics.TELEMETRY])[topics.TELEMETRY]
        with broker.admin() as admin:
            count = topics.partition_counts(admin, [topic])[topic]
            consumer = KafkaConsumer(**broker.client_options(), auto_offset_reset="earliest")
        self._consumer = self._clients.enter_context(closing(consumer))
        self._parts, self._connected = [TopicPartition(topic, n) for n in range(count)], True

    def _not_yet_sent(self, items: list[Record | Rejected]) -> list[Record | Rejected]:
        consumer = self._consumer
        marks = json.loads(self._journal.note(_NOTE) or "[]")
        ends = consumer.end_offsets(self._parts)
        unread = {p: mark for p, mark in zip(self._parts, marks, strict=False) if mark < ends[p]}
        if not (unread and self._may_read):
            return items
        values = [None if isinstance(each, Rejected) else messages.encode(each) for each in items]
        missing, deadline = set(values), time.monotonic() + SEARCH_S
        consumer.assign(list(unread))
        for part, mark in unread.items():
            consumer.seek(part, mark)
        while unread and time.monotonic() < deadline:
            for part, found in consumer.poll(timeout_ms=500).items():
                missing -= {message.value for message in found if message.value}
                if found[-1].offset + 1 >= ends[part]:
                    unread.pop(part, None)
        consumer.unsubscribe()
        return [item for item, value in zip(items, values, strict=True) if value in missing]
