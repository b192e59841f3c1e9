"""A Kafka fleet's results as a results folder, for the commands that read folders."""

import logging
import tempfile
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from msgspec import Struct

from pvwatch.agents import topics, wire
from pvwatch.agents.broker import Broker
from pvwatch.agents.queries import PATIENCE_S
from pvwatch.engine.results import Alarm, Result, Withdrawn
from pvwatch.sinks.store import WritableStore
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.plant import Plant
from pvwatch_models.errors import InputError, PvwatchError

log = logging.getLogger(__name__)

_KINDS: dict[str, Any] = {
    name: kind for kind, name in wire.RESULT_TOPICS.items() if name != topics.REJECTED
}
#: Each write changes the folder's revision, and so refreshes every open page.
_PAUSE_S = 1.0
_BATCH_MESSAGES = 20_000


class _Marks(Struct):
    withdrawn: bool = False


class Mirror:
    """Copies the result topics into `folder`. A fleet file overrules the workers' descriptions."""

    def __init__(
        self,
        broker: Broker,
        folder: Path,
        fleet_file: Path | None,
        tables: Collection[str] = _KINDS,
    ) -> None:
        self.folder, self._broker = folder, broker
        self._given = load_fleet(fleet_file) if fleet_file else {}
        self._described: dict[str, Plant] = {}
        self._fleet_changed = True
        self._unwritten: list[Result] = []
        self._warned = False
        with broker.admin() as admin:
            present = set(admin.list_topics())
            self._names = {broker.topic(name): name for name in (topics.PLANTS, *tables)}
            if broker.topic(topics.DAILY) not in present:
                raise PvwatchError(
                    f"Kafka at {broker.address} has no topic {broker.topic(topics.DAILY)}. "
                    "Run pvwatch worker or publish first, or check --topic-prefix."
                )
            counts = topics.partition_counts(admin, sorted(present & self._names.keys()))
            self._consumer = KafkaConsumer(
                **broker.client_options(), auto_offset_reset="earliest", fetch_max_wait_ms=200
            )
        self._parts = [TopicPartition(t, n) for t, count in counts.items() for n in range(count)]
        self._consumer.assign(self._parts)

    def close(self) -> None:
        self._consumer.close()

    def catch_up(self) -> None:
        """Copy all that the topics hold now."""
        with self._broker.explained():
            unread = self._consumer.end_offsets(self._parts)
            answered = time.monotonic()
            while unread := {
                part: end
                for part, end in unread.items()
                if (self._consumer.position(part, timeout_ms=1000) or 0) < end
            }:
                if self._read():
                    answered = time.monotonic()
                elif time.monotonic() - answered > PATIENCE_S:
                    raise PvwatchError(f"Kafka at {self._broker.address} stopped answering.")
                if len(self._unwritten) >= _BATCH_MESSAGES:
                    self._write()
        # A plan can be made from advice alone, as the workers of release 0.1 send it.
        needs_plants = topics.DAILY in self._names.values()
        if needs_plants and self._unwritten and not (self._given or self._described):
            raise InputError("The workers have described no plant. Upgrade them, or give --fleet.")
        self._write()

    def follow(self, stop: threading.Event) -> None:
        """Copy what comes until `stop`, through any outage of Kafka's."""
        due = 0.0
        while not stop.is_set():
            try:
                with self._broker.explained():
                    self._read()
                if time.monotonic() >= due or len(self._unwritten) >= _BATCH_MESSAGES:
                    self._write()
                    due = time.monotonic() + _PAUSE_S
            except PvwatchError as error:
                log.warning("The results are not current: %s", error)
                stop.wait(5)

    def _read(self) -> bool:
        batches = self._consumer.poll(timeout_ms=500, max_records=_BATCH_MESSAGES)
        for part, messages in batches.items():
            for message in messages:
                try:
                    if message.value:
                        self._take(self._names[part.topic], message.value)
                except ValueError as error:
                    if not self._warned:
                        log.warning("Leaving out what cannot be read on %s: %s", part.topic, error)
                    self._warned = True
        return bool(batches)

    def _take(self, name: str, raw: bytes) -> None:
        if name == topics.PLANTS:
            seen = wire.decode(raw, wire.Seen)
            before = self._described.get(seen.plant)
            if seen.left:
                self._described.pop(seen.plant, None)
            elif seen.description:
                self._described[seen.plant] = seen.description
            self._fleet_changed |= before != self._described.get(seen.plant)
            return
        result = wire.decode(raw, _KINDS[name])
        withdrawn = isinstance(result, Alarm) and wire.decode(raw, _Marks).withdrawn
        self._unwritten.append(Withdrawn(result) if withdrawn else result)

    def _write(self) -> None:
        if self._unwritten or self._fleet_changed:
            with WritableStore.open(self.folder) as store:
                if self._fleet_changed:
                    store.put_fleet(self._described | self._given)
                store.put(self._unwritten)
                store.commit()
            self._unwritten, self._fleet_changed = [], False


@contextmanager
def mirrored(
    broker: Broker, fleet_file: Path | None = None, tables: Collection[str] = _KINDS
) -> Iterator[Path]:
    """Yield a temporary results folder with what the topics of `tables` hold now."""
    with _caught_up(broker, fleet_file, tables) as mirror:
        yield mirror.folder


@contextmanager
def followed(broker: Broker, fleet_file: Path | None = None) -> Iterator[Path]:
    """Yield a temporary results folder that keeps up with the topics."""
    stop = threading.Event()
    with _caught_up(broker, fleet_file) as mirror:
        thread = threading.Thread(target=mirror.follow, args=(stop,))
        thread.start()
        try:
            yield mirror.folder
        finally:
            stop.set()
            thread.join()


@contextmanager
def _caught_up(
    broker: Broker, fleet_file: Path | None, tables: Collection[str] = _KINDS
) -> Iterator[Mirror]:
    with (
        tempfile.TemporaryDirectory(prefix="pvwatch-mirror-") as folder,
        closing(Mirror(broker, Path(folder), fleet_file, tables)) as mirror,
    ):
        mirror.catch_up()
        yield mirror
